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
import { release, type FirstResponse, type Reply } from './reply.js';
import { BrokenBody, HostDown, Request, type ReplyListener, type RequestPlan } from './request.js';
import {
  PART_OF_FILE,
  sizeByValidators,
  sizeListedFor,
  sizeToldEarlier,
  suspectAgainst,
  suspectPage,
  type Suspicion,
} from './suspect-response.js';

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

export interface FirstResponseListener {
  onFirstResponse(first: FirstResponse): void;
  onError(error: unknown): void;
}

/** Sends the first request, to each mirror in turn, until one answers with the file. */
export class FirstRequest implements ReplyListener {
  readonly #context: Fetcher;
  readonly #sources: Mirrors;
  readonly #plan: FirstRequestPlan;
  readonly #listener: FirstResponseListener;
  #mirror!: Mirror;
  #bytes: number | undefined;
  #beganAt = 0;
  #suspicions = 0;

  constructor(context: Fetcher, sources: Mirrors, plan: FirstRequestPlan, listener: FirstResponseListener) {
    this.#context = context;
    this.#sources = sources;
    this.#plan = plan;
    this.#listener = listener;
  }

  start(): void {
    this.#mirror = this.#sources.hasMirrors ? soonest(this.#sources.mirrors.live) : this.#sources.own;
    this.#beginAtMirror();
  }

  onReply(reply: Reply): void {
    const context = this.#context;
    const mirror = this.#mirror;
    const plan = this.#plan;
    let first: FirstResponse | undefined;
    try {
      first = beginningIn(context, reply, mirror, this.#bytes);
      if (!first) return this.#askForLess(reply);
      inspect(context, first);
    } catch (error) {
      return this.onError(error);
    }
    if (this.#bytes! < plan.bytes!) mirror.mostRangeBytes = Math.max(this.#bytes!, SMALLEST_RANGE_BYTES);
    if ((first.content.isRange && !first.content.isPage) || this.#believes(first))
      this.#listener.onFirstResponse(first);
  }

  onError(error: unknown): void {
    // A small file that cannot come in one piece needs a map, which keeps each piece.
    if (error instanceof BrokenBody) this.#plan.gatherBytes = 0;
    if (error instanceof BrokenBody && error.content) this.#mirror.noteSize(error.content);
    this.#retry(asBlockhaulError(error)).catch((final: unknown) => this.#listener.onError(final));
  }

  #beginAtMirror(): void {
    const mirror = this.#mirror;
    if (mirror.retryAt.length > 0) {
      const waiting = this.#context.stop.sleep(mirror.retryInMs);
      mirror.retryAt = [];
      return void waiting.then(() => this.#beginAtMirror()).catch((error: unknown) => this.#listener.onError(error));
    }
    mirror.startOver();
    this.#beganAt = performance.now();
    this.#ask(rangeToTry(mirror, this.#plan.bytes));
  }

  #ask(bytes: number | undefined): void {
    const context = this.#context;
    const mirror = this.#mirror;
    this.#bytes = bytes;
    new Request(
      context,
      mirror,
      requestPlan(context, this.#sources, mirror, bytes, this.#plan),
      context.stop,
      this,
    ).start();
  }

  /** For a range that was turned down. */
  #askForLess(reply: Reply): void {
    const bytes = nextTry(this.#mirror, this.#bytes, reply);
    this.#context.trace?.decision('ask for less', { bytes });
    this.#ask(bytes);
  }

  /** For what could be an error page. If it is not believed, it has been dealt with. */
  #believes(first: FirstResponse): boolean {
    const context = this.#context;
    const maySuspect = this.#suspicions < MOST_SUSPICIONS && this.#mirror.failures < context.settings.retries;
    try {
      const suspicion = suspicionOf(context, first, this.#plan, maySuspect);
      if (!suspicion) return true;
      this.#suspicions++;
      release(context, first);
      this.onError(protocolError(suspicion.what));
    } catch (error) {
      release(context, first);
      this.#listener.onError(error);
    }
    return false;
  }

  async #retry(error: BlockhaulError): Promise<void> {
    this.#context.stop.check();
    await bookFailure(this.#context, this.#sources.mirrors, this.#mirror, error, this.#beganAt);
    this.start();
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
    mayAnswerLate: false,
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
  const known = plan.saved?.savedVersion(first);
  const suspicion = known && suspectAgainst(known, first, plan.bytes !== undefined);
  if (suspicion && (suspicion.isFirm || maySuspect)) return suspicion;
  const size = sizeToldEarlier(first) ?? sizeListedFor(first);
  if (first.length! < size!) return PART_OF_FILE;
  if (first.length === undefined) first.content.size ??= size ?? (known && sizeByValidators(known, first));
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
    return { mirror, host, response, content, length: whole, bytes, draft, held, warning: undefined };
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
