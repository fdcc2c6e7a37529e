// When a transfer outgrows its first request. Times are in milliseconds.
import { MiB } from '../common/units.js';
import type { Span } from './span.js';

/** A file that takes longer gains a block map, so that it can be resumed and shared. */
export const LIGHT_MS = 100;
/** While files wait, none is shared, and a map only bounds what a kill can lose. */
const LIGHT_AMONG_MANY_MS = 1_000;
/** No line brings this much within that time. */
const SURELY_LONG_BYTES = 64 * MiB;
/** Another connection costs a handshake, a trial request, and what the first has in flight when it is cut. */
const SHARING_COST = { ms: 150, roundTrips: 4 };

export function startsLight(size: number | undefined): boolean {
  return (size ?? 0) <= SURELY_LONG_BYTES;
}

/** Asked every `LIGHT_MS`. */
export function staysLight(elapsedMs: number, doFilesWait: boolean): boolean {
  return doFilesWait && elapsedMs < LIGHT_AMONG_MANY_MS;
}

/** Whether further connections would finish the rest of a span sooner than its own. */
export function isWorthSharing({ remaining, received, beganAt, lane }: Span, now: number): boolean {
  if (remaining > SURELY_LONG_BYTES) return true;
  const elapsed = now - beganAt;
  const costMs = SHARING_COST.ms + SHARING_COST.roundTrips * lane.latencyMs;
  return elapsed >= LIGHT_MS / 2 && remaining * elapsed > costMs * received;
}
