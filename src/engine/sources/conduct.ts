import { asBlockhaulError, BlockhaulError } from '../../common/errors.js';
import { compare, contentOf, parseContentRange, sharesValidator, type Content } from '../../http/content.js';
import { header, protocolError, type Head } from '../../http/head.js';
import { isRedirect, statusError } from '../../http/status.js';
import { RetryBudget } from '../../plan/retry-budget.js';
import type { Context } from '../context.js';
import type { Host } from '../hosts/host.js';
import { heedStatus } from './manners.js';
import { RANGE_REFUSALS, SMALLEST_RANGE_BYTES } from './probe.js';
import { isHtml, type Hop, type Source } from './source.js';

export type Verdict =
  /** Something has been learned or lowered, so the next request is no retry. */
  | { next: 'ask-again'; why: string; afterMs?: number }
  | { next: 'retry'; error: BlockhaulError; atOnce?: boolean }
  | { next: 'changed' }
  | { next: 'no-ranges' };

/** The request that an answer belongs to. */
export interface Asked {
  hop: Hop;
  host: Host;
  bytes: number;
  beganAt: number;
}

/** With four nodes that each have their own ETag, chance alone gives such a streak once in a thousand. */
const OTHER_TAGS_THAT_MEAN_A_CHANGE = 24;
const STRAY_RETRIES = 2;
/** A refusal in mid-transfer may come from one bad node, or a token that has just run out. */
const REFUSAL_RETRIES = 2;
const EXPIRY_STATUSES: ReadonlySet<number> = new Set([400, 401, 403, 404, 410]);

/** How one source treats requests for spans, and what to do about an answer that did not fit. */
export class Conduct {
  readonly #context: Context;
  readonly #source: Source;
  readonly #strays = new RetryBudget(STRAY_RETRIES, Math.random);
  #otherTags = 0;
  #largestServed = SMALLEST_RANGE_BYTES;
  /** The largest range that is worth asking for. */
  mostBytes = Infinity;

  constructor(context: Context, source: Source) {
    this.#context = context;
    this.#source = source;
  }

  /** A request for this many bytes has begun to bring them. */
  served(bytes: number, start: number): void {
    this.#largestServed = Math.max(this.#largestServed, bytes);
    this.#otherTags = 0;
    if (start > 0) this.#strays.reset();
  }

  judge(head: Head, asked: Asked): Verdict {
    const source = this.#source;
    const content = contentOf(head);
    if (content || head.status === 206) return this.#judgeContent(head, content, asked);
    if (isRedirect(head.status)) {
      try {
        if (asked.hop === source.hop) source.follow(head);
        return { next: 'ask-again', why: 'redirected' };
      } catch (error) {
        return { next: 'retry', error: asBlockhaulError(error) };
      }
    }
    const size = parseContentRange(header(head, 'content-range'))?.size;
    if (head.status === 416 && size !== undefined && size !== source.identity!.size) return { next: 'changed' };
    return this.#judgeRefusal(head, asked);
  }

  #judgeRefusal(head: Head, asked: Asked): Verdict {
    const source = this.#source;
    const { status } = head;
    const { error, wasCrowded } = heedStatus(this.#context, asked.host, head);
    if (wasCrowded) return { next: 'ask-again', why: 'fewer connections' };
    if (asked.hop !== source.hop) return { next: 'ask-again', why: 'the redirect is out of date' };
    if (error.retryable || error.code === 'LIMIT_EXCEEDED') return { next: 'retry', error };

    if (source.isRedirected && asked.hop.isProven && EXPIRY_STATUSES.has(status)) {
      source.startOver();
      return { next: 'ask-again', why: 'the redirect has expired' };
    }
    if ((status === 403 || RANGE_REFUSALS.has(status)) && this.#shrink(asked.bytes)) {
      return { next: 'ask-again', why: 'smaller ranges' };
    }
    if (status === 403 && asked.host.refused()) return { next: 'ask-again', why: 'fewer connections' };
    source.startOver();
    if (source.budget.failures >= REFUSAL_RETRIES) {
      return RANGE_REFUSALS.has(status) ? { next: 'no-ranges' } : { next: 'retry', error };
    }
    return {
      next: 'retry',
      error: new BlockhaulError(error.code, statusError(status).message, { retryable: true, status }),
    };
  }

  #judgeContent(head: Head, content: Content | undefined, asked: Asked): Verdict {
    const { identity, isHtml: isFileHtml } = this.#source;
    const likeness = content ? compare(identity!, content) : 'same';
    if (content && !content.isRange && isHtml(head) && !isFileHtml) {
      this.#source.startOver();
      return { next: 'retry', error: protocolError('a web page instead of the file') };
    }
    if (likeness === 'other-tag') {
      if (++this.#otherTags >= OTHER_TAGS_THAT_MEAN_A_CHANGE) return { next: 'changed' };
      return { next: 'ask-again', why: 'another ETag, perhaps of another node' };
    }
    const isOtherFile = likeness === 'changed' && content!.encoding === identity!.encoding;
    if (isOtherFile && content!.isRange) return { next: 'changed' };
    // Without a validator, a 200 of another length is far more likely a notice than a new version.
    const hasRanges = this.#largestServed > SMALLEST_RANGE_BYTES || identity!.etag || identity!.lastModified;
    if (
      content &&
      !content.isRange &&
      content.size !== identity!.size &&
      hasRanges &&
      !sharesValidator(identity!, content)
    ) {
      return { next: 'retry', error: protocolError('something other than the file') };
    }

    const retry = this.#strays.fail(asked.beganAt, performance.now());
    if (!retry) return { next: isOtherFile ? 'changed' : 'no-ranges' };
    if (retry.attempt === STRAY_RETRIES && asked.bytes > this.#largestServed) this.mostBytes = this.#largestServed;
    return { next: 'ask-again', why: 'not the range that was asked for', afterMs: retry.delayMs };
  }

  #shrink(refusedBytes: number): boolean {
    if (refusedBytes <= this.#largestServed) return false;
    this.mostBytes = Math.min(this.mostBytes, Math.max(this.#largestServed, Math.floor(refusedBytes / 4)));
    return true;
  }
}
