import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { MiB } from '../../src/common/units.js';
import { Inflow } from '../../src/net/inflow.js';

test.each([
  [false, 2],
  [true, 16],
])('with ownsThread %s, a socket gives way to the event loop after %i MiB', async (ownsThread, mebibytes) => {
  let isFlowing = true;
  let taken = 0;
  const inflow = new Inflow(
    { ownsThread },
    { room: () => Infinity, take: (bytes) => (taken += bytes.length), setFlowing: (flows) => (isFlowing = flows) },
  );
  const piece = Buffer.alloc(MiB);
  for (let count = 0; count < 100; count++) if (isFlowing) inflow.push(piece);
  expect(taken).toBe(mebibytes * MiB);
  await nextTurn();
  expect(isFlowing).toBe(true);
});
