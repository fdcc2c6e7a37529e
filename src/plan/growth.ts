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
