import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { download } from '../../src/index.js';
import { BODY, LARGE, newEngine, overwrite } from '../engine/support.js';
import { until } from '../support/cli.js';
import { expectFile, MiB, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { startNginx } from './servers.js';

test(
  'a file past 4 GiB resumes from beyond that mark, and every byte is in its place',
  { timeout: 300_000 },
  async () => {
    const { put, bases } = await startNginx();
    const source = put('huge.bin', BODY);
    for (const offset of [2 ** 31 - MiB, 2 ** 32 - MiB, 2 ** 32 + 2 ** 30]) overwrite(source, offset, LARGE);
    const url = `${bases.http}/huge.bin`;
    const dir = tempDir();
    const first = newEngine().download(url, { dir });
    // Spans run side by side, so a block past the mark may be among the first.
    let [blocks, highest] = [0, 0];
    first.on('blockDone', ({ offset }) => {
      highest = Math.max(highest, offset);
      if (++blocks * MiB > 2 ** 31 && highest > 2 ** 32) void first.cancel();
    });
    await expect(first.done).rejects.toMatchObject({ code: 'CANCELLED' });
    const result = await download(url, { dir });
    expect(result.resumedBytes).toBeGreaterThan(2 ** 31);
    expect(execFileSync('cmp', [source, result.path], { encoding: 'utf8' })).toBe('');
  },
);

test('a disk that fills up during the download stops it, and it resumes once there is room', async () => {
  const dir = tempDir();
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=48m', 'tmpfs', dir]);
  onTestFinished(() => void execFileSync('umount', ['--lazy', dir]));
  const { url } = await startOrigin(({ send }) => send(LARGE, { bytesPerSecond: 8 * MiB }));
  const transfer = newEngine().download(url, { dir });
  transfer.once('started', () => fs.writeFileSync(path.join(dir, 'hog'), Buffer.alloc(24 * MiB)));
  await until(() => transfer.state === 'unfinished');
  await expect(transfer.done).rejects.toMatchObject({
    code: 'DISK_FULL',
    message: expect.stringContaining('the disk is full'),
  });
  fs.rmSync(path.join(dir, 'hog'));
  const result = await download(url, { dir });
  expect(result.resumedBytes).toBeGreaterThan(8 * MiB);
  expectFile(result.path, LARGE);
});
