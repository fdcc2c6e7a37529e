import { asBlockhaulError, BlockhaulError } from '../../common/errors.js';
import { formatBytes } from '../../common/text.js';
import { KiB, MiB } from '../../common/units.js';
import { hasValidator, isWholeFile, parseContentRange, type Content, type Identity } from '../../http/content.js';
import { header, protocolError, type Head } from '../../http/head.js';
import type { Context } from '../context.js';
import { PRIORITY, type Lease } from '../hosts/host.js';
import { ask, BrokenBody, type Answer } from './ask.js';
import { isHtml, type Source } from './source.js';
import type { Sources } from './sources.js';

/** A file up to this size comes in the probe's answer, and gets no map. */
export const SMALL_FILE_BYTES = MiB;
export const SMALLEST_RANGE_BYTES = 64 * KiB;
export const LARGEST_FILE_BYTES = 2 ** 50;
/** Statuses by which servers turn down a range that is too large for them, or any range. */
export const RANGE_REFUSALS: ReadonlySet<number> = new Set([400, 413, 416, 501]);
const PATIENCE_WITH_MIRRORS_MS = 4_000;
const MOST_DOUBTS = 2;

export interface ProbePlan {
  /** How much to ask for; undefined asks without a range. */
  bytes: number | undefined;
  gatherBytes: number;
  /** The version of the file whose progress would be lost if this answer were believed. Asked only of a 200. */
  atStake?: (opening: Opening) => Promise<Identity | undefined> | Identity | undefined;
}

/** The first answer with the file in it. */
export interface Opening {
  source: Source;
  head: Head;
  content: Content;
  /** The whole file, if it is small. */
  whole: Uint8Array | undefined;
  /** The connection on which the file's beginning waits. Whoever takes it clears this. */
  held: Lease | undefined;
}

export function releaseHeld(opening: Opening): void {
  opening.held?.release();
  opening.held = undefined;
}

/** Sends the first ranged GET, to each source in turn, until one answers with the file. */
export async function probe(context: Context, sources: Sources, plan: ProbePlan): Promise<Opening> {
  let { gatherBytes } = plan;
  for (let doubts = 0; ;) {
    const source = await nextSource(context, sources);
    const beganAt = performance.now();
    let opening: Opening | undefined;
    try {
      opening = await open(context, sources, source, { bytes: plan.bytes, gatherBytes });
    } catch (thrown) {
      context.stop.check();
      // A small file that cannot come in one piece needs a map, which keeps each piece.
      if (thrown instanceof BrokenBody) gatherBytes = 0;
      await bookFailure(context, sources, source, asBlockhaulError(thrown), beganAt);
      continue;
    }

    let known: Identity | undefined;
    try {
      if (!opening.content.isRange) known = await plan.atStake?.(opening);
    } catch (error) {
      releaseHeld(opening);
      throw error;
    }
    const isPage = known && isHtml(opening.head) && hasValidator(known) && !hasValidator(opening.content);
    const isStray =
      known && plan.bytes !== undefined && doubts++ < Math.min(MOST_DOUBTS, context.services.settings.retries);
    if (!isPage && !isStray) return opening;
    releaseHeld(opening);
    await sources.failed(source, protocolError(isPage ? 'a web page instead of the file' : 'no range'), beganAt);
  }
}

async function nextSource(context: Context, sources: Sources): Promise<Source> {
  const readyAt = (source: Source): number => Math.max(0, ...source.rests);
  const source = sources.live.reduce((best, other) => (readyAt(other) < readyAt(best) ? other : best));
  const waitMs = readyAt(source) - performance.now();
  if (waitMs > 0) await context.stop.sleep(waitMs);
  source.rests = [];
  source.startOver();
  return source;
}

async function bookFailure(
  context: Context,
  sources: Sources,
  source: Source,
  error: BlockhaulError,
  beganAt: number,
): Promise<void> {
  const { host, budget } = source;
  const isSilent = (error.code === 'NETWORK' || error.code === 'TIMEOUT') && !(error instanceof BrokenBody);
  // Another transfer has just waited this host out, so one retry is enough.
  const isKnownDown = isSilent && host.isDown && budget.failures > 0 && !context.options.onRetriesSpent;
  if (isKnownDown && !sources.hasOthersThan(source)) throw source.explain(error);
  const mayRenewToken = error.status === 401 && typeof context.options.headers === 'function' && budget.failures === 0;
  const booked = mayRenewToken
    ? new BlockhaulError(error.code, error.message, { retryable: true, status: 401 })
    : error;
  try {
    await sources.failed(source, booked, beganAt);
  } catch (final) {
    if (isSilent && error.retryable) host.isDown = true;
    throw final;
  }
}

/** Asks one source, for less and less where it turns the range down. */
async function open(context: Context, sources: Sources, source: Source, plan: ProbePlan): Promise<Opening> {
  const { listedSize = Infinity } = context.extension;
  const { gatherBytes } = plan;
  const isFirstTry = source.budget.failures === 0;
  const isPipelined =
    (source.hop.route.pipelineDepth ?? 1) > 1 && listedSize <= gatherBytes && plan.bytes !== undefined;
  const patienceMs = isFirstTry && sources.hasOthersThan(source) ? PATIENCE_WITH_MIRRORS_MS : undefined;
  for (let bytes = listedSize === 0 ? undefined : plan.bytes; ;) {
    const range = bytes === undefined ? undefined : { start: 0, end: bytes };
    const question = {
      range,
      gatherBytes,
      mayHold: !isPipelined,
      priority: PRIORITY.newTransfer,
      isPipelined,
      patienceMs,
    };
    const answer = await ask(context, source, question, context.stop);
    const { head, content, body, held } = answer;
    if (content?.start === 0 && (content.size ?? 0) <= LARGEST_FILE_BYTES) {
      return { source, head, content, held, whole: isWholeFile(content) ? body : undefined };
    }
    held?.release();
    if (content?.start === 0) {
      throw new BlockhaulError('LIMIT_EXCEEDED', `it announces more than ${formatBytes(LARGEST_FILE_BYTES)}`);
    }
    const isBadRange = content !== undefined || head.status === 206;
    if (bytes === undefined || !(isBadRange || RANGE_REFUSALS.has(head.status))) {
      throw isBadRange ? protocolError('a range that was not asked for') : answer.refusal!;
    }
    bytes = isBadRange ? undefined : smallerRange(bytes, answer);
    context.trace?.decision('ask for less', { bytes });
  }
}

function smallerRange(bytes: number, { head }: Answer): number | undefined {
  const size = parseContentRange(header(head, 'content-range'))?.size ?? Infinity;
  // An empty file has no range, and some servers refuse one that passes the end.
  if (size < bytes) return size || undefined;
  return bytes > SMALLEST_RANGE_BYTES ? Math.max(SMALLEST_RANGE_BYTES, Math.floor(bytes / 4)) : undefined;
}
