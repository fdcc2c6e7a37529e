import fc from 'fast-check';
import { expect, test } from 'vitest';
import { blockCount } from '../../src/plan/layout.js';
import { RetryBudget } from '../../src/plan/retry-budget.js';
import { MiB } from '../support/files.js';
import { simulate } from './simulator.js';

const CAP = (4 * MiB) / 1000;
const file = (mebibytes: number) => ({ size: mebibytes * MiB, blockSize: MiB });
const plain = { seed: 1, layout: file(512), most: 16, latencyMs: 1, rate: () => CAP };
const chance = fc.constantFrom(0, 0.05, 0.2);

test('under random faults every byte is written once, the maximum holds, and the run ends', () => {
  const world = fc.record({
    seed: fc.nat(),
    layout: fc.record({
      size: fc.integer({ min: 1, max: 64 * MiB }),
      blockSize: fc.constantFrom(100_003, MiB, 16 * MiB),
    }),
    most: fc.integer({ min: 1, max: 24 }),
    latencyMs: fc.constantFrom(0, 5, 200),
    allowed: fc.constantFrom(1, 3, Infinity, Infinity),
    chance: fc.record({ slow: chance, cut: chance, stall: chance, fail: chance }),
  });
  const property = fc.property(world, (settings) => {
    const { gaveUp, peak, written, doneBlocks } = simulate({ ...settings, rate: () => 4 * CAP });
    expect(gaveUp).toBe(false);
    expect(peak).toBeLessThanOrEqual(settings.most);
    expect([...written.map(([start]) => start), settings.layout.size]).toEqual([0, ...written.map(([, end]) => end)]);
    expect(doneBlocks.toSorted((a, b) => a - b)).toEqual([...Array(blockCount(settings.layout)).keys()]);
  });
  fc.assert(property, { seed: 2, numRuns: 300 });
});

test('a server that always fails ends the run', () => {
  expect(simulate({ ...plain, chance: { fail: 1 } })).toMatchObject({ gaveUp: true, written: [] });
});

test('slow and silent connections do not hold up the end', () => {
  const idealMs = (256 * MiB) / (16 * CAP);
  for (let seed = 0; seed < 20; seed++) {
    const { ms } = simulate({ ...plain, seed, layout: file(256), latencyMs: 40, chance: { slow: 0.1, stall: 0.03 } });
    expect(ms).toBeLessThan(1.8 * idealMs);
  }
});

test('connections rise to the maximum while each brings speed', () => {
  expect(simulate(plain).usualLevel).toBe(16);
});

test('connections stop rising when the line is full', () => {
  expect(simulate({ ...plain, rate: (open) => Math.min(CAP, (8 * CAP) / open) }).usualLevel).toBe(8);
});

test('connections fall when speed drops, if that helps', () => {
  const rate = (open: number, now: number) => (now > 2_000 && open > 4 ? CAP / open : CAP);
  const { levels, usualLevel } = simulate({
    ...plain,
    rate: (open, now) => rate(open, now) * (now > 2_000 && open > 8 ? 0.5 : 1),
  });
  expect([Math.max(...levels), usualLevel]).toEqual([16, 4]);
});

test('connections fall to what the server allows, and ask for more only rarely', () => {
  const { usualLevel, refusals } = simulate({ ...plain, allowed: 2 });
  expect(usualLevel).toBe(2);
  expect(refusals).toBeLessThan(12);
});

test('connections fall to the threads where those are the limit, but not where they only lack a core', () => {
  expect(
    simulate({ ...plain, layout: file(4096), rate: (open) => (200 * CAP) / open, busyThreads: 2 }).usualLevel,
  ).toBe(2);
  expect(simulate({ ...plain, busyThreads: 2 }).usualLevel).toBe(16);
});

test('retries back off with jitter, count once a round, and start again after progress', () => {
  const delays = (random: number) => {
    const budget = new RetryBudget(3, () => random);
    return [0, 10_000, 20_000, 30_000].map((now) => budget.fail(now, now)?.delayMs);
  };
  expect(delays(0)).toEqual([102, 202, 402, undefined]);
  expect(delays(1)).toEqual([252, 452, 852, undefined]);

  const budget = new RetryBudget(1, () => 0);
  expect([1, 2, 3].map((now) => budget.fail(0, now)?.attempt)).toEqual([1, 1, 1]);
  budget.reset();
  expect(budget.fail(500, 501)?.attempt).toBe(1);
  expect(budget.fail(900, 901)).toBeUndefined();
});

test('a store gets more than the usual connections while they gain, and no more where they do not', () => {
  const store = { ...plain, layout: file(4096), latencyMs: 30, allowedByRoute: 128 };
  expect(simulate(store).usualLevel).toBe(128);
  expect(simulate({ ...store, rate: (open) => Math.min(CAP, (16 * CAP) / open) }).usualLevel).toBeLessThanOrEqual(28);
});

test.each([
  ['fast', 60 * CAP],
  ['slow', 5 * CAP],
])('a %s server that is best with one connection gets one within a second', (_, alone) => {
  const rate = (open: number) => (open === 1 ? alone : alone / 2 / open);
  const { levels, usualLevel } = simulate({ ...plain, layout: file(1024), rate, rateOfOne: alone });
  expect([levels.indexOf(1) >= 0 && levels.indexOf(1) < 100, usualLevel]).toEqual([true, 1]);
});

test.each([30 * CAP, 200 * CAP])(
  'at %i bytes a ms, a lone connection gets company at once only if its thread is busy',
  (alone) => {
    const world = { ...plain, layout: file(8192), rate: (open: number) => alone / open, rateOfOne: alone };
    expect(simulate({ ...world, threadLoad: 0.7 }).levels[0]).toBe(1);
    expect(simulate({ ...world, threadLoad: 1 }).levels[0]).toBeGreaterThan(1);
  },
);

test('a connection that its thread holds back gets one for each thread, and more only if those have time', () => {
  const alone = 200 * CAP;
  const world = { ...plain, layout: file(16_384), rate: () => alone, rateOfOne: alone, threadLoad: 1, threads: 2 };
  expect(new Set(simulate({ ...world, busyThreads: 2 }).levels)).toEqual(new Set([2]));
  expect(Math.max(...simulate(world).levels)).toBe(16);
});

test('a fast connection gets company where that does gain', () => {
  expect(simulate({ ...plain, layout: file(32_768), rate: () => 40 * CAP, rateOfOne: 40 * CAP }).usualLevel).toBe(16);
});
