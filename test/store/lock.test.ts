import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { lockByAbstractSocket, tryLock } from '../../src/store/lock.js';
import { tempDir } from '../support/files.js';

const locks = process.platform === 'linux' ? { tryLock, lockByAbstractSocket } : { tryLock };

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
