import { expect, test } from 'vitest';
import { queueDepth } from '../../src/plan/connections.js';

test.each<[string, Parameters<typeof queueDepth>, number]>([
  ['has served only once', [1, 1, true], 1],
  ['is slow', [100, 500, true], 1],
  ['takes 10 ms a file', [100, 10, false], 3],
  ['takes 10 ms a file, and lets reports gather', [100, 10, true], 8],
  ['lets reports gather, but is new', [3, 10, true], 3],
  ['is very quick', [100, 0.1, true], 32],
])('how many requests a connection holds if it %s', (_, state, depth) => {
  expect(queueDepth(...state)).toBe(depth);
});
