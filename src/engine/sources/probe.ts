import { asBlockhaulError, BlockhaulError } from '../../common/errors.js';
import { formatBytes } from '../../common/text.js';
import { MiB } from '../../common/units.js';
import { isHtml, isWholeFile, unsatisfiedSize, type Content, type Identity } from '../../http/content.js';
import { protocolError, type Head } from '../../http/head.js';
import type { Context } from '../context.js';
import { PRIORITY, type Lease } from '../hosts/host.js';
import { Restart } from '../restart.js';
import { ask, BrokenBody, type Answer } from './ask.js';
import { doubtAboutPage, doubtAgainst, sizeByValidators, type Doubt } from './doubts.js';
import { RANGE_REFUSALS, SMALLEST_RANGE_BYTES } from './range-cap.js';
import type { Source } from './source.js';
import type { Sources } from './sources.js';

/** A file up to this size comes in the probe's answer, and gets no map. */
export const SMALL_FILE_BYTES = MiB;
const LARGEST_FILE_BYTES = 2 ** 50;
const PATIENCE_WITH_MIRRORS_MS = 4_000;
const MOST_DOUBTS = 2;

export interface ProbePlan {
  /** How much to ask for; undefined asks without a range. */
  bytes: number | undefined;
  gatherBytes: number;
  /** The version of the file whose progress would be lost if this answer were believed. Asked of a 200 or a page. */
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

    const mayDoubt = doubts < MOST_DOUBTS && source.budget.failures < context.services.settings.retries;
    const isSuspect = !opening.content.isRange || isHtml(opening.head);
    const doubt = isSuspect ? await doubtAbout(context, opening, plan, mayDoubt) : undefined;
    if (!doubt) return opening;
    doubts++;
    releaseHeld(opening);
    await bookFailure(context, sources, source, protocolError(doubt.what), beganAt);
  }
}

/** Without `mayDoubt`, only a firm doubt counts. */
async function doubtAbout(
  context: Context,
  opening: Opening,
  plan: ProbePlan,
  mayDoubt: boolean,
): Promise<Doubt | undefined> {
  const ofPage = doubtAboutPage(opening);
  if (ofPage && mayDoubt) return ofPage;
  let known: Identity | undefined;
  try {
    known = await plan.atStake?.(opening);
  } catch (error) {
    releaseHeld(opening);
    throw error;
  }
  const doubt = known && doubtAgainst(known, opening, plan.bytes !== undefined);
  if (doubt && (doubt.isFirm || mayDoubt)) return doubt;
  if (known && !opening.whole) opening.content.size ??= sizeByValidators(known, opening);
  if (ofPage) context.warn(`${opening.source.label} is a web page, which its name does not suggest.`);
  return undefined;
}

async function nextSource(context: Context, sources: Sources): Promise<Source> {
  const waitOf = ({ restMs, host }: Source): number => Math.max(restMs, host.pausedMs);
  const source = sources.live.reduce((best, other) => (waitOf(other) < waitOf(best) ? other : best));
  if (source.restMs > 0) await context.stop.sleep(source.restMs);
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
    // Nothing has been fetched yet, so the source that stands in is simply asked next.
    if (!(final instanceof Restart)) throw final;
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
    if (content && holdsBeginning(answer, bytes)) {
      if ((content.size ?? 0) <= LARGEST_FILE_BYTES) {
        if (bytes !== undefined && bytes < plan.bytes!) source.mostRangeBytes = Math.max(bytes, SMALLEST_RANGE_BYTES);
        return { source, head, content, held, whole: isWholeFile(content) ? body : undefined };
      }
      held?.release();
      throw new BlockhaulError('LIMIT_EXCEEDED', `it announces more than ${formatBytes(LARGEST_FILE_BYTES)}`);
    }
    held?.release();
    bytes = nextTry(source, bytes, answer);
    context.trace?.decision('ask for less', { bytes });
  }
}

function holdsBeginning({ content, body }: Answer, askedBytes: number | undefined): boolean {
  if (content!.isRange) return content!.start === 0;
  // A 200 of just the length that was asked for may be the range, though it does not say so.
  return askedBytes === undefined || (body?.length ?? content!.size) !== askedBytes;
}

/** How much to ask for after an answer without the file's beginning. Throws where the range is not the cause. */
function nextTry(source: Source, bytes: number | undefined, { head, content, refusal }: Answer): number | undefined {
  const { status } = head;
  if (bytes === undefined) throw refusal ?? protocolError('a range that was not asked for');
  if (content || status === 206) return undefined;
  if (status === 403 && bytes > SMALLEST_RANGE_BYTES && !source.hop.endpoint) {
    // One more request tells a limit on ranges, or a signed target that was out of date, from a closed door.
    source.startOver();
    return SMALLEST_RANGE_BYTES;
  }
  if (!RANGE_REFUSALS.has(status)) throw refusal!;
  const size = unsatisfiedSize(head) ?? Infinity;
  // An empty file has no range, and some servers refuse one that passes the end.
  if (size < bytes) return size || undefined;
  return bytes > SMALLEST_RANGE_BYTES ? Math.max(SMALLEST_RANGE_BYTES, Math.floor(bytes / 4)) : undefined;
}
