import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { download } from '../../src/index.js';
import { until } from '../support/cli.js';
import { expectFile, filesIn, KiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { BODY, gatedSite, newEngine } from './support.js';

const SMALL = randomBytes(20 * KiB);
const bodies = [
  ['small', SMALL],
  ['large', BODY],
] as const;

test.each(bodies)(
  'a %s file that matches counts as done, at the cost of one byte, or of none with a checksum',
  async (_, body) => {
    const { url, stats } = await startOrigin(({ send }) => send(body));
    const dir = tempDir();
    await download(url, { dir });
    stats.sent = 0;
    expect(await download(url, { dir })).toMatchObject({ skipped: true, size: body.length });
    expect(await download(url, { dir, out: 'file.bin', checksum: `sha256=${sha256(body)}` })).toMatchObject({
      skipped: true,
    });
    expect(stats.sent).toBe(1);
  },
);

test.each(bodies)('a different %s file is kept, unless overwriting is asked for', async (_, body) => {
  const { url } = await startOrigin(({ send }) => send(body));
  for (const mine of [Buffer.from('mine'), randomBytes(body.length, 9)]) {
    const dir = tempDir();
    const file = path.join(dir, 'file.bin');
    fs.writeFileSync(file, mine);
    await expect(download(url, { dir })).rejects.toMatchObject({
      code: 'FILE_EXISTS',
      message: expect.stringContaining('--overwrite'),
    });
    expectFile(file, mine);
    await download(url, { dir, overwrite: true });
    expectFile(file, body);
    expect(filesIn(dir)).toEqual(['file.bin']);
  }
});

test.each(bodies)('without Last-Modified, a present %s file is compared byte for byte', async (_, body) => {
  const { url } = await startOrigin(({ send }) => send(body, { headers: { 'last-modified': null } }));
  const dir = tempDir();
  const { path: file } = await download(url, { dir });
  expect(await download(url, { dir })).toMatchObject({ skipped: true });
  const mine = randomBytes(body.length, 9);
  fs.writeFileSync(file, mine);
  await expect(download(url, { dir })).rejects.toMatchObject({ code: 'FILE_EXISTS' });
  expectFile(file, mine);
});

test('a file that appears during the download is kept, and so is the download', async () => {
  const site = await gatedSite();
  const transfer = newEngine().download(site.url, { dir: site.dir });
  await until(() => transfer.progress.bytes > 0);
  fs.writeFileSync(site.file, 'mine');
  site.open();
  site.server.closeAllConnections();
  await expect(transfer.done).rejects.toMatchObject({ code: 'FILE_EXISTS' });
  expect(fs.readFileSync(site.file, 'utf8')).toBe('mine');
  expect(await download(site.url, { dir: site.dir, overwrite: true })).toMatchObject({ resumedBytes: BODY.length });
  expectFile(site.file, BODY);
});

test("the old file outlives a failed overwrite, and another tool's part file is never touched", async () => {
  const { url } = await startOrigin(({ send }) => send(BODY));
  const dir = tempDir();
  for (const name of ['file.bin', 'file.bin.part']) fs.writeFileSync(path.join(dir, name), SMALL);
  const checksum = `sha256=${'0'.repeat(64)}`;
  await expect(download(url, { dir, overwrite: true, checksum })).rejects.toMatchObject({ code: 'CHECKSUM_MISMATCH' });
  for (const name of ['file.bin', 'file.bin.part']) expectFile(path.join(dir, name), SMALL);
});

test('a folder is never replaced, and a link in place of the map is not followed', async () => {
  const { url } = await startOrigin(({ send }) => send(BODY));
  const dir = tempDir();
  fs.mkdirSync(path.join(dir, 'folder'));
  await expect(download(url, { dir, out: 'folder', overwrite: true })).rejects.toMatchObject({ code: 'FILE_EXISTS' });
  fs.writeFileSync(path.join(dir, 'precious'), SMALL);
  fs.symlinkSync('precious', path.join(dir, 'file.bin.blockhaul-map'));
  await expect(download(url, { dir })).rejects.toMatchObject({ code: 'FILE_SYSTEM' });
  expectFile(path.join(dir, 'precious'), SMALL);
});

test('a name that is too long, or held by a dead link, is refused before the file is fetched', async () => {
  const { url, stats } = await startOrigin(({ send }) => send(BODY));
  const dir = tempDir();
  fs.symlinkSync('nowhere', path.join(dir, 'file.bin'));
  await expect(download(url, { dir })).rejects.toMatchObject({ code: 'FILE_EXISTS' });
  await expect(download(url, { dir, out: 'n'.repeat(256) })).rejects.toThrow('the name is too long');
  expect([stats.requests, filesIn(dir)]).toEqual([2, ['file.bin']]);
});

test('the temporary file that a kill left beside a small file is cleared away', async () => {
  const { url } = await startOrigin(({ send }) => send(SMALL));
  const dir = tempDir();
  fs.writeFileSync(path.join(dir, 'file.bin.blockhaul-tmp'), BODY);
  expectFile((await download(url, { dir })).path, SMALL);
  expect(filesIn(dir)).toEqual(['file.bin']);
});
