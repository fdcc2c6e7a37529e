import { asBlockhaulError, BlockhaulError } from '../../common/errors.js';
import { compare, contentOf, isHtml, sharesValidator, unsatisfiedSize, type Content } from '../../http/content.js';
import { protocolError, type Head } from '../../http/head.js';
import { isRedirect, statusError } from '../../http/status.js';
import { RetryBudget } from '../../plan/retry-budget.js';
import type { Context } from '../context.js';
import type { Host } from '../hosts/host.js';
import { LONGEST_NOTICE_BYTES } from './doubts.js';
import { heedStatus } from './manners.js';
import { OtherTags } from './other-tags.js';
import { RANGE_REFUSALS, RangeCap } from './range-cap.js';
import type { Hop, Source } from './source.js';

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

/** Rounds of answers that ignore the range. A source that has served ranges before gets more. */
const STRAY_RETRIES = { unproven: 2, proven: 4 };
/** A refusal in mid-transfer may come from one bad node, or a token that has just run out. */
const REFUSAL_RETRIES = 2;

const askAgain = (why: string, afterMs?: number): Verdict => ({ next: 'ask-again', why, afterMs });

/** How one source treats requests for spans, and what to do about an answer that did not fit. */
export class Conduct {
  readonly cap: RangeCap;
  readonly #context: Context;
  readonly #source: Source;
  readonly #strays = new RetryBudget(Infinity, Math.random);
  readonly #otherTags = new OtherTags();
  #hasServedRanges = false;
  #wasTurnedAway = false;

  constructor(context: Context, source: Source) {
    this.#context = context;
    this.#source = source;
    this.cap = new RangeCap(source.mostRangeBytes);
  }

  /** Each ignored range starts the whole file on its way, so one connection at a time finds out. */
  get mostConnections(): number {
    return this.#hasServedRanges || this.#strays.failures === 0 ? Infinity : 2;
  }

  /** A request for this many bytes has begun to bring them. */
  served(bytes: number, start: number): void {
    this.cap.served(bytes);
    this.#otherTags.reset();
    this.#wasTurnedAway = false;
    if (start === 0) return;
    this.#hasServedRanges = true;
    this.#strays.reset();
  }

  judge(head: Head, asked: Asked): Verdict {
    const content = contentOf(head);
    if (content) return this.#judgeContent(head, content, asked);
    if (head.status === 206) return this.#judgeStray('no-ranges', asked);
    if (isRedirect(head.status)) return this.#follow(head, asked);
    const size = unsatisfiedSize(head);
    if (size !== undefined && size !== this.#source.identity!.size) return { next: 'changed' };
    if (head.status === 503 && !head.headers.has('retry-after') && this.#mayBeChance(asked)) return askAgain('busy');

    const { error, wasCrowded } = heedStatus(this.#context, asked.host, head);
    if (wasCrowded) return askAgain('fewer connections');
    if (asked.hop !== this.#source.hop) return askAgain('the redirect is out of date');
    const isRefusal = !error.retryable && error.code !== 'LIMIT_EXCEEDED';
    return isRefusal ? this.#judgeRefusal(head.status, asked) : this.#retry(error, asked);
  }

  /** For a request that brought no byte. `hadHead`: the server did begin to answer. */
  judgeFailure(error: BlockhaulError, hadHead: boolean, asked: Asked): Verdict {
    if (!hadHead && error.code === 'NETWORK') {
      if (this.#mayBeChance(asked)) return askAgain('no answer');
      if (asked.host.refused()) return askAgain('fewer connections');
    }
    return this.#retry(error, asked);
  }

  /** A server that is full turns the next request away too; one that is flaky must not cost a connection each time. */
  #mayBeChance({ host }: Asked): boolean {
    const isFirst = !this.#wasTurnedAway;
    this.#wasTurnedAway = true;
    return isFirst && host.busy > 1;
  }

  /** When failures repeat, it changes what it can: the size of the range, and the place that a redirect led to. */
  #retry(error: BlockhaulError, { hop, bytes }: Asked): Verdict {
    const source = this.#source;
    if (source.budget.failures > 0 && error.status !== 429) {
      this.cap.refused(bytes);
      if (hop === source.hop) source.startOver();
    }
    return { next: 'retry', error };
  }

  #follow(head: Head, { hop }: Asked): Verdict {
    try {
      this.#source.follow(hop, head);
      return askAgain('redirected');
    } catch (error) {
      return { next: 'retry', error: asBlockhaulError(error) };
    }
  }

  #judgeRefusal(status: number, asked: Asked): Verdict {
    const source = this.#source;
    if (source.renewIfExpired(asked.hop, status)) return askAgain('the redirect has expired');
    const isAboutRange = RANGE_REFUSALS.has(status);
    const isSpent = source.budget.failures >= Math.min(REFUSAL_RETRIES, this.#context.services.settings.retries);
    if (isSpent && isAboutRange) this.cap.forgetServed();
    if ((isAboutRange || status === 403) && this.cap.refused(asked.bytes)) return askAgain('smaller ranges');
    if (status === 403 && asked.host.refused()) return askAgain('fewer connections');
    if (isSpent && isAboutRange) return { next: 'no-ranges' };
    source.startOver();
    const { code, message } = statusError(status);
    return { next: 'retry', error: new BlockhaulError(code, message, { retryable: !isSpent, status }) };
  }

  #judgeContent(head: Head, content: Content, asked: Asked): Verdict {
    const source = this.#source;
    const known = source.identity!;
    const notice = this.#noticeIn(head, content);
    if (notice) {
      // Sites show a page where a signed link has run out.
      source.startOver();
      return { next: 'retry', error: protocolError(notice) };
    }
    // A compressed copy has its own size and ETag, and is no sign of a change.
    if (content.encoding !== known.encoding) return this.#judgeStray('no-ranges', asked);
    const likeness = compare(known, content);
    if (likeness === 'other-tag') {
      const afterMs = this.#otherTags.note(performance.now());
      return afterMs === undefined ? { next: 'changed' } : askAgain('another ETag, perhaps of another node', afterMs);
    }
    if (likeness === 'changed' && content.isRange) return { next: 'changed' };
    // A 200 whose length alone differs may hold just the range.
    const hasOtherValidator = compare(known, { ...content, size: undefined }) !== 'same';
    return this.#judgeStray(hasOtherValidator ? 'changed' : 'no-ranges', asked);
  }

  /** What an answer is, if it is more likely a message to the user than another version of the file. */
  #noticeIn(head: Head, content: Content): string | undefined {
    const { identity, isHtml: isFileHtml, budget } = this.#source;
    const isOtherSize = content.size !== identity!.size || content.size === undefined;
    if (!isOtherSize) return undefined;
    if (isHtml(head) && !isFileHtml) return 'a web page instead of the file';
    if (content.isRange || sharesValidator(identity!, content)) return undefined;
    const isShort =
      content.size === undefined ? budget.failures < STRAY_RETRIES.proven : content.size <= LONGEST_NOTICE_BYTES;
    return isShort ? 'something other than the file' : undefined;
  }

  #judgeStray(ifItPersists: 'changed' | 'no-ranges', { beganAt, bytes }: Asked): Verdict {
    const { attempt, delayMs } = this.#strays.fail(beganAt, performance.now())!;
    const isProven = this.#hasServedRanges && ifItPersists === 'no-ranges';
    if (attempt > STRAY_RETRIES[isProven ? 'proven' : 'unproven']) return { next: ifItPersists };
    // Some servers ignore only large ranges.
    if (attempt > 1) this.cap.fallBack(bytes);
    return askAgain('not the range that was asked for', delayMs);
  }
}
