import { expect, test } from 'vitest';
import { staysDraft } from '../../src/plan/growth.js';

test.each<[string, Parameters<typeof staysDraft>, boolean]>([
  ['is about to end', [100, false, 60, 100], true],
  ['has far to go', [100, false, 10, 100], false],
  ['has brought nothing', [100, false, 0, 100], false],
  ['has no known size', [100, false, 60, undefined], false],
  ['has stalled just before its end', [1000, false, 99, 100], false],
  ['has far to go while others wait', [900, true, 10, 100], true],
  ['has taken a second while others wait', [1000, true, 10, 100], false],
])('whether a file stays a draft if it %s', (_, state, stays) => {
  expect(staysDraft(...state)).toBe(stays);
});
