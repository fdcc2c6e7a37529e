// Runs the planner, the governor and the retry budget against a model of a server, in virtual time.
import { expect } from 'vitest';
import { seededRandom } from '../../bench/support/random.js';
import { BlockMap } from '../../src/plan/block-map.js';
import { Governor } from '../../src/plan/governor.js';
import { blockOffset, type Layout } from '../../src/plan/layout.js';
import { Planner } from '../../src/plan/planner.js';
import { RetryBudget } from '../../src/plan/retry-budget.js';
import type { Span } from '../../src/plan/span.js';

export interface World {
  seed: number;
  layout: Layout;
  most: number;
  latencyMs: number;
  /** Bytes a millisecond for one connection, given how many are open, and the time. */
  rate: (open: number, now: number) => number;
  /** Chances for each request. */
  chance?: { slow?: number; cut?: number; stall?: number; fail?: number };
  /** The server refuses connections beyond this many. */
  allowed?: number;
  busyThreads?: number;
  allowedByRoute?: number;
  /** What the first connection has brought by itself. */
  rateOfOne?: number;
  /** How busy its thread was meanwhile. */
  threadLoad?: number;
  threads?: number;
}

interface Worker {
  span: Span;
  connection: number;
  speed: number;
  position: number;
  answersAt: number;
  stopsAt: number;
  fault: string | undefined;
  heardAt: number;
}

const STEP_MS = 10;
const TIMEOUT_MS = 5_000;
const LONGEST_MS = 3_600_000;

export function simulate(world: World) {
  const { seed, layout, most, latencyMs, rate, chance = {}, allowed = Infinity, busyThreads } = world;
  const random = seededRandom(seed);
  const map = new BlockMap(layout);
  const written: [number, number][] = [];
  const doneBlocks: number[] = [];
  const planner = new Planner(map, (block) => doneBlocks.push(block));
  const governor = new Governor(most, () => busyThreads);
  const budget = new RetryBudget(8, random);
  const workers = new Set<Worker>();
  const idle: { connection: number; speed: number }[] = [];
  const levels: number[] = [];
  let [now, total, connections, restUntil, refusals, peak, gaveUp] = [0, 0, 0, 0, 0, 0, false];
  if (world.allowedByRoute) governor.allow(world.allowedByRoute);
  governor.answered(latencyMs, now);
  const { rateOfOne, threadLoad = 0.5, threads = 8 } = world;
  if (rateOfOne) governor.noteRateOfOne({ rate: rateOfOne, threadLoad, threads }, now);

  function end(worker: Worker, how: 'kept' | 'closed' | 'failed') {
    const { span, connection, speed } = worker;
    workers.delete(worker);
    planner.observe(span, now);
    planner.release(span, how === 'kept' ? connection : undefined, now);
    if (span.received > 0) written.push([span.start, span.position]);
    if (how === 'kept') idle.push({ connection, speed });
    if (how !== 'failed') return;
    const retry = budget.fail(span.beganAt, now);
    if (!retry) gaveUp = true;
    else if (span.received === 0) restUntil = now + retry.delayMs;
  }

  function start(span: Span) {
    const kept = idle.pop();
    const { connection, speed } = kept ?? {
      connection: ++connections,
      speed: random() < (chance.slow ?? 0) ? 0.01 : 1,
    };
    const fault = (['cut', 'stall', 'fail'] as const).find((kind) => random() < (chance[kind] ?? 0));
    const stopsAt = fault ? span.start + (fault === 'fail' ? 0 : Math.floor(random() * span.remaining)) : Infinity;
    const answersAt = now + latencyMs * (kept ? 1 : 2);
    const isRefused = workers.size >= allowed;
    workers.add({
      span,
      connection,
      speed,
      position: span.start,
      answersAt,
      stopsAt,
      fault: isRefused ? 'refused' : fault,
      heardAt: now,
    });
  }

  function advance(worker: Worker) {
    const { span, fault } = worker;
    if (now < worker.answersAt) return;
    if (fault === 'refused') {
      refusals++;
      governor.refused(workers.size - 1, now);
      return end(worker, 'closed');
    }
    const goal = Math.min(
      worker.stopsAt,
      worker.position + Math.ceil(rate(workers.size, now) * worker.speed * STEP_MS),
    );
    while (worker.position < goal) {
      const blockEnd = blockOffset(layout, Math.floor(worker.position / layout.blockSize) + 1);
      worker.position = Math.min(goal, blockEnd);
      worker.heardAt = now;
      span.cell.advance(worker.position, 0);
      budget.reset();
      if (worker.position === blockEnd && !span.cell.claimNextBlock()) return end(worker, 'kept');
    }
    if (worker.position === worker.stopsAt && (fault !== 'stall' || now - worker.heardAt > TIMEOUT_MS))
      end(worker, 'failed');
  }

  for (; !map.isComplete && !gaveUp; now += STEP_MS) {
    if (now > LONGEST_MS) throw new Error('the run does not end');
    for (const worker of workers) advance(worker);
    [...workers].forEach(({ span }, index) => {
      planner.observe(span, now);
      if (index >= governor.level) planner.cutShort(span);
    });
    expect.assert(planner.bytes >= total, 'progress was lost');
    total = planner.bytes;
    while (workers.size < governor.level && now >= restUntil) {
      const lane = { source: 1, connection: idle.at(-1)?.connection, latencyMs };
      const decision = planner.decide(lane, { lanes: governor.most, horizon: Infinity, mostBlocks: Infinity }, now);
      if (decision.action === 'wait') break;
      if (decision.action === 'fetch') start(decision.span);
      else
        end(
          [...workers].find(({ span }) => span === decision.span)!,
          'closed',
        );
    }
    peak = Math.max(peak, workers.size);
    governor.observe(total, workers.size === governor.level, now);
    levels.push(governor.level);
  }
  const usualLevel = levels.toSorted((a, b) => a - b)[levels.length >> 1];
  return {
    ms: now,
    gaveUp,
    peak,
    refusals,
    usualLevel,
    levels,
    doneBlocks,
    written: written.sort((a, b) => a[0] - b[0]),
  };
}
