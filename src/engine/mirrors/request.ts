import { BlockhaulError, fromFailure, type Failure } from '../../common/errors.js';
import { formatDuration } from '../../common/text.js';
import type { Content } from '../../plan/version.js';
import type { DraftHandle } from '../actors/draft-handle.js';
import type { Answer, RequestOrder } from '../actors/orders.js';
import type { Requester } from '../context.js';
import type { Host } from '../hosts/host.js';
import type { Lease } from '../hosts/lease.js';
import type { Stop } from '../stop.js';
import type { ByteRange, FileResponse, Verdict } from '../transport.js';
import type { Mirror } from './mirror.js';

export interface RequestPlan extends RequestOrder {
  range: ByteRange | undefined;
  priority: number;
  mayBeStream: boolean;
  /** Give up sooner than the engine's timeout, because another mirror could answer. */
  timeoutMs: number | undefined;
}

/** The response at the end of the redirects. */
export interface Reply {
  response: FileResponse;
  host: Host;
  /** Why the response has no content. */
  refusal: BlockhaulError | undefined;
  /** Of a body that has come whole, and as much of that as the order asked for. */
  length: number | undefined;
  bytes: Uint8Array | undefined;
  /** What the worker keeps of the body, and the lease of a connection on which more is to come. See `release`. */
  draft: DraftHandle | undefined;
  held: Lease | undefined;
}

/** The first answer with the file in it. */
export interface FirstResponse extends Omit<Reply, 'refusal' | 'length'> {
  mirror: Mirror;
  content: Content;
  /** When a held body began to arrive. */
  beganAt: number;
  /** The file's length, if it is short and has come whole. */
  length: number | undefined;
  /** What the user should know, if the file is fetched. */
  warning: string | undefined;
}

/** Lets go of what a worker has kept for a response. Whoever has taken a part of it has cleared that. */
export function release({ removals }: Pick<Requester, 'removals'>, kept: Pick<Reply, 'draft' | 'held'>): void {
  const removal = kept.draft?.discard();
  if (removal) removals?.waitFor(removal);
  kept.held?.release();
  kept.draft = kept.held = undefined;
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

/** Some servers refuse over HTTP/2 what they serve over HTTP/1.1. */
function needsSecondOpinion({ kind, failure }: Verdict, host: Host): boolean {
  if (kind === 'redirect' || kind === 'throttled' || kind === 'busy') return false;
  return failure.code !== 'NOT_FOUND' || !host.streams?.isRightAboutMisses;
}

/** What a response that could not be had says of its connection or its host. */
function errorOf({ failure, response }: Answer, host: Host): BlockhaulError {
  if (response) return new BrokenBody(failure!.code, failure!.message, failure);
  if (failure!.code === 'NETWORK') host.refused();
  return fromFailure(failure!);
}

/** One request through the connection queue, following redirects. It throws if no response comes. */
export async function request(context: Requester, mirror: Mirror, plan: RequestPlan, stop: Stop): Promise<Reply> {
  let streamTries = plan.mayBeStream ? MOST_STREAM_TRIES : 0;
  let refusedOnStream: Verdict | undefined;
  for (let delayMs = 0; ;) {
    if (delayMs > 0) await stop.sleep(delayMs).then(() => (delayMs = 0));
    if (context.isPaused) await context.whilePaused();
    const { hop, host } = mirror;
    const { endpoint } = hop;
    const { route } = endpoint;
    const mayBeStream = streamTries > 0 && route.mayMultiplex === true && route.tls !== undefined;
    const sharing = plan.isPipelined ? 'pipelined' : mayBeStream ? 'stream' : 'in-turn';
    const lease = await host.acquire(route, context.priorityOf(plan.priority), stop, sharing);
    context.use(lease, host);
    const unlisten = stop.listen(lease.abort);
    const timer = plan.timeoutMs && setTimeout(lease.abort, plan.timeoutMs);
    let reply: Reply | undefined;
    try {
      if (host.isUnreachable && context.isInBatch && context.settings.hasUsualRetries)
        throw new HostDown(host.down!.error);
      let message = context.requestTo(endpoint, plan.range);
      if (message instanceof Promise) message = await stop.race(message);
      context.trace?.request(lease.worker.id, endpoint, message);
      const answer = await lease.request(message, plan);
      stop.check();
      if (lease.isAborted) throw new BlockhaulError('TIMEOUT', 'it is slow to answer');
      context.trace?.response(lease.worker.id, endpoint, answer);
      host.noteAnswer(answer, lease, mayBeStream ? route : undefined);
      const { response, failure, isStale } = answer;
      // The faults of a stream are not the file's.
      if (failure && lease.isStream && failure.code !== 'TIMEOUT') streamTries = isStale ? streamTries - 1 : 0;
      else if (failure && !isStale) throw errorOf(answer, host);
      if (failure || !response) continue;

      const learning = endpoint.onResponse(response);
      if (learning) await stop.race(learning);
      if (plan.narrowing?.range && response.content) response.content.crc32 = undefined;
      const { verdict } = response;
      if (refusedOnStream) host.streams?.noteSecondOpinion(!verdict, refusedOnStream.failure.code === 'NOT_FOUND');
      refusedOnStream = verdict && lease.isStream && needsSecondOpinion(verdict, host) ? verdict : undefined;
      if (refusedOnStream) {
        streamTries = 0;
        continue;
      }
      if (verdict?.kind === 'redirect') {
        mirror.follow(hop, response);
        delayMs = redirectDelay(verdict);
        continue;
      }
      const refusal = verdict && slowDownFor(context, host, verdict).error;
      if (verdict && mirror.renewIfExpired(hop, verdict)) continue;
      if (!verdict) hop.isProven = true;
      const { length, bytes, isHeld } = answer;
      return (reply = { response, host, refusal, length, bytes, draft: lease.draft, held: isHeld ? lease : undefined });
    } finally {
      unlisten();
      if (timer) clearTimeout(timer);
      if (!reply) release(context, { draft: lease.draft, held: lease });
      else if (!reply.held) lease.release();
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
