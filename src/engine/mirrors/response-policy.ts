import { asBlockhaulError, BlockhaulError, fromFailure, protocolError } from '../../common/errors.js';
import { EtagStreak } from '../../plan/etag-streak.js';
import { RangeCap } from '../../plan/range-cap.js';
import { RetryBudget } from '../../plan/retry-budget.js';
import { compare, sharesValidator, type Content } from '../../plan/version.js';
import type { Requester } from '../context.js';
import type { Host } from '../hosts/host.js';
import type { FileResponse, Verdict } from '../transport.js';
import type { Hop, Mirror } from './mirror.js';
import { redirectDelay, slowDownFor } from './slow-down.js';
import { LONGEST_NOTICE_BYTES } from './suspect-response.js';

export type Remedy =
  /** Something has been learned or lowered, so the next request is no retry. */
  | { next: 'ask-again'; why: string; afterMs?: number }
  | { next: 'retry'; error: BlockhaulError; atOnce?: boolean }
  | { next: 'changed' }
  | { next: 'no-ranges' };

/** The request that an answer belongs to. */
export interface SpanRequest {
  hop: Hop;
  host: Host;
  bytes: number;
  beganAt: number;
}

/** Rounds of answers that ignore the range. A source that has served ranges before gets more. */
const STRAY_RETRIES = { unproven: 2, proven: 4 };
/** A refusal in mid-transfer may come from one bad node, or a token that has just run out. */
const REFUSAL_RETRIES = 2;

const askAgain = (why: string, afterMs?: number): Remedy => ({ next: 'ask-again', why, afterMs });

/** How one source treats requests for spans, and what to do about an answer that did not fit. */
export class ResponsePolicy {
  readonly cap: RangeCap;
  readonly #context: Requester;
  readonly #mirror: Mirror;
  readonly #strays = new RetryBudget(Infinity, Math.random);
  readonly #etagStreak = new EtagStreak();
  #hasServedRanges = false;
  #wasTurnedAway = false;

  constructor(context: Requester, mirror: Mirror) {
    this.#context = context;
    this.#mirror = mirror;
    this.cap = new RangeCap(mirror.mostRangeBytes);
  }

  /** Each ignored range starts the whole file on its way, so one connection at a time finds out. */
  get mostConnections(): number {
    return this.#hasServedRanges || this.#strays.failures === 0 ? Infinity : 2;
  }

  /** A request for this many bytes has begun to bring them. */
  served(bytes: number, start: number): void {
    this.cap.served(bytes);
    this.#etagStreak.reset();
    this.#wasTurnedAway = false;
    if (start === 0) return;
    this.#hasServedRanges = true;
    this.#strays.reset();
  }

  judge(response: FileResponse, asked: SpanRequest): Remedy {
    if (response.content) return this.#judgeContent(response.content, asked);
    const verdict = response.verdict!;
    const { kind, size } = verdict;
    if (kind === 'range-garbled') return this.#judgeStray('no-ranges', asked);
    if (kind === 'redirect') return this.#follow(response, asked);
    if (size !== undefined && size !== this.#mirror.version!.size) return { next: 'changed' };

    if (kind === 'busy' && verdict.retryAfterMs === undefined && this.#mayBeChance(asked)) return askAgain('busy');
    const { error, wasCrowded } = slowDownFor(this.#context, asked.host, verdict);
    if (wasCrowded) return askAgain('fewer connections');
    if (asked.hop !== this.#mirror.hop) return askAgain('the redirect is out of date');
    const isRefusal = !error.retryable && error.code !== 'LIMIT_EXCEEDED';
    return isRefusal ? this.#judgeRefusal(verdict, asked) : this.#retry(error, asked, kind === 'throttled');
  }

  /** For a request that brought no byte. `hadResponse`: the server did begin to answer. */
  judgeFailure(error: BlockhaulError, hadResponse: boolean, asked: SpanRequest): Remedy {
    if (!hadResponse && error.code === 'NETWORK') {
      if (this.#mayBeChance(asked)) return askAgain('no answer');
      if (asked.host.refused()) return askAgain('fewer connections');
    }
    return this.#retry(error, asked);
  }

  /** A server that is full turns the next request away too; one that is flaky must not cost a connection each time. */
  #mayBeChance({ host }: SpanRequest): boolean {
    const isFirst = !this.#wasTurnedAway;
    this.#wasTurnedAway = true;
    return isFirst && host.busy > 1;
  }

  /** When failures repeat, it changes what it can: the size of the range, and the place that a redirect led to. */
  #retry(error: BlockhaulError, { hop, bytes }: SpanRequest, isThrottled = false): Remedy {
    const mirror = this.#mirror;
    if (mirror.budget.failures > 0 && !isThrottled) {
      this.cap.refused(bytes);
      if (hop === mirror.hop) mirror.startOver();
    }
    return { next: 'retry', error };
  }

  #follow(response: FileResponse, { hop }: SpanRequest): Remedy {
    try {
      this.#mirror.follow(hop, response);
      return askAgain('redirected', redirectDelay(response.verdict!));
    } catch (error) {
      return { next: 'retry', error: asBlockhaulError(error) };
    }
  }

  #judgeRefusal(verdict: Verdict, asked: SpanRequest): Remedy {
    const mirror = this.#mirror;
    if (mirror.renewIfExpired(asked.hop, verdict)) return askAgain('the redirect has expired');
    const isAboutRange = verdict.kind === 'range-refused';
    const isForbidden = verdict.kind === 'forbidden';
    const isSpent = mirror.budget.failures >= Math.min(REFUSAL_RETRIES, this.#context.settings.retries);
    if (isSpent && isAboutRange) this.cap.forgetServed();
    if ((isAboutRange || isForbidden) && this.cap.refused(asked.bytes)) return askAgain('smaller ranges');
    if (isForbidden && asked.host.refused()) return askAgain('fewer connections');
    if (isSpent && isAboutRange) return { next: 'no-ranges' };
    mirror.startOver();

    return { next: 'retry', error: fromFailure({ ...verdict.failure, retryable: !isSpent }) };
  }

  #judgeContent(content: Content, asked: SpanRequest): Remedy {
    const mirror = this.#mirror;
    const known = mirror.version!;
    const notice = this.#noticeIn(content);
    if (notice) {
      // Sites show a page where a signed link has run out.
      mirror.startOver();
      return { next: 'retry', error: protocolError(notice) };
    }
    // A compressed copy has its own size and ETag, and is no sign of a change.
    if (content.encoding !== known.encoding) return this.#judgeStray('no-ranges', asked);
    const likeness = compare(known, content);
    if (likeness === 'other-tag') {
      const afterMs = this.#etagStreak.note(performance.now());
      return afterMs === undefined ? { next: 'changed' } : askAgain('another ETag, perhaps of another node', afterMs);
    }
    if (likeness === 'changed' && content.isRange) return { next: 'changed' };
    // A 200 whose length alone differs may hold just the range.
    const hasOtherValidator = compare(known, { ...content, size: undefined }) !== 'same';
    return this.#judgeStray(hasOtherValidator ? 'changed' : 'no-ranges', asked);
  }

  /** What an answer is, if it is more likely a message to the user than another version of the file. */
  #noticeIn(content: Content): string | undefined {
    const { version, isPage: isFilePage, budget } = this.#mirror;
    const isOtherSize = content.size !== version!.size || content.size === undefined;
    if (!isOtherSize) return undefined;
    if (content.isPage && !isFilePage) return 'a web page instead of the file';
    if (content.isRange || sharesValidator(version!, content)) return undefined;
    const isShort =
      content.size === undefined ? budget.failures < STRAY_RETRIES.proven : content.size <= LONGEST_NOTICE_BYTES;
    return isShort ? 'something other than the file' : undefined;
  }

  #judgeStray(ifItPersists: 'changed' | 'no-ranges', { beganAt, bytes }: SpanRequest): Remedy {
    const { attempt, delayMs } = this.#strays.fail(beganAt, performance.now())!;
    const isProven = this.#hasServedRanges && ifItPersists === 'no-ranges';
    if (attempt > STRAY_RETRIES[isProven ? 'proven' : 'unproven']) return { next: ifItPersists };
    // Some servers ignore only large ranges.
    if (attempt > 1) this.cap.fallBack(bytes);
    return askAgain('not the range that was asked for', delayMs);
  }
}
