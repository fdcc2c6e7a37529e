// What a tool's author may pass by habit or by mistake.
import fs from 'node:fs';
import path from 'node:path';
import { Readable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { download, readList } from '../../src/index.js';
import { createNode } from '../../src/peer/index.js';
import { tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { newEngine } from './support.js';

const startEcho = () =>
  startOrigin(({ request, send }) => send(Buffer.from(`abc${String(request.headers['x-a'] ?? '')}`)));

test('a name before the options, a file URL, and start and end are taken', async () => {
  const [{ url }, dir] = [await startEcho(), tempDir()];
  await download(url, 'named', { dir });
  await download(url, pathToFileURL(path.join(dir, 'by url')));
  await download(url, { dir: pathToFileURL(dir), out: 'part', start: 1, end: 1 } as object);
  expect(['named', 'by url', 'part'].map((name) => fs.readFileSync(path.join(dir, name), 'utf8'))).toEqual([
    'abc',
    'abc',
    'b',
  ]);
});

test.each([
  { range: '0-1' },
  { range: [0, 1] },
  { range: { from: 0, to: 1 } },
  { auth: { username: 'a' } },
  { signal: new AbortController() },
  { onProgress: true },
  { dir: 7 },
  { overwrite: 'false' },
])('%o is refused by name', async (options) => {
  await expect(download('http://127.0.0.1:1/a', options as object)).rejects.toMatchObject({
    code: 'INVALID_INPUT',
    message: expect.stringContaining(`${Object.keys(options)[0]} must be`),
  });
});

test('several URLs do not pass for one', async () => {
  await expect(download(['http://127.0.0.1:1/a', 'b'] as never)).rejects.toThrow(/downloadAll/);
});

test("a job takes a URL and Headers, keeps its owner's data, and names an option that it ignores", async () => {
  const [{ url }, dir] = [await startEcho(), tempDir()];
  const own = { url, out: 'own', id: 7, priority: 1 };
  const jobs = [own, { url: new URL(url), out: 'loose', headers: new Headers({ 'x-a': 'd' }) } as never];
  const [warnings, ended]: unknown[][] = [[], []];
  for await (const { job } of newEngine().downloadAll(jobs, { dir, onWarning: (text) => warnings!.push(text) }))
    ended!.push(job);
  expect(ended).toContain(own);
  expect(fs.readFileSync(path.join(dir, 'loose'), 'utf8')).toBe('abcd');
  expect(warnings).toEqual([expect.stringContaining('no field "priority"')]);
});

test('lists, limits and peers name an unknown option too', async () => {
  const emit = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => emit.mockRestore());
  newEngine().setLimits({ rate: 5 } as object);
  await readList(Readable.from(['']), { columns: 'a' } as object).next();
  const node = await createNode({ home: path.join(tempDir(), 'home'), ...({ timeout: 5 } as object) });
  await expect(node.get('peer://nobody/a', { dir: tempDir(), ...({ limitRate: 5 } as object) })).rejects.toThrow(
    /nobody/,
  );
  await node.close();
  expect(emit.mock.calls.map(([message]) => /"(\w+)"/.exec(String(message))?.[1])).toEqual([
    'rate',
    'columns',
    'timeout',
    'limitRate',
  ]);
});
