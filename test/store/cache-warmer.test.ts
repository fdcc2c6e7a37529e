import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { KiB } from '../../src/common/units.js';
import { cacheWarmer } from '../../src/store/block-io.js';
import { tempDir } from '../support/files.js';

function stepsFor(flags: string, offset: number, length: number) {
  const fd = fs.openSync(`${tempDir()}/part`, flags);
  onTestFinished(() => fs.closeSync(fd));
  fs.ftruncateSync(fd, 1024 * KiB);
  const step = cacheWarmer({ fd }, offset, length);
  let steps = 1;
  while (step() && steps < 100) steps++;
  return steps;
}

test.each([
  ['at the end of its range', 'w+', 5, 300 * KiB, 3],
  ['at the end of the file', 'w+', 800 * KiB, 4096 * KiB, 2],
  ['at once past the end of the file', 'w+', 2048 * KiB, 4096 * KiB, 1],
  ['without an error where the file cannot be read', 'w', 0, 300 * KiB, 1],
])('warming stops %s', (_, flags, offset, length, steps) => {
  expect(stepsFor(flags, offset, length)).toBe(steps);
});
