import { expect, test } from 'vitest';
import { GiB, MiB } from '../../src/common/units.js';
import { LARGE_WRITE_BYTES, WriteSize } from '../../src/plan/write-size.js';

const MS = { small: 0.08, large: 0.045, fresh: 0.45, preempted: 4 };

/** Writes so many bytes, and returns the share of them that went in large pieces. */
function shareOfLarge(size, bytes, msOfLarge, msOfSmall = MS.small) {
  const count = bytes / LARGE_WRITE_BYTES;
  let large = 0;
  for (let written = 0; written < count; written++)
    size.note(LARGE_WRITE_BYTES, size.bytes === LARGE_WRITE_BYTES ? msOfLarge(large++) : msOfSmall);
  return large / count;
}

test('writes are large while that is quick', () => {
  expect(shareOfLarge(new WriteSize(), GiB, () => MS.large)).toBeGreaterThan(0.99);
});

test('a thread that often loses its core keeps to large writes', () => {
  expect(shareOfLarge(new WriteSize(), GiB, (n) => (n % 5 < 2 ? MS.preempted : MS.large))).toBeGreaterThan(0.99);
});

test('large writes that are slow from the start are hardly tried', () => {
  expect(shareOfLarge(new WriteSize(), GiB, () => MS.fresh)).toBeLessThan(0.02);
});

test('it follows the machine from quick large writes to slow ones and back', () => {
  const size = new WriteSize();
  shareOfLarge(size, GiB, () => MS.large);
  expect(shareOfLarge(size, 10 * GiB, () => MS.fresh)).toBeLessThan(0.02);
  expect(shareOfLarge(size, 640 * MiB, () => MS.large)).toBeGreaterThanOrEqual(0.9);
});

test('after a move to a disk where every call is slow, writes are large again', () => {
  const size = new WriteSize();
  shareOfLarge(size, GiB, () => MS.large);
  expect(shareOfLarge(size, GiB, () => 2, 16)).toBeGreaterThan(0.99);
});
