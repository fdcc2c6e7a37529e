import { expect, it } from 'vitest';
import { BlockMap } from '../../src/plan/block-map.js';
import { chooseLayout } from '../../src/plan/layout.js';
import { Planner } from '../../src/plan/planner.js';
import { MiB } from '../support/files.js';

it('gives a lane that prefers long spans a quarter of the file, and steals none that has just begun', () => {
  const planner = new Planner(new BlockMap(chooseLayout(300 * MiB, {})), () => {});
  const lane = { source: 1, connection: undefined, latencyMs: 1, prefersLongSpans: true };
  const decideAt = (now: number) => planner.decide(lane, { lanes: 16, horizon: Infinity, mostBlocks: Infinity }, now);
  for (const first of [0, 75, 150, 225]) expect(decideAt(0)).toMatchObject({ span: { first, end: first + 75 } });
  expect(decideAt(400)).toEqual({ action: 'wait' });
  expect(decideAt(2_000)).toHaveProperty('stolenFrom');
});
