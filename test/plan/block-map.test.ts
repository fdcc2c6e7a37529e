import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BlockMap, type Run } from '../../src/plan/block-map.js';
import { coverage } from '../../src/plan/coverage.js';
import { blockCount, blockLength, chooseLayout, MOST_BLOCKS } from '../../src/plan/layout.js';

const step = fc.record({
  kind: fc.constantFrom('take', 'take', 'settle', 'forget'),
  a: fc.nat(20),
  b: fc.nat(20),
  c: fc.nat(9),
});

test('the block map agrees with an array of states', () => {
  const property = fc.property(
    fc.integer({ min: 1, max: 300 }),
    fc.array(fc.nat(29)),
    fc.array(step, { size: 'large' }),
    (size, earlier, steps) => {
      const layout = { size, blockSize: 10 };
      const model = Array.from({ length: blockCount(layout) }, (_, block) =>
        earlier.includes(block) ? 'done' : 'free',
      );
      const fragments = model.map(() => 0);
      const map = new BlockMap(
        layout,
        new Map(earlier.filter((block) => block < model.length).map((block) => [block, 1])),
      );
      const assigned: Run[] = [];

      for (const { kind, a, b, c } of steps) {
        if (kind === 'take') {
          const run = map.take(a + 1);
          expect(run?.first ?? -1).toBe(model.indexOf('free'));
          if (!run) continue;
          expect(run.end - run.first).toBeLessThanOrEqual(a + 1);
          expect(model.slice(run.first, run.end)).toEqual(Array(run.end - run.first).fill('free'));
          expect(run.fragment?.length ?? 0).toBe(fragments.slice(run.first, run.end).reduce((x, y) => x + y));
          model.fill('assigned', run.first, run.end);
          fragments[run.first] = 0;
          assigned.push(run);
        } else if (kind === 'settle' && assigned.length > 0) {
          const [{ first, end }] = assigned.splice(a % assigned.length, 1);
          const reached = Math.min(end, first + b);
          for (let block = first; block < reached; block++) map.markDone(block, 1);
          const length = reached < end ? c % blockLength(layout, reached) : 0;
          map.giveBack({ first: reached, end }, length > 0 ? { length, crc: 0, source: 1 } : undefined);
          model.fill('done', first, reached).fill('free', reached, end);
          if (length > 0) fragments[reached] = length;
        } else if (kind === 'forget' && assigned.length === 0) {
          const blocks = [a % model.length, b % model.length];
          map.forget(blocks);
          for (const block of blocks) model[block] = 'free';
        }

        const bytesOf = model.map((state, block) => (state === 'done' ? blockLength(layout, block) : fragments[block]));
        const gap = model.findIndex((state) => state !== 'done');
        expect(model.map((_, block) => map.isDone(block))).toEqual(model.map((state) => state === 'done'));
        expect(map.bytes).toBe(bytesOf.reduce((x, y) => x + y));
        expect(map.prefix).toBe(gap < 0 ? size : gap * 10 + fragments[gap]);
        expect(map.isComplete).toBe(gap < 0);
      }
    },
  );
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test('blocks are 1 MiB until a file would have more than 65,536', () => {
  expect(chooseLayout(2 ** 36).blockSize).toBe(2 ** 20);
  expect(chooseLayout(2 ** 36 + 1).blockSize).toBe(2 ** 21);
  expect(blockCount(chooseLayout(1000, { blocks: 7 }))).toBe(7);
  expect(blockCount(chooseLayout(2 ** 40, { blockSize: 1024 }))).toBe(MOST_BLOCKS);
});

test('coverage gives the share of each slice', () => {
  expect(
    coverage(
      400,
      [
        [0, 150],
        [375, 400],
      ],
      4,
    ),
  ).toEqual([1, 0.5, 0, 0.25]);
});
