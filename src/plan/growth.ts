// When a transfer outgrows its first request. Times are in milliseconds.
import { KiB, MiB } from '../common/units.js';
import type { Span } from './span.js';

/** A file that takes longer gains a block map, so that it can be resumed and shared. */
export const DRAFT_MS = 100;
/** Where a file would not be shared, a map only bounds what a kill can lose. */
const UNSHARED_DRAFT_MS = 1_000;
/** A longer body that waits in memory for its judgement has left the processor's caches when it is written. */
const BEST_IN_MEMORY_BYTES = 256 * KiB;
/** No line brings this much within that time. */
const SURELY_LONG_BYTES = 64 * MiB;
/** A longer body is better off on a connection of its own, since HTTP/2 halves its speed. */
const LONGEST_ON_A_STREAM = 4 * MiB;
/** A connection that may be enough loses little by being alone for longer. */
const MEASURING_MS = { short: 50, long: 250 };
/** Bytes a millisecond. Less than a gigabit line carries may be a cap. */
const STEADY_RATE = 100_000;
/** A thread that works for this share of the time is what holds its connection back. */
const THREAD_AT_LIMIT = 0.92;
/** Cold code keeps a thread busy at any rate, so only from this one on does that tell anything at once. */
const HOT_RATE = 600_000;
/** Another connection costs a handshake, a trial request, and what the first has in flight when it is cut. */
const SHARING_COST = { ms: 150, roundTrips: 4 };

export function isBestWrittenEarly(length: number): boolean {
  return length > BEST_IN_MEMORY_BYTES;
}

export function startsAsDraft(size: number | undefined): boolean {
  return (size ?? 0) <= SURELY_LONG_BYTES;
}

export function staysOnStream(size: number | undefined): boolean {
  return (size ?? 0) <= LONGEST_ON_A_STREAM;
}

/** At the rate so far. It is infinite while nothing has come. */
function msLeft(remaining: number, received: number, elapsedMs: number): number {
  return (remaining * elapsedMs) / received;
}

/** Asked every `DRAFT_MS`. Nothing is shared while files wait, nor a file that is about to end. */
export function staysDraft(elapsedMs: number, doFilesWait: boolean, received: number, size = Infinity): boolean {
  const isAboutToEnd = msLeft(size - received, received, elapsedMs) < SHARING_COST.ms;
  return elapsedMs < UNSHARED_DRAFT_MS && (doFilesWait || isAboutToEnd);
}

/** Whether further connections would finish the rest of a span sooner than its own. */
export function isWorthSharing({ remaining, received, beganAt, lane }: Span, now: number): boolean {
  if (remaining > SURELY_LONG_BYTES) return true;
  const elapsed = now - beganAt;
  const costMs = SHARING_COST.ms + SHARING_COST.roundTrips * lane.latencyMs;
  return elapsed >= DRAFT_MS / 2 && msLeft(remaining, received, elapsed) > costMs;
}

/** What a file's first connection has done by itself. */
export interface LoneConnection {
  /** Bytes a millisecond. */
  rate: number;
  /** The share of the time in which its thread has been at work of late. */
  threadLoad: number;
  /** How many threads there are, or will soon be, to share the file. */
  threads: number;
}

/** Whether its own thread is the limit, so that only connections on other threads would add to it. */
export function isHeldByThread({ rate, threadLoad }: LoneConnection): boolean {
  return rate > HOT_RATE && threadLoad >= THREAD_AT_LIMIT;
}

/** Whether the server or the line is the likely limit, so that other connections would only share it. */
export function isEnoughAlone({ rate, threadLoad }: LoneConnection): boolean {
  return rate >= STEADY_RATE && threadLoad < THREAD_AT_LIMIT;
}

/** Whether it has been alone for long enough to tell what one connection brings. */
export function isRateOfOneKnown(lone: LoneConnection, elapsedMs: number): boolean {
  return elapsedMs > (lone.rate >= STEADY_RATE / 4 && !isHeldByThread(lone) ? MEASURING_MS.long : MEASURING_MS.short);
}
