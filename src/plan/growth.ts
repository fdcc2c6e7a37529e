// When a transfer outgrows its first request. Times are in milliseconds.
import { MiB } from '../common/units.js';
import type { Span } from './span.js';

/** A file that takes longer gains a block map, so that it can be resumed and shared. */
export const DRAFT_MS = 100;
/** While files wait, none is shared, and a map only bounds what a kill can lose. */
const DRAFT_AMONG_MANY_MS = 1_000;
/** No line brings this much within that time. */
const SURELY_LONG_BYTES = 64 * MiB;
/** A longer body is better off on a connection of its own, since HTTP/2 halves its speed. */
const LONGEST_ON_A_STREAM = 4 * MiB;
/** A connection that may be enough loses little by being alone for longer. */
const MEASURING_MS = { short: 50, long: 250 };
/** Bytes a millisecond. Less than a gigabit line carries may be a cap, and more than this is near a thread's limit. */
const STEADY_RATE = { least: 100_000, most: 600_000 };
/** Another connection costs a handshake, a trial request, and what the first has in flight when it is cut. */
const SHARING_COST = { ms: 150, roundTrips: 4 };

export function startsAsDraft(size: number | undefined): boolean {
  return (size ?? 0) <= SURELY_LONG_BYTES;
}

export function staysOnStream(size: number | undefined): boolean {
  return (size ?? 0) <= LONGEST_ON_A_STREAM;
}

/** Asked every `DRAFT_MS`. */
export function staysDraft(elapsedMs: number, doFilesWait: boolean): boolean {
  return doFilesWait && elapsedMs < DRAFT_AMONG_MANY_MS;
}

/** Whether further connections would finish the rest of a span sooner than its own. */
export function isWorthSharing({ remaining, received, beganAt, lane }: Span, now: number): boolean {
  if (remaining > SURELY_LONG_BYTES) return true;
  const elapsed = now - beganAt;
  const costMs = SHARING_COST.ms + SHARING_COST.roundTrips * lane.latencyMs;
  return elapsed >= DRAFT_MS / 2 && remaining * elapsed > costMs * received;
}

/** Whether a lone connection is so fast that the server or the line is the likely limit, and others would only share it. */
export function isEnoughAlone(rate: number): boolean {
  return rate >= STEADY_RATE.least && rate <= STEADY_RATE.most;
}

/** Whether a file's first connection has been alone for long enough to tell what one connection brings. */
export function isRateOfOneKnown({ received, beganAt }: Span, now: number): boolean {
  const elapsed = now - beganAt;
  const mayBeEnough = received / elapsed >= STEADY_RATE.least / 4 && received / elapsed <= STEADY_RATE.most;
  return elapsed > (mayBeEnough ? MEASURING_MS.long : MEASURING_MS.short);
}
