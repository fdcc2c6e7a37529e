import { BlockhaulError, fromFailure, type Failure } from '../../common/errors.js';
import { formatDuration } from '../../common/text.js';
import type { Requester } from '../context.js';
import type { Host } from '../hosts/host.js';
import type { Verdict } from '../transport.js';

const LONGEST_PAUSE_MS = 3_600_000;
/** For throttling that names no time, and that fewer connections cannot mend. */
const USUAL_PAUSE_MS = 500;
const NOTICEABLE_PAUSE_MS = 3_000;

/** Retry-After on a redirect is the time to wait before following it (RFC 9110, 10.2.3). */
export function redirectDelay({ retryAfterMs = 0, failure }: Verdict): number {
  if (retryAfterMs > LONGEST_PAUSE_MS) throw tooLongAPause(retryAfterMs, failure);
  return retryAfterMs;
}

function tooLongAPause(ms: number, { status }: Failure): BlockhaulError {
  const message = `the server asks for a pause of ${formatDuration(ms / 1000)}, and an hour is the most that is waited`;
  return new BlockhaulError('LIMIT_EXCEEDED', message, { status });
}

/**
 * Slows down for a host that says it is busy. Call it before releasing the lease, so that no waiting request slips
 * through. `wasCrowded`: the number of connections has been lowered, which should be the cure.
 */
export function slowDownFor(
  context: Requester,
  host: Host,
  verdict: Verdict,
): { error: BlockhaulError; wasCrowded: boolean } {
  const { kind, failure, retryAfterMs: askedMs } = verdict;
  if (kind !== 'throttled' && kind !== 'busy') return { error: fromFailure(failure), wasCrowded: false };
  if (askedMs !== undefined && askedMs > LONGEST_PAUSE_MS)
    return { error: tooLongAPause(askedMs, failure), wasCrowded: false };
  const wasCrowded = host.refused();
  const pauseMs = askedMs ?? (kind === 'throttled' && !wasCrowded ? USUAL_PAUSE_MS : 0);
  if (pauseMs > 0) {
    // With no failure to report, the wait would look like a hang.
    if (wasCrowded && pauseMs >= NOTICEABLE_PAUSE_MS && host.pausedMs === 0) {
      context.warn(`${host.key} asks for a pause of ${formatDuration(pauseMs / 1000)}.`);
    }
    context.trace?.decision('pause host', { host: host.key, ms: pauseMs });
    context.pauseAtHostsRequest(host.key, pauseMs);
  }
  return { error: fromFailure(failure), wasCrowded };
}
