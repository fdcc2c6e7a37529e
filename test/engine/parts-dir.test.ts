import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { download } from '../../src/index.js';
import { startCli, until } from '../support/cli.js';
import { expectFile, filesIn, KiB, MiB, sha256, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { BODY, gatedSite, LARGE, newEngine, overwrite } from './support.js';

const blockFile = (dir: string, block: number) => path.join(dir, fs.readdirSync(dir)[0], String(block));

test('blocks are spread over the folders, a bad one is fetched again, and the join leaves nothing', async () => {
  const site = await gatedSite();
  const partsDirs = [tempDir(), tempDir()];
  await site.interrupt({ partsDirs });
  expect(partsDirs.map((dir) => filesIn(dir).map((file) => path.basename(file)))).toEqual([
    ['0', '2'],
    ['1', '3'],
  ]);
  expectFile(blockFile(partsDirs[1], 3), BODY.subarray(3 * MiB, 4 * MiB));
  overwrite(blockFile(partsDirs[0], 2), 9, Buffer.alloc(9));
  const result = await download(site.url, { dir: site.dir, partsDirs, checksum: `sha256=${sha256(BODY)}` });
  expect(result.resumedBytes).toBe(3 * MiB);
  expectFile(site.file, BODY);
  expect(partsDirs.flatMap((dir) => fs.readdirSync(dir))).toEqual([]);
});

test.each([
  [2, 0],
  [0, 1],
  [1, 2],
])('a download that had %i parts folders resumes with %i others', async (before, after) => {
  const site = await gatedSite();
  const [old, fresh] = [before, after].map((length) => Array.from({ length }, tempDir));
  await site.interrupt({ partsDirs: old });
  expect(await download(site.url, { dir: site.dir, partsDirs: fresh })).toMatchObject({ resumedBytes: 4 * MiB });
  expectFile(site.file, BODY);
  expect([...old, ...fresh].flatMap((dir) => fs.readdirSync(dir))).toEqual([]);
});

test('block files whose map was lost are cleared away', async () => {
  const site = await gatedSite();
  const partsDirs = [tempDir()];
  await site.interrupt({ partsDirs });
  fs.rmSync(`${site.file}.blockhaul-map`);
  expectFile((await download(site.url, { dir: site.dir, partsDirs })).path, BODY);
  expect(fs.readdirSync(partsDirs[0])).toEqual([]);
});

test('a block file that vanishes before the join is fetched again', async () => {
  const { url } = await startOrigin(({ send }) => send(BODY));
  const parts = tempDir();
  const transfer = newEngine().download(url, { dir: tempDir(), partsDirs: [parts] });
  transfer.once('merging', () => fs.rmSync(blockFile(parts, 4)));
  expectFile((await transfer.done).path, BODY);
});

test('a merge that is killed resumes without fetching a block again', async () => {
  const { url } = await startOrigin(({ send }) => send(LARGE));
  const [dir, parts] = [tempDir(), tempDir()];
  const run = startCli(['get', url, '--parts-dir', parts, '--block-size', `${8 * KiB}`], { cwd: dir });
  await until(() => fs.statSync(path.join(dir, 'file.bin.blockhaul-part'), { throwIfNoEntry: false })?.size);
  run.child.kill('SIGKILL');
  await run.done;
  expect(filesIn(parts).length).toBeGreaterThan(0);
  expect(await download(url, { dir, partsDirs: [parts] })).toMatchObject({ resumedBytes: LARGE.length });
  expectFile(path.join(dir, 'file.bin'), LARGE);
});
