import { MiB } from '../common/units.js';
import type { BlockMap, PartialBlock } from './block-map.js';
import { blockOffset, blocksBefore } from './layout.js';
import { Span, type Lane } from './span.js';

export interface Bounds {
  /** How many connections may come to share the file. */
  lanes: number;
  /** No free block at or past this one is handed out. */
  horizon: number;
  mostBlocks: number;
}

export type Decision =
  | { action: 'fetch'; span: Span; stolenFrom?: Span }
  /** Stop this span; once it is released, a faster connection gets the rest. */
  | { action: 'replace'; span: Span }
  | { action: 'wait' };

const FIRST_SPAN_BYTES = 8 * MiB;
/** On a long path it is cheaper to have a first span stolen from than to ask again. */
const HOPED_FOR_RATE = (16 * MiB) / 1000;
const SHORTEST_SPAN_MS = 100;
/** A span lasts this many round trips, so that asking for it costs little. */
const ROUND_TRIPS_A_SPAN = 100;
const LONGEST_SPAN_MS = 20_000;
/** Stealing and replacing cost a connection, so they must save at least this much. */
const WORTHWHILE_MS = 40;
const STRAGGLER_SHARE = 0.2;
const FIRST_GRACE_MS = 300;
/** Where long spans are preferred, a file begins in this many. */
const LONG_SHARES = 4;

const SHORTEST_STOLEN_MS = 400;

const usualMs = ({ latencyMs }: Lane): number =>
  Math.min(Math.max(SHORTEST_SPAN_MS, ROUND_TRIPS_A_SPAN * latencyMs), LONGEST_SPAN_MS);

/** What cutting a span costs beyond a request: where long ones are preferred, a login. */
const cutMs = ({ prefersLongSpans, latencyMs }: Lane): number => (prefersLongSpans ? 500 + 3 * latencyMs : 0);

/** Decides which connection fetches which blocks. It has no clock and does no I/O. Rates are bytes a millisecond. */
export class Planner {
  readonly map: BlockMap;
  readonly spans = new Set<Span>();
  readonly #onBlockDone: (block: number) => void;
  readonly #connectionRates = new Map<number, number>();
  readonly #sourceRates = new Map<number, number>();
  #graceMs = FIRST_GRACE_MS;

  constructor(map: BlockMap, onBlockDone: (block: number) => void) {
    this.map = map;
    this.#onBlockDone = onBlockDone;
  }

  /** Bytes that are written, in whole blocks or not. */
  get bytes(): number {
    let bytes = this.map.bytes;
    for (const span of this.spans) bytes += span.position - blockOffset(this.map.layout, span.nextToRecord);
    return bytes;
  }

  /** The length of the gapless beginning of the file. */
  get prefix(): number {
    for (const span of this.spans) {
      if (span.nextToRecord === this.map.firstMissing && span.remaining > 0) return span.position;
    }
    return this.map.prefix;
  }

  /** The blocks that are begun, running spans included. */
  get partial(): PartialBlock[] {
    const { partial, layout } = this.map;
    for (const { cell, end } of this.spans) {
      // A worker may move on between the two reads. The CRC then fails, and only that beginning is lost.
      const { position, crc } = cell;
      const block = blocksBefore(layout, position);
      const length = position - blockOffset(layout, block);
      if (length > 0 && block < end) partial.push({ block, length, crc });
    }
    return partial;
  }

  /** What one good connection to the source achieves. */
  rateOf(source: number): number | undefined {
    return this.#sourceRates.get(source);
  }

  decide(lane: Lane, bounds: Bounds, now: number): Decision {
    const rate = this.#connectionRates.get(lane.connection ?? -1) ?? this.rateOf(lane.source);
    if (rate !== undefined) this.#unloadStragglers(rate, now);
    const room = bounds.horizon - (this.map.firstFree ?? Infinity);
    if (room <= 0 || Number.isNaN(room)) return this.#help(lane, rate, now);
    return { action: 'fetch', span: this.begin(lane, Math.min(room, this.#spanBlocks(lane, rate, bounds)), now) };
  }

  /** Assigns the lowest free blocks. There must be one. */
  begin(lane: Lane, blocks: number, now: number): Span {
    const run = this.map.take(blocks)!;
    const span = new Span(this.map.layout, run, run.fragment, lane, now);
    this.spans.add(span);
    return span;
  }

  /** Enters the span's finished blocks in the map, and returns the bytes that arrived since the last look. */
  observe(span: Span, now: number): number {
    const arrived = span.look(now);
    for (const done = blocksBefore(this.map.layout, span.position); span.nextToRecord < done; span.nextToRecord++) {
      this.map.markDone(span.nextToRecord, span.sourceOf(span.nextToRecord));
      this.#onBlockDone(span.nextToRecord);
    }
    return arrived;
  }

  /** Frees blocks at the end of a span: by default, all after the one that it is at. */
  cutShort(span: Span, blocks: number = Infinity): void {
    const end = span.end;
    span.end -= span.cell.takeBack(blocks);
    this.map.giveBack({ first: span.end, end });
  }

  /** Cuts a span that covers the whole file down to the usual length, so that other connections get the rest. */
  share(span: Span, bounds: Bounds): void {
    const blocks = this.#spanBlocks(span.lane, span.rate, bounds);
    this.cutShort(span, span.end - span.nextToRecord - blocks);
  }

  /** Frees what a span did not fetch. Its worker has stopped, and `observe` has seen all that it wrote. */
  release(span: Span, keptConnection: number | undefined, now: number): void {
    this.spans.delete(span);
    const first = span.nextToRecord;
    const length = span.position - blockOffset(this.map.layout, first);
    const fragment = length > 0 ? { length, crc: span.cell.crc, source: span.sourceOf(first) } : undefined;
    this.map.giveBack({ first, end: span.end }, fragment);

    this.#connectionRates.delete(span.lane.connection ?? -1);
    if (span.received === 0) return;
    const elapsed = now - span.beganAt;
    const rate = span.rate || span.received / Math.max(elapsed - span.lane.latencyMs, elapsed / 2, 0.1);
    if (keptConnection !== undefined) this.#connectionRates.set(keptConnection, rate);
    // Quick to rise and slow to fall: one bad connection says little of the next.
    const usual = this.rateOf(span.lane.source) ?? rate;
    this.#sourceRates.set(span.lane.source, usual + (rate - usual) * (rate > usual ? 0.7 : 0.2));
  }

  #spanBlocks(lane: Lane, rate: number | undefined, bounds: Bounds): number {
    const blocks = Math.round(this.#spanBytes(lane, rate, bounds) / this.map.layout.blockSize);
    return Math.max(1, Math.min(blocks, bounds.mostBlocks));
  }

  #spanBytes(lane: Lane, rate: number | undefined, { lanes }: Bounds): number {
    if (lane.prefersLongSpans) return this.map.layout.size / Math.min(lanes, LONG_SHARES);
    if (rate === undefined)
      return Math.min(
        Math.max(FIRST_SPAN_BYTES, HOPED_FOR_RATE * usualMs(lane)),
        (this.map.layout.size - this.bytes) / lanes,
      );
    // No span outlasts the file, so that all connections finish together.
    return rate * Math.min(usualMs(lane), this.#msLeft(rate));
  }

  /** How long the file would take if one more connection joined at this rate, and all finished together. */
  #msLeft(rate: number): number {
    let totalRate = rate;
    for (const span of this.spans) totalRate += span.rate ?? rate;
    return (this.map.layout.size - this.bytes) / totalRate;
  }

  /** Frees what a far slower connection cannot finish in time. Stealing it by halves would cost a round trip each. */
  #unloadStragglers(rate: number, now: number): void {
    for (const span of this.spans) {
      const theirs = span.rate ?? rate;
      if (theirs >= rate * STRAGGLER_SHARE || !this.#hasHadItsChance(span, now)) continue;
      const excess = span.remaining - theirs * this.#msLeft(rate);
      this.cutShort(span, Math.ceil(excess / this.map.layout.blockSize));
    }
  }

  /** With nothing free, an idle connection relieves the span that would finish last. */
  #help(lane: Lane, knownRate: number | undefined, now: number): Decision {
    const rate = knownRate ?? Math.max(1, ...Array.from(this.spans, (span) => span.rate ?? 0));
    const startUpMs = lane.latencyMs * (lane.connection === undefined ? 2 : 1) + cutMs(lane);
    const candidates = Array.from(this.spans, (span) => {
      const theirs = this.#expectedRate(span, rate, now);
      return { span, theirs, needsMs: span.remaining === 0 ? 0 : span.remaining / theirs };
    }).sort((a, b) => b.needsMs - a.needsMs || a.span.first - b.span.first);

    for (const { span, theirs, needsMs } of candidates) {
      if (span.isBeingReplaced || needsMs < startUpMs + 2 * WORTHWHILE_MS) continue;
      if (now - span.beganAt < cutMs(span.lane)) continue;
      const fairShare = (rate * (span.remaining - startUpMs * theirs)) / (rate + theirs);
      // No more than any span has, so that a connection on trial can end without being cut.
      const share = lane.prefersLongSpans
        ? fairShare
        : Math.min(
            fairShare,
            Math.max(FIRST_SPAN_BYTES, this.map.layout.blockSize, rate * Math.max(SHORTEST_STOLEN_MS, usualMs(lane))),
          );
      const taken = span.cell.takeBack(Math.floor(share / this.map.layout.blockSize + 0.25));
      if (taken > 0) {
        const stolen = new Span(this.map.layout, { first: span.end - taken, end: span.end }, undefined, lane, now);
        span.end -= taken;
        this.spans.add(stolen);
        return { action: 'fetch', span: stolen, stolenFrom: span };
      }
      const wouldNeedMs = startUpMs + span.remaining / rate;
      if (needsMs > 2 * wouldNeedMs + WORTHWHILE_MS && this.#hasHadItsChance(span, now)) {
        // A server that is merely slow to answer must not be cut off again and again.
        if (span.received === 0) this.#graceMs *= 2;
        span.isBeingReplaced = true;
        return { action: 'replace', span };
      }
    }
    return { action: 'wait' };
  }

  #expectedRate(span: Span, assumed: number, now: number): number {
    if (span.received === 0 && this.#hasHadItsChance(span, now)) return 0;
    return span.rate ?? this.rateOf(span.lane.source) ?? assumed;
  }

  #hasHadItsChance(span: Span, now: number): boolean {
    const graceMs = span.received > 0 ? FIRST_GRACE_MS / 2 : this.#graceMs;
    return now - span.beganAt > graceMs + 4 * span.lane.latencyMs + cutMs(span.lane);
  }
}
