import { FROM_SEVERAL, type Fragment, type Run } from './block-map.js';
import { blockOffset, type Layout } from './layout.js';
import { RateMeter } from './rate-meter.js';
import { SpanCell } from './span-cell.js';

/** A connection that asks for work. */
export interface Lane {
  source: number;
  /** Undefined for one that is still to be opened. */
  connection: number | undefined;
  /** From a request to its answer. */
  latencyMs: number;
  prefersLongSpans?: boolean | undefined;
}

const RATE_WINDOW_MS = 250;
const SHORTEST_MEASUREMENT_MS = 40;

/** A run of blocks that one request fetches. */
export class Span {
  readonly cell = new SpanCell();
  readonly lane: Lane;
  readonly first: number;
  /** The first byte to fetch; a fragment makes it lie inside the first block. */
  readonly start: number;
  readonly beganAt: number;
  /** Falls when a thief takes blocks. */
  end: number;
  /** The cell's position when it was last looked at. */
  position: number;
  /** The first block that is not yet entered in the map. */
  nextToRecord: number;
  isBeingReplaced = false;
  readonly #layout: Layout;
  readonly #fragmentSource: number;
  readonly #meter: RateMeter;

  constructor(layout: Layout, { first, end }: Run, fragment: Fragment | undefined, lane: Lane, now: number) {
    this.#layout = layout;
    this.lane = lane;
    this.first = this.nextToRecord = first;
    this.end = end;
    this.start = this.position = blockOffset(layout, first) + (fragment?.length ?? 0);
    this.beganAt = now;
    this.#fragmentSource = fragment?.source ?? lane.source;
    this.#meter = new RateMeter(Math.max(RATE_WINDOW_MS, 2 * lane.latencyMs), now, this.start);
    this.cell.advance(this.start, fragment?.crc ?? 0);
    this.cell.unclaimed = end - first - 1;
  }

  get endOffset(): number {
    return blockOffset(this.#layout, this.end);
  }

  get received(): number {
    return this.position - this.start;
  }

  get remaining(): number {
    return this.endOffset - this.position;
  }

  /** Bytes a millisecond, once enough has been seen to tell. */
  get rate(): number | undefined {
    return this.#meter.measuredMs >= SHORTEST_MEASUREMENT_MS ? this.#meter.perMs : undefined;
  }

  sourceOf(block: number): number {
    return block === this.first && this.#fragmentSource !== this.lane.source ? FROM_SEVERAL : this.lane.source;
  }

  /** Reads the cell, and returns the bytes that arrived since the last look. */
  look(now: number): number {
    const wasWaiting = this.received === 0;
    const before = this.position;
    this.position = this.cell.position;
    // The wait for the first byte says nothing of the rate.
    if (wasWaiting) this.#meter.restart(now, this.position);
    else this.#meter.record(now, this.position);
    return this.position - before;
  }
}
