import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { takeFallbacks } from '../../src/common/fallbacks.js';
import { loadNativeCalls } from '../../src/store/native.js';
import { lockByAbstractSocket, lockBySocketFile, tryLock } from '../../src/store/lock.js';
import { tempDir } from '../support/files.js';

const locks = process.platform === 'linux' ? { tryLock, lockByAbstractSocket, lockBySocketFile } : { tryLock };

test.each(Object.entries(locks))('%s admits one holder at a time', async (_, lock) => {
  const file = path.join(tempDir(), 'map');
  const [first, second] = [fs.openSync(file, 'w'), fs.openSync(file, 'w')];
  const unlock = await lock(first);
  expect(await lock(second)).toBeUndefined();
  unlock!();
  fs.closeSync(first);
  const unlockSecond = await lock(second);
  expect(unlockSecond).toBeTypeOf('function');
  unlockSecond!();
  fs.closeSync(second);
});

test('a socket file that a killed run left is taken over', async () => {
  const fd = fs.openSync(path.join(tempDir(), 'map'), 'w');
  const { dev, ino } = fs.fstatSync(fd, { bigint: true });
  const socket = `/tmp/blockhaul-${dev}-${ino}.lock`;
  spawnSync(process.execPath, ['-e', `net.createServer().listen('${socket}', () => process.kill(process.pid, 9))`]);
  expect(fs.existsSync(socket)).toBe(true);
  const unlock = await lockBySocketFile(fd);
  expect(await lockBySocketFile(fd)).toBeUndefined();
  unlock!();
  fs.closeSync(fd);
  expect(fs.existsSync(socket)).toBe(false);
});

describe.each(['linux', 'darwin'] as const)('on %s, a file system without locks', (platform) => {
  test.each(['ENOLCK', 'ENOTSUP'])('that says %s still admits one holder, with one warning', async (code) => {
    vi.spyOn(process, 'platform', 'get').mockReturnValue(platform);
    vi.spyOn(loadNativeCalls(), 'tryLock').mockImplementation(() => {
      throw Object.assign(new Error('no locks'), { code: `${code} on ${platform}` });
    });
    onTestFinished(() => void vi.restoreAllMocks());
    const fd = fs.openSync(path.join(tempDir(), 'map'), 'w');
    for (let round = 0; round < 2; round++) {
      const unlock = await tryLock(fd);
      expect(await tryLock(fd)).toBeUndefined();
      unlock!();
    }
    fs.closeSync(fd);
    expect(takeFallbacks()).toEqual([expect.stringContaining(code)]);
  });
});
