import { coverage } from '../../plan/coverage.js';
import { blockLength, blockOffset, isEndless, type Layout } from '../../plan/layout.js';
import type { Planner } from '../../plan/planner.js';
import { RateMeter } from '../../plan/rate-meter.js';
import type { Notifier } from '../context.js';

const REPORT_EVERY_MS = 100;
const RATE_WINDOW_MS = 1_500;

export function tellOfBlock(
  context: Notifier,
  event: 'blockStarted' | 'blockDone',
  layout: Layout,
  block: number,
): void {
  if (isEndless(layout) || !context.hears(event)) return;
  context.emit(event, { block, offset: blockOffset(layout, block), length: blockLength(layout, block) });
}

/** Turns the planner's state into progress and block events. */
export class Reporter {
  readonly #context: Notifier;
  readonly #planner: Planner;
  readonly #meter = new RateMeter(RATE_WINDOW_MS, performance.now(), 0);
  readonly #begun = new Set<number>();
  #received = 0;
  #reportedAt = -Infinity;

  constructor(context: Notifier, planner: Planner) {
    this.#context = context;
    this.#planner = planner;
    context.coverage = (cells) => coverage(planner.map.layout.size, this.#extents(), cells);
  }

  received(bytes: number): void {
    this.#received += bytes;
  }

  blockStarted(block: number): void {
    if (this.#begun.has(block)) return;
    this.#begun.add(block);
    tellOfBlock(this.#context, 'blockStarted', this.#planner.map.layout, block);
  }

  blockDone(block: number): void {
    this.blockStarted(block);
    this.#begun.delete(block);
    tellOfBlock(this.#context, 'blockDone', this.#planner.map.layout, block);
  }

  report(now: number, { force } = { force: false }): void {
    if (!force && now - this.#reportedAt < REPORT_EVERY_MS) return;
    this.#reportedAt = now;
    this.#meter.record(now, this.#received);
    const { bytes, spans, map } = this.#planner;
    const size = isEndless(map.layout) ? undefined : map.layout.size;
    const bytesPerSecond = this.#context.isPaused ? 0 : Math.round(this.#meter.perMs * 1000);
    const secondsLeft = size !== undefined && bytesPerSecond > 0 ? (size - bytes) / bytesPerSecond : undefined;
    this.#context.report({ bytes, size, bytesPerSecond, secondsLeft, connections: spans.size });
  }

  *#extents(): Iterable<[number, number]> {
    const { map, spans } = this.#planner;
    yield [0, blockOffset(map.layout, map.firstMissing)];
    for (let block = map.firstMissing; block < map.count; block++) {
      if (map.isDone(block)) yield [blockOffset(map.layout, block), blockOffset(map.layout, block + 1)];
    }
    for (const span of spans) yield [blockOffset(map.layout, span.nextToRecord), span.position];
  }
}
