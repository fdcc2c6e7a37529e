import { BlockhaulError, fromFailure, type Failure } from '../../common/errors.js';
import { formatDuration } from '../../common/text.js';
import type { BufferOrder, BufferOutcome } from '../actors/orders.js';
import type { Context } from '../context.js';
import type { Host, Lease } from '../hosts/host.js';
import type { Stop } from '../stop.js';
import type { ByteRange, FileResponse, Verdict } from '../transport.js';
import type { Mirror } from './mirror.js';

export interface RequestPlan extends BufferOrder {
  range: ByteRange | undefined;
  priority: number;
  isPipelined?: boolean;
  mayBeStream?: boolean;
  /** Give up sooner than the engine's timeout, because another mirror could answer. */
  timeoutMs?: number | undefined;
}

/** The response at the end of the redirects. */
export interface Reply {
  response: FileResponse;
  /** Why the response has no content. */
  refusal: BlockhaulError | undefined;
  body: Uint8Array | undefined;
  beginning: Uint8Array | undefined;
  /** The lease of a connection whose body waits to be received. The caller releases it. */
  held: Lease | undefined;
}

/** An error after the response had begun, which shows that the source is there. */
export class BrokenBody extends BlockhaulError {}

/** A host that has never answered has just cost another transfer all its attempts. */
export class HostDown extends BlockhaulError {
  constructor({ code, message }: BlockhaulError) {
    super(code, message);
  }
}

/** Retry-After on a redirect is the time to wait before following it (RFC 9110, 10.2.3). */
export function redirectDelay({ retryAfterMs = 0, failure }: Verdict): number {
  if (retryAfterMs > LONGEST_PAUSE_MS) throw tooLongAPause(retryAfterMs, failure);
  return retryAfterMs;
}

function tooLongAPause(ms: number, { status }: Failure): BlockhaulError {
  const message = `the server asks for a pause of ${formatDuration(ms / 1000)}, and an hour is the most that is waited`;
  return new BlockhaulError('LIMIT_EXCEEDED', message, { status });
}

/** A server that is going away turns streams down, and its next socket takes them. */
const MOST_STREAM_TRIES = 3;

/** A stream is too slow for a large body, and its faults are not the file's. */
function needsOwnConnection({ failure, isHeld, response }: BufferOutcome, { gatherBytes }: RequestPlan): boolean {
  if (failure) return failure.code !== 'TIMEOUT';
  return isHeld === true && (response!.content!.end ?? Infinity) > gatherBytes;
}

/** One request through the connection queue, following redirects. It throws if no response comes. */
export async function request(context: Context, mirror: Mirror, plan: RequestPlan, stop: Stop): Promise<Reply> {
  for (let delayMs = 0, streamTries = plan.mayBeStream ? MOST_STREAM_TRIES : 0; ;) {
    if (delayMs > 0) await stop.sleep(delayMs).then(() => (delayMs = 0));
    if (context.isPaused) await context.whilePaused();
    const { hop, host } = mirror;
    const { endpoint } = hop;
    const mayBeStream = streamTries > 0 && endpoint.route.mayMultiplex === true && endpoint.route.tls !== undefined;
    const lease = await (plan.isPipelined
      ? host.join(endpoint.route, stop)
      : host.acquire(endpoint.route, context.priorityOf(plan.priority), stop, mayBeStream));
    const worker = context.use(lease);
    const unlisten = stop.listen(() => void worker.close());
    let wasTooSlow = false;
    const timer = plan.timeoutMs && setTimeout(() => ((wasTooSlow = true), void worker.close()), plan.timeoutMs);
    let held: Lease | undefined;
    try {
      if (host.isUnreachable && context.isInBatch && context.services.settings.hasUsualRetries)
        throw new HostDown(host.down!.error);
      let message = context.requestTo(endpoint, plan.range);
      plan.narrowing = context.narrowing;
      if (message instanceof Promise) message = await stop.race(message);
      context.trace?.request(worker.id, endpoint, message);
      const outcome = await worker.request(message, plan);
      stop.check();
      if (wasTooSlow) throw new BlockhaulError('TIMEOUT', 'it is slow to answer');
      context.trace?.response(worker.id, endpoint, outcome);
      const { response, body, failure } = outcome;
      host.note(outcome, lease, mayBeStream ? endpoint.route : undefined);
      if (lease.isStream && needsOwnConnection(outcome, plan)) {
        streamTries = outcome.isStale ? streamTries - 1 : 0;
        continue;
      }
      if (outcome.isStale) continue;
      if (failure && response) throw new BrokenBody(failure.code, failure.message, failure);
      if (failure?.code === 'NETWORK') host.refused();
      if (failure || !response) throw fromFailure(failure!);

      const learning = endpoint.onResponse(response);
      if (learning) await stop.race(learning);
      if (context.options.range && response.content) response.content.crc32 = undefined;
      const { verdict } = response;
      if (verdict?.kind === 'redirect') {
        mirror.follow(hop, response);
        delayMs = redirectDelay(verdict);
        continue;
      }
      const refusal = verdict && slowDownFor(context, host, verdict).error;
      if (verdict && mirror.renewIfExpired(hop, verdict)) continue;
      if (!verdict) hop.isProven = true;
      if (outcome.isHeld) held = lease;
      return { response, refusal, body, held, beginning: body ?? outcome.beginning };
    } finally {
      unlisten();
      if (timer) clearTimeout(timer);
      if (!held) lease.release();
    }
  }
}

const LONGEST_PAUSE_MS = 3_600_000;
/** For throttling that names no time, and that fewer connections cannot mend. */
const USUAL_PAUSE_MS = 500;
const NOTICEABLE_PAUSE_MS = 3_000;

/**
 * Slows down for a host that says it is busy. Call it before releasing the lease, so that no waiting request slips
 * through. `wasCrowded`: the number of connections has been lowered, which should be the cure.
 */
export function slowDownFor(
  context: Context,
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
    context.services.pauseAtHostsRequest(host.key, pauseMs);
  }
  return { error: fromFailure(failure), wasCrowded };
}
