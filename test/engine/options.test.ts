import fs from 'node:fs';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { download, stat } from '../../src/api/engine.js';
import { runCli, until } from '../support/cli.js';
import { expectFile, KiB, MiB, sha256, tempDir } from '../support/files.js';
import { LAST_MODIFIED, startOrigin } from '../support/origin.js';
import { numbered, startSite } from '../support/site.js';
import { BODY, newEngine } from './support.js';

test.each([new Headers({ 'x-a': '1' }), new Map([['x-a', '1']]), [['x-a', '1']], () => new Headers({ 'x-a': '1' })])(
  'headers are sent in any usual form (%#)',
  async (headers) => {
    const { url } = await startOrigin(({ request, send, refuse }) =>
      request.headers['x-a'] === '1' ? send(BODY) : refuse(403),
    );
    expect((await download(url, { dir: tempDir(), headers })).size).toBe(BODY.length);
  },
);

test('a string is the name, and an option that would be ignored is named', async () => {
  const [{ url }, dir] = [await startOrigin(({ send }) => send(BODY)), tempDir()];
  expect((await download(url, path.join(dir, 'mine'))).path).toBe(path.join(dir, 'mine'));
  const warnings: string[] = [];
  await newEngine().download(url, { dir, timeout: 5, connections: 2, onWarning: (text) => warnings.push(text) }).done;
  expect(warnings).toEqual([
    expect.stringContaining('Did you mean timeoutMs'),
    expect.stringContaining('new Engine()'),
  ]);
});

test('stat and results tell what the source said', async () => {
  const { base, url, stats } = await startOrigin(({ request, send, refuse }) =>
    request.url === '/latest'
      ? refuse(302, { location: '/file.bin' })
      : send(BODY, { headers: { 'content-type': 'a/b' } }),
  );
  const said = { etag: '"one"', contentType: 'a/b', finalUrl: url, size: BODY.length };
  expect(await stat(`${base}/latest`)).toEqual({
    ...said,
    name: 'file.bin',
    modifiedMs: Date.parse(LAST_MODIFIED),
    acceptsRanges: true,
  });
  expect(stats.sent).toBe(1);
  const checksum = `sha256=${sha256(BODY)}`;
  expect(await download(`${base}/latest`, { dir: tempDir(), checksum })).toMatchObject({
    ...said,
    digest: checksum,
    verifiedBy: 'sha256',
  });
});

describe.each([{}, { range: false as const }, { cutAt: 700 * KiB }])('a range, from a server with %o', (quirks) => {
  test.each([
    [0, 0],
    [100, 199],
    [MiB + 1, 6 * MiB],
    [3 * MiB, undefined],
    [8 * MiB, 99 * MiB],
  ])('from %i to %s', async (start, end) => {
    const { url } = await startOrigin(({ send }) => send(BODY, quirks));
    const wanted = BODY.subarray(start, (end ?? Infinity) + 1);
    expectFile((await download(url, { dir: tempDir(), range: { start, end } })).path, wanted);
    expect(sha256(await buffer(newEngine().stream(url, { start, end })))).toBe(sha256(wanted));
  });
});

test('--range does not take another range of the same length for done, nor begin past the end', async () => {
  const [{ url }, cwd] = [await startOrigin(({ send }) => send(BODY)), tempDir()];
  const codes = [];
  for (const range of ['0-9', '0-9', '10-19', `${9 * MiB}-`])
    codes.push((await runCli([url, '--range', range], { cwd })).code);
  expect([codes, fs.readFileSync(path.join(cwd, 'file.bin'))]).toEqual([[0, 0, 6, 3], BODY.subarray(0, 10)]);
});

test('one transfer has a rate of its own', async () => {
  const { url } = await startOrigin(({ send }) => send(BODY));
  const began = performance.now();
  expectFile((await newEngine().download(url, { dir: tempDir(), limitRate: 8 * MiB }).done).path, BODY);
  expect(performance.now() - began).toBeGreaterThan(900);
});

test('limits change while a transfer runs', async () => {
  const { url, stats } = await startOrigin(({ send }) => send(BODY, { bytesPerSecond: 2 * MiB }));
  const engine = newEngine({ limitRate: 10 * KiB, connections: 1 });
  const transfer = engine.download(url, { dir: tempDir() });
  await until(() => transfer.progress.bytes > 0);
  expect(stats.peak).toBe(1);
  engine.setLimits({ limitRate: Infinity, connections: 4 });
  expectFile((await transfer.done).path, BODY);
  expect(stats.peak).toBeGreaterThan(1);
});

test('a lower limit closes only the connections that are too many', async () => {
  const [dir, engine, held] = [tempDir(), newEngine({ connections: 4 }), [] as (() => void)[]];
  // The first four responses leave together, so that their connections come free in one turn.
  const site = await startSite(() => {
    if (site.targets.length > 4) return false;
    if (held.length === 3) {
      engine.setLimits({ connections: 2 });
      return held.forEach((go) => go());
    }
    return new Promise<void>((go) => held.push(go));
  });
  await Promise.all(site.urls(numbered(20)).map((url) => engine.download(url, { dir }).done));
  expect(site.stats.connections).toBe(4);
});

test('a higher priority goes first', async () => {
  const [site, dir, engine] = [await startSite(), tempDir(), newEngine({ connections: 1 })];
  await Promise.all(
    site.urls(numbered(5)).map((url, index) => engine.download(url, { dir, priority: [0, -1, 0, 1, 2][index] }).done),
  );
  expect(site.targets).toEqual(['/f0', '/f4', '/f3', '/f2', '/f1']);
});

test('an expired URL is renewed, at the start and under way, but not for ever', async () => {
  let valid = 1;
  const { url, stats } = await startOrigin(({ request, send, refuse }) => {
    if (stats.requests % 5 === 0) valid++;
    return request.url!.endsWith(`=${valid}`) ? send(BODY, { cutAt: MiB }) : refuse(403);
  });
  expectFile(
    (await download(`${url}?v=0`, { dir: tempDir(), connections: 1, renewUrl: () => `${url}?v=${valid}` })).path,
    BODY,
  );
  await expect(download(`${url}?v=0`, { dir: tempDir(), renewUrl: (same) => same })).rejects.toMatchObject({
    code: 'REFUSED',
  });
});

test('a batch renews URLs, and takes a priority', async () => {
  const { url } = await startOrigin(({ request, send, refuse }) =>
    request.url!.endsWith('?new') ? send(BODY) : refuse(403),
  );
  const warnings: string[] = [];
  const options = { dir: tempDir(), priority: 1, renewUrl: (old: URL) => `${old.href}?new` };
  const outcomes = [];
  for await (const each of newEngine().downloadAll([url], { ...options, onWarning: (text) => warnings.push(text) }))
    outcomes.push(each);
  expect([outcomes, warnings]).toMatchObject([[{ status: 'completed', size: BODY.length }], []]);
});

test('a batch reports its progress, and an engine can be disposed of', async () => {
  const [site, engine] = [await startSite(), newEngine()];
  const reports: unknown[] = [];
  for await (const _ of engine.downloadAll(site.urls(numbered(20)), {
    dir: tempDir(),
    onProgress: (progress) => reports.push(progress),
  }));
  expect(reports.at(-1)).toMatchObject({ filesDone: 20, filesRunning: 0, bytes: 2000 });
  await engine[Symbol.asyncDispose]();
  expect(() => engine.download(site.url)).toThrow(/closed/);
});
