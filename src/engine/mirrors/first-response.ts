import { asBlockhaulError, BlockhaulError, protocolError } from '../../common/errors.js';
import { formatBytes } from '../../common/text.js';
import { MiB } from '../../common/units.js';
import { SMALLEST_RANGE_BYTES } from '../../plan/range-cap.js';
import { isWholeFile, type Version } from '../../plan/version.js';
import type { DraftOrder } from '../actors/orders.js';
import type { Fetcher } from '../context.js';
import { PRIORITY } from '../hosts/connection-queue.js';
import type { DownloadOptions } from '../options.js';
import { Restart } from '../restart.js';
import type { MirrorSet } from './mirror-set.js';
import type { Mirror } from './mirror.js';
import { BrokenBody, HostDown, release, request, type FirstResponse, type Reply, type RequestPlan } from './request.js';
import { sizeByValidators, suspectAgainst, suspectPage, type Suspicion } from './suspect-response.js';

/** A file up to this size is kept in memory until it is whole. */
export const SMALL_FILE_BYTES = MiB;
const LARGEST_FILE_BYTES = 2 ** 50;
const TIMEOUT_WITH_MIRRORS_MS = 4_000;
const MOST_SUSPICIONS = 2;

export interface FirstRequestPlan {
  /** How much to ask for: Infinity for an open-ended range, undefined for none. */
  bytes: number | undefined;
  gatherBytes: number;
  /** Knows the version of the file whose progress would be lost if an answer were believed. Asked of a 200 or a page. */
  saved?: { savedVersion(first: FirstResponse): Version | undefined };
  /** Without it, the body of a small file is returned. */
  draft?: DraftOrder;
}

/** A file's own URL, and the set of all its URLs, which is made when it is first read. */
export interface Mirrors {
  readonly own: Mirror;
  readonly hasMirrors: boolean;
  readonly mirrors: MirrorSet;
}

/** Sends the first request, to each mirror in turn, until one answers with the file. */
export async function firstResponse(context: Fetcher, sources: Mirrors, plan: FirstRequestPlan): Promise<FirstResponse> {
  for (let suspicions = 0; ;) {
    const mirror = sources.hasMirrors ? soonest(sources.mirrors.live) : sources.own;
    if (mirror.retryAt.length > 0) {
      await context.stop.sleep(mirror.retryInMs);
      mirror.retryAt = [];
    }
    mirror.startOver();
    const beganAt = performance.now();
    let first: FirstResponse | undefined;
    try {
      // It asks for less and less where the range is turned down.
      for (let bytes = rangeToTry(mirror, plan.bytes); ;) {
        const reply = await request(context, mirror, requestPlan(context, sources, mirror, bytes, plan), context.stop);
        first = beginningIn(context, reply, mirror, bytes);
        if (first) inspect(context, first);
        if (first && bytes! < plan.bytes!) mirror.mostRangeBytes = Math.max(bytes!, SMALLEST_RANGE_BYTES);
        if (first) break;
        bytes = nextTry(mirror, bytes, reply);
        context.trace?.decision('ask for less', { bytes });
      }
    } catch (thrown) {
      context.stop.check();
      // A small file that cannot come in one piece needs a map, which keeps each piece.
      if (thrown instanceof BrokenBody) plan.gatherBytes = 0;
      await bookFailure(context, sources.mirrors, mirror, asBlockhaulError(thrown), beganAt);
      continue;
    }
    if (first.content.isRange && !first.content.isPage) return first;
    const maySuspect = suspicions < MOST_SUSPICIONS && mirror.failures < context.settings.retries;
    const suspicion = suspicionOf(context, first, plan, maySuspect);
    if (!suspicion) return first;
    suspicions++;
    release(context, first);
    await bookFailure(context, sources.mirrors, mirror, protocolError(suspicion.what), beganAt);
  }
}

function inspect(context: Fetcher, first: FirstResponse): void {
  const size = first.length ?? first.content.size;
  const { exactSize = size } = context.options as DownloadOptions;
  try {
    if (size !== undefined && size !== exactSize)
      throw new BlockhaulError('CHECKSUM_MISMATCH', `it has ${size} bytes, and the list says ${exactSize}`);
    first.warning = first.mirror.hop.endpoint.inspect?.(first.response, first.bytes, context.path);
  } catch (error) {
    release(context, first);
    throw error;
  }
}

function soonest(mirrors: readonly Mirror[]): Mirror {
  const waitOf = ({ retryInMs, host }: Mirror): number => Math.max(retryInMs, host.pausedMs);
  return mirrors.reduce((best, other) => (waitOf(other) < waitOf(best) ? other : best));
}

function rangeToTry({ endpoint, failures }: Mirror, bytes: number | undefined): number | undefined {
  if (endpoint.listed?.size === 0) return undefined;
  // Some servers fail at a large range without saying why.
  return bytes === Infinity && failures > 1 ? SMALL_FILE_BYTES : bytes;
}

function requestPlan(
  context: Fetcher,
  sources: Mirrors,
  mirror: Mirror,
  bytes: number | undefined,
  { gatherBytes, draft }: FirstRequestPlan,
): RequestPlan {
  const { route, listed } = mirror.endpoint;
  const isPipelined = route.pipelineDepth! > 1 && (listed?.size ?? Infinity) <= gatherBytes && bytes !== undefined;
  // A response in a pipeline cannot be held, so it has to be short even if the listing lied.
  const end = isPipelined ? Math.min(bytes, gatherBytes) : bytes;
  const isFirstTry = mirror.failures === 0;
  const hasOthers = sources.hasMirrors && sources.mirrors.hasOthersThan(mirror);
  return {
    gatherBytes,
    upTo: undefined,
    narrowing: context.narrowing,
    mayHold: !isPipelined,
    isPipelined,
    draft,
    range: end === undefined ? undefined : { start: 0, end: end === Infinity ? undefined : end },
    priority: PRIORITY.newTransfer,
    mayBeStream: context.mayMultiplex && isFirstTry && Math.min(bytes ?? Infinity, listed?.size ?? 0) <= gatherBytes,
    timeoutMs: isFirstTry && hasOthers ? TIMEOUT_WITH_MIRRORS_MS : undefined,
  };
}

/** Without `maySuspect`, only a firm suspicion counts. */
function suspicionOf(
  context: Fetcher,
  first: FirstResponse,
  plan: FirstRequestPlan,
  maySuspect: boolean,
): Suspicion | undefined {
  const ofPage = suspectPage(first);
  if (ofPage && maySuspect) return ofPage;
  let known: Version | undefined;
  try {
    known = plan.saved?.savedVersion(first);
  } catch (error) {
    release(context, first);
    throw error;
  }
  const suspicion = known && suspectAgainst(known, first, plan.bytes !== undefined);
  if (suspicion && (suspicion.isFirm || maySuspect)) return suspicion;
  if (known && first.length === undefined) first.content.size ??= sizeByValidators(known, first);
  if (ofPage) context.warn(`${first.mirror.label} is a web page, which its name does not suggest.`);
  return undefined;
}

async function bookFailure(
  context: Fetcher,
  mirrors: MirrorSet,
  mirror: Mirror,
  error: BlockhaulError,
  beganAt: number,
): Promise<void> {
  const { host, budget } = mirror;
  const isSilent = (error.code === 'NETWORK' || error.code === 'TIMEOUT') && !(error instanceof BrokenBody);
  // Another transfer has just waited this host out, so one retry is enough.
  const isKnownDown =
    isSilent && host.down && (budget.failures > 0 || error instanceof HostDown) && !context.options.onRetriesSpent;
  if (isKnownDown && !mirrors.hasOthersThan(mirror)) throw mirror.explain(error);
  try {
    await mirrors.failed(mirror, error, beganAt);
  } catch (final) {
    if (isSilent && error.retryable) host.down = { error, at: performance.now() };
    // Nothing has been fetched yet, so the source that stands in is simply asked next.
    if (!(final instanceof Restart)) throw final;
  }
}

function beginningIn(
  context: Fetcher,
  reply: Reply,
  mirror: Mirror,
  askedBytes: number | undefined,
): FirstResponse | undefined {
  const { response, host, bytes, draft, held } = reply;
  const { content } = response;
  if (!content) return undefined;
  // A short range of a file of untold size says too little.
  // A whole response that has, or may come to have, just the length that was asked for may be the range.
  const length = reply.length ?? content.size;
  const hasBeginning = content.isRange
    ? content.start === 0 && (content.size !== undefined || held !== undefined)
    : askedBytes === undefined ||
      (length === undefined ? askedBytes === 1 || askedBytes === Infinity : length !== askedBytes);
  if (hasBeginning && (content.size ?? 0) <= LARGEST_FILE_BYTES) {
    const whole = isWholeFile(content) ? reply.length : undefined;
    const beganAt = held ? performance.now() : 0;
    return { mirror, host, response, content, length: whole, bytes, draft, held, beganAt, warning: undefined };
  }
  release(context, reply);
  if (hasBeginning)
    throw new BlockhaulError('LIMIT_EXCEEDED', `it announces more than ${formatBytes(LARGEST_FILE_BYTES)}`);
  return undefined;
}

/** How much to ask for after a response without the file's beginning. Throws where the range is not the cause. */
function nextTry(
  mirror: Mirror,
  bytes: number | undefined,
  { response: { verdict }, refusal }: Reply,
): number | undefined {
  if (bytes === undefined) throw refusal ?? protocolError('a range that was not asked for');
  if (!verdict) return undefined;
  if (verdict.kind === 'range-garbled') return bytes === Infinity ? SMALL_FILE_BYTES : undefined;
  if (verdict.kind === 'forbidden' && bytes > SMALLEST_RANGE_BYTES) {
    // One more request tells a limit on ranges, or a signed target that was out of date, from a closed door.
    mirror.startOver();
    return SMALLEST_RANGE_BYTES;
  }
  if (verdict.kind !== 'range-refused') throw refusal!;
  // An empty file has no range, and some servers refuse one that passes the end.
  if (verdict.size !== undefined && verdict.size < Math.min(bytes, SMALL_FILE_BYTES)) return verdict.size || undefined;
  if (bytes === Infinity) return SMALL_FILE_BYTES;
  return bytes > SMALLEST_RANGE_BYTES ? Math.max(SMALLEST_RANGE_BYTES, Math.floor(bytes / 4)) : undefined;
}
