import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { download } from '../../src/index.js';
import { runCli, startCli, until } from '../support/cli.js';
import { expectFile, filesIn, KiB, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { NEWER, startOrigin, startSplittingOrigin } from '../support/origin.js';
import { BODY, gatedSite, LARGE, newEngine, overwrite, record, savedBlocks } from './support.js';

test.each([
  ['SIGKILL', null],
  ['SIGINT', 130],
  ['SIGTERM', 143],
] as const)('a run resumes after %s', async (signal, exitCode) => {
  const site = await gatedSite(LARGE, 24 * MiB);
  const run = startCli(['get', site.url], { cwd: site.dir });
  await until(() => savedBlocks(site.file) >= 24);
  run.child.kill(signal);
  expect((await run.done).code).toBe(exitCode);
  expect(fs.existsSync(site.file)).toBe(false);
  site.open();
  const { code, stderr } = await runCli(['get', site.url, '--checksum', `sha256=${sha256(LARGE)}`], { cwd: site.dir });
  expect([code, stderr]).toEqual([0, expect.stringContaining('Resuming file.bin at 59% (24.0 MiB)')]);
  expectFile(site.file, LARGE);
  expect(filesIn(site.dir)).toEqual(['file.bin']);
});

const DAMAGES: Record<string, [damage: (part: string, map: string) => void, keptMiB: number]> = {
  'zeros in the data': [(part) => overwrite(part, MiB + 5, Buffer.alloc(KiB)), 3],
  'data cut short': [(part) => fs.truncateSync(part, 2.5 * MiB), 2],
  'data deleted': [(part) => fs.rmSync(part), 0],
  'data grown past the size': [(part) => overwrite(part, 9 * MiB, Buffer.from('x')), 4],
  'the map deleted': [(_, map) => fs.rmSync(map), 0],
  'the map emptied': [(_, map) => fs.truncateSync(map), 0],
  "the map's header garbled": [(_, map) => overwrite(map, 30, Buffer.from('?')), 0],
  'a map that claims missing blocks': [(_, map) => overwrite(map, fs.statSync(map).size - 12, randomBytes(12)), 4],
};

test.each(Object.keys(DAMAGES))('after %s, only what is sound is kept', async (name) => {
  const [damage, keptMiB] = DAMAGES[name];
  const site = await gatedSite();
  await site.interrupt();
  damage(`${site.file}.blockhaul-part`, `${site.file}.blockhaul-map`);
  const result = await download(site.url, { dir: site.dir });
  expectFile(site.file, BODY);
  expect(result.resumedBytes).toBe(keptMiB * MiB);
  expect(filesIn(site.dir)).toEqual(['file.bin']);
});

test.each([BODY.length, 6 * MiB, KiB])('a source that has changed to %i bytes starts again', async (size) => {
  const site = await gatedSite();
  await site.interrupt();
  Object.assign(site.state, { body: randomBytes(size, 5), quirks: { headers: NEWER } });
  const transfer = newEngine().download(site.url, { dir: site.dir });
  const warnings = record(transfer, 'warning');
  expect(await transfer.done).toMatchObject({ resumedBytes: 0 });
  expectFile(site.file, site.state.body);
  expect(warnings).toMatchObject([{ message: expect.stringContaining('changed') }]);
  expect(filesIn(site.dir)).toEqual(['file.bin']);
});

test('a failed write stops the run with exit code 6, and it resumes', async () => {
  const { url } = await startOrigin(({ send }) => send(BODY));
  const dir = tempDir();
  // The limit counts blocks of 512 bytes.
  const full = await runCli(['get', url, '-x1'], {
    cwd: dir,
    prefix: ['sh', '-c', 'ulimit -f 10240 && exec "$@"', 'sh'],
  });
  expect([full.code, full.stderr]).toEqual([6, expect.stringContaining('run again to resume')]);
  expect((await download(url, { dir })).resumedBytes).toBeGreaterThanOrEqual(5 * MiB);
  expectFile(path.join(dir, 'file.bin'), BODY);
});

test('a file larger than the disk is refused before anything is written', async () => {
  const { url } = await startSplittingOrigin(({ send }) =>
    send(BODY, { headers: { 'content-range': `bytes 0-${MiB - 1}/${2 ** 49}` } }),
  );
  const dir = tempDir();
  await expect(download(url, { dir })).rejects.toMatchObject({ code: 'DISK_FULL' });
  expect(filesIn(dir)).toEqual([]);
});

test('when every attempt is spent the callback may go on; otherwise the transfer ends, resumable', async () => {
  let isBroken = true;
  const { url } = await startSplittingOrigin(({ send, refuse, offset }) =>
    isBroken && offset > 0 ? refuse(500) : send(BODY),
  );
  const dir = tempDir();
  const engine = newEngine({ retries: 1 });
  const answers = [true, false];
  const first = engine.download(url, { dir, onRetriesSpent: async () => answers.shift()! });
  const endings = record(first, 'unfinished');
  await expect(first.done).rejects.toMatchObject({ code: 'SERVER_ERROR', retryable: true });
  expect([answers, endings]).toMatchObject([[], [{ resumable: true }]]);
  const result = await engine.download(url, { dir, onRetriesSpent: () => !(isBroken = false) }).done;
  expect(result.resumedBytes).toBe(MiB);
  expectFile(result.path, BODY);
});

test('a map and part file of format 1 resume', async () => {
  const dir = tempDir();
  fs.cpSync(path.join(import.meta.dirname, '../fixtures/map-v1'), dir, { recursive: true });
  const body = randomBytes(MiB + 5);
  const { url } = await startOrigin(({ send }) => send(body));
  expect(await download(url, { dir })).toMatchObject({ resumedBytes: 2 * KiB });
  expectFile(path.join(dir, 'file.bin'), body);
});
