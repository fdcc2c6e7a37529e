import { expect, it } from 'vitest';
import { Governor } from '../../src/plan/governor.js';

it('does not judge a level while one of its connections has brought nothing', () => {
  const governor = new Governor(16, () => undefined);
  let now = 0;
  const runUntil = (end: number, each = () => {}) => {
    for (; now < end; now += 25) {
      each();
      governor.observe(1000 * now, true, now);
    }
  };
  runUntil(1000, () => governor.awaitsFirstByte(0, now));
  expect(governor.level).toBe(4);
  // Later spans come and go, and must not hold it up.
  runUntil(1200, () => governor.awaitsFirstByte(now, now));
  expect(governor.level).toBe(8);
});

it('is back at its level soon after a hiccup of the server', () => {
  const governor = new Governor(16, () => undefined);
  const levels: number[] = [];
  for (let now = 0, bytes = 0; now < 4000; now += 25) {
    const isStuck = now > 2000 && now <= 2150;
    governor.observe((bytes += governor.level * (isStuck ? 5_000 : 50_000)), true, now);
    if (now >= 2500) levels.push(governor.level);
  }
  expect(new Set(levels)).toEqual(new Set([16]));
});

it('takes connections from a lone busy thread while that costs no speed', () => {
  const levelAfter = (rateOf: (level: number) => number) => {
    const governor = new Governor(16, () => 1);
    for (let now = 0, bytes = 0; now < 900; now += 25)
      governor.observe((bytes += 25 * rateOf(governor.level)), true, now);
    return governor.level;
  };
  expect([levelAfter(() => 500_000), levelAfter((level) => level * 125_000)]).toEqual([1, 4]);
});

it('starts higher on a long path, but not for a first answer that handshakes have delayed', () => {
  const levelAfter = (latencyMs: number) => {
    const governor = new Governor(16, () => undefined);
    governor.answered(latencyMs, 0);
    return governor.level;
  };
  expect([1, 9, 12, 50].map(levelAfter)).toEqual([4, 4, 8, 16]);
});

it('leaves each busy thread eight connections to turn to between files', () => {
  const levelFor = (threads: number) => {
    const governor = new Governor(32, () => threads);
    governor.answered(100, 0);
    for (let now = 0; now < 10_000; now += 25) governor.observe(500_000 * now, true, now, 'files');
    return governor.level;
  };
  expect([levelFor(1), levelFor(2)]).toEqual([8, 16]);
});

it('gives threads that join their connections at once, within the limits of the user and the server', () => {
  const levelFor = (threads: number, most: number, before?: (governor: Governor) => void) => {
    const governor = new Governor(most, () => undefined);
    before?.(governor);
    for (let now = 0; now <= 100; now += 25) governor.provideFor(threads, 500_000 * now, now);
    return governor.level;
  };
  expect([levelFor(1, 16), levelFor(2, 32), levelFor(2, 6)]).toEqual([4, 16, 6]);
  expect(levelFor(8, 16, (governor) => governor.allow(128))).toBe(16);
  expect(levelFor(2, 16, (governor) => governor.refused(3, 0))).toBe(3);
});

it('provides for threads that are up before a whole window of the pace is known', () => {
  const governor = new Governor(16, () => undefined);
  for (const now of [0, 20, 40]) governor.provideFor(2, 500_000 * now, now);
  expect(governor.level).toBe(16);
});

it('adds no connection to a slow host for threads that something else has started', () => {
  const governor = new Governor(16, () => undefined);
  // Its files end in pairs.
  for (let file = 0; file < 100; file++) governor.provideFor(2, 2_000_000 * file, 200 * (file >> 1) + (file & 1));
  expect(governor.level).toBe(4);
});

it('keeps what a trial has found after the threads have joined', () => {
  const governor = new Governor(16, () => undefined);
  const levels: number[] = [];
  for (let now = 0, bytes = 0; now < 40_000; now += 25) {
    governor.provideFor(2, bytes, now);
    governor.observe((bytes += 100_000_000 / governor.level), true, now, 'files');
    levels.push(governor.level);
  }
  expect([levels[4], Math.min(...levels)]).toEqual([16, 1]);
});
