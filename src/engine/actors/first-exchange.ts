import { BlockhaulError, fileError, toFailure, type Failure } from '../../common/errors.js';
import { atEndOfTurn } from '../../common/turn.js';
import { KiB } from '../../common/units.js';
import { DRAFT_MS, isBestWrittenEarly, startsAsDraft } from '../../plan/growth.js';
import { isWholeFile, type Content } from '../../plan/version.js';
import type { Draft } from '../../store/drafts/draft.js';
import type { Exchange, ExchangeSocket, FileResponse } from '../transport.js';
import type { Answer, RequestOrder, Streaming } from './orders.js';
import type { SpanExchange } from './span-exchange.js';

/** A body this short is read to its end though it is not the whole file, which keeps the connection. */
const TRIFLE_BYTES = KiB;
/** Bounds what is taken in before anyone knows where it goes. It must fit the smallest window of a stream. */
const LOOK_AHEAD_BYTES = 64 * KiB;
const SLOW_MS = 1_000;
const REPORT_EVERY_MS = 50;

/** The connection of a first exchange, and its way to the coordinator. */
export interface FirstSocket extends ExchangeSocket {
  answer(answer: Answer): void;
  streamed(bytes: number, state: Streaming): void;
}

/** A request whose answer is not yet part of a known file. Its body goes to a draft. */
export class FirstExchange implements Exchange {
  readonly draft: Draft;
  readonly #socket: FirstSocket;
  readonly #order: RequestOrder;
  /** `gathering` lasts until the answer. A body that is `held` waits, and one that is `streaming` goes on. */
  #state: 'gathering' | 'held' | 'streaming' | 'over' = 'gathering';
  #response: FileResponse | undefined;
  #content: Content | undefined;
  #mostBytes: number;
  /** When the first bytes came, or the latest report of them went. */
  #markedAt: number | undefined;
  #ending: { error: BlockhaulError; isStale: boolean } | 'end' | undefined;
  #successor: SpanExchange | undefined;
  /** A body is streaming whose answer has not gone yet. */
  #owesAnswer = false;
  #lateness: NodeJS.Timeout | undefined;

  constructor(socket: FirstSocket, order: RequestOrder, draft: Draft) {
    this.#socket = socket;
    this.#order = order;
    this.draft = draft;
    this.#mostBytes = order.gatherBytes;
  }

  /** Gives a held answer, from its head on, to the exchange that will write the rest. */
  handOver(successor: SpanExchange): void {
    this.#successor = successor;
    successor.onResponse(this.#response!);
    successor.continueFrom(this.draft);
    const ending = this.#ending;
    if (ending === 'end') successor.onEnd();
    else if (ending) successor.onBreak(ending.error, ending.isStale);
    else this.#socket.wake();
  }

  room(): number {
    if (this.#successor) return this.#successor.room();
    if (this.#state === 'gathering') return Math.max(LOOK_AHEAD_BYTES, this.#order.gatherBytes);
    return this.#state === 'streaming' ? this.draft.room : 0;
  }

  onResponse(response: FileResponse): void {
    this.#response = response;
    const content = (this.#content = response.content);
    // The body of a refusal is of no use; waiting for it pays only if it is here already.
    if (!content) return void setImmediate(() => this.#state === 'gathering' && this.#giveUp());
    const { gatherBytes, mayHold, upTo } = this.#order;
    if (upTo !== undefined) return upTo - content.start > gatherBytes ? this.#giveUp() : undefined;
    if (content.end === undefined) return;
    const length = content.end - content.start;
    const isWanted = length <= gatherBytes && (!mayHold || length <= TRIFLE_BYTES || isWholeFile(content));
    if (isWanted && isBestWrittenEarly(length) && this.#mayWriteEarly) this.#holdOrGiveUp(SLOW_MS);
    else if (isWanted) this.#mostBytes = length;
    // A page is looked into before it is believed.
    else if (content.isPage && mayHold) this.#mostBytes = Math.min(gatherBytes, LOOK_AHEAD_BYTES, length - 1);
    else this.#holdOrGiveUp();
  }

  onBody(bytes: Buffer): void {
    if (this.#successor) return this.#successor.onBody(bytes);
    const content = this.#content;
    if (!content || this.#state === 'over') return;
    if (this.#state === 'streaming') return this.#stream(bytes);
    const { draft } = this;
    draft.write(bytes, this.#statedLength === this.#mostBytes ? this.#mostBytes : undefined);
    if (this.#state === 'held') return;
    if (content.start + draft.length > (this.#order.upTo ?? Infinity)) this.#giveUp(draft.length);
    else if (draft.length > this.#mostBytes) this.#holdOrGiveUp();
    else if (draft.length < this.#mostBytes && this.#order.mayHold && this.#hasTaken(SLOW_MS)) this.#holdOrGiveUp();
  }

  onEnd(): void {
    if (this.#successor) return this.#successor.onEnd();
    this.#ending ??= 'end';
    const { length } = this.draft;
    const isWhole = (this.#statedLength ?? length) === length;
    if (this.#owesAnswer && isWhole) {
      this.#stopDelaying();
      this.#answer(length);
    } else if (this.#state === 'streaming') this.#endStream(isWhole ? 'whole' : 'broken');
    else if (this.#state !== 'gathering') return;
    else if (isWhole) this.#answer(this.#content && length);
    else this.#answer(undefined, toFailure(new BlockhaulError('NETWORK', 'the answer ended early')));
  }

  onBreak(error: BlockhaulError, isStale: boolean): void {
    if (this.#successor) return this.#successor.onBreak(error, isStale);
    this.#ending ??= { error, isStale };
    if (this.#state === 'streaming') this.#endStream('broken');
    else if (this.#state !== 'gathering') return;
    else if (this.#response && !this.#content) this.#answer(undefined);
    else this.#answer(undefined, toFailure(error), isStale);
  }

  get #statedLength(): number | undefined {
    const content = this.#content;
    return content?.end === undefined ? undefined : content.end - content.start;
  }

  /** Whether nothing needs the body in memory: no look into a page, no sum that only the head has told, no slow disk. */
  get #mayWriteEarly(): boolean {
    const { mayHold, mayAnswerLate, draft: order } = this.#order;
    const { isPage, crc32, digest } = this.#content!;
    if (!mayHold || !mayAnswerLate || !order?.mayStream || this.draft.isOnSlowDisk) return false;
    return !isPage && crc32 === undefined && (digest === undefined || order.algorithm !== undefined);
  }

  get #mayBeUnlabelledPage(): boolean {
    if (this.#content!.lastModified !== undefined || this.draft.isSpilled) return false;
    return Buffer.from(this.draft.bytes.subarray(0, 16)).includes('<');
  }

  #hasTaken(ms: number): boolean {
    const now = performance.now();
    return now - (this.#markedAt ??= now) > ms;
  }

  #stream(bytes: Buffer): void {
    const { draft } = this;
    try {
      draft.write(bytes);
    } catch (error) {
      // The transfer grows, and its next span meets the same fault with a map to keep what has come.
      this.#ending = { error: fileError(error, draft.name!), isStale: false };
      this.#endStream('broken');
      return this.#socket.close();
    }
    if (draft.length > (this.#statedLength ?? Infinity)) this.#endStream('broken');
    else if (!this.#owesAnswer && this.#hasTaken(REPORT_EVERY_MS)) {
      this.#markedAt = undefined;
      this.#socket.streamed(draft.length, 'running');
    }
  }

  #endStream(state: Streaming): void {
    if (this.#owesAnswer) this.#answerLate();
    this.#state = 'held';
    this.#socket.streamed(this.draft.length, state);
  }

  /** The answer may wait for `lateMs`. */
  #holdOrGiveUp(lateMs = DRAFT_MS): void {
    const { mayHold, mayAnswerLate, draft: order } = this.#order;
    if (!mayHold) return this.#giveUp();
    const content = this.#content!;
    const draft = this.draft;
    const beginning = content.isPage ? draft.bytes.slice(0, LOOK_AHEAD_BYTES) : undefined;
    const isStreaming = order?.mayStream && isWholeFile(content) && startsAsDraft(content.size);
    this.#state = isStreaming ? 'streaming' : 'held';
    if (isStreaming) {
      draft.spill(order.algorithm);
      void draft.opening?.then(() => this.#socket.wake());
    }
    // A body that has been gathered in part is slow, of unknown length or a page. A trifle's answer has its bytes.
    const mayBeQuick = draft.length === 0 && content.size! > TRIFLE_BYTES;
    if (!isStreaming || !mayAnswerLate || !mayBeQuick) return this.#answerAsHeld(0, beginning);
    this.#delayAnswer(lateMs);
  }

  #delayAnswer(ms: number): void {
    this.#markedAt = performance.now();
    this.#owesAnswer = true;
    // A body that ends within this turn needs no timer.
    atEndOfTurn(() => {
      if (this.#owesAnswer) this.#lateness = setTimeout(() => this.#answerLate(), ms);
    });
  }

  #stopDelaying(): void {
    this.#owesAnswer = false;
    clearTimeout(this.#lateness);
  }

  #answerLate(): void {
    this.#stopDelaying();
    this.#answerAsHeld(performance.now() - this.#markedAt!);
    this.#socket.streamed(this.draft.length, 'running');
  }

  #answerAsHeld(lateMs: number, bytes?: Uint8Array): void {
    this.#markedAt = undefined;
    const answer = this.#answerWith(undefined, undefined, false, false);
    this.#socket.answer({ ...answer, isHeld: true, bytes, draft: this.draft.name, lateMs });
  }

  #giveUp(length?: number): void {
    this.#state = 'over';
    this.#socket.answer(this.#answerWith(length, undefined, false, false));
    this.#socket.close();
  }

  #answer(length: number | undefined, failure?: Failure, isStale = false): void {
    this.#state = 'over';
    this.#socket.answer(this.#answerWith(length, failure, isStale, this.#socket.isOpen));
  }

  #answerWith(length: number | undefined, failure: Failure | undefined, isStale: boolean, isReusable: boolean): Answer {
    let bytes: Uint8Array | undefined;
    let isKept = false;
    if (length !== undefined) {
      const content = this.#content!;
      if (!this.#order.draft) bytes = this.draft.bytes.slice();
      else {
        isKept = isWholeFile(content);
        const isTelling = isKept && (length <= TRIFLE_BYTES || this.#mayBeUnlabelledPage);
        if (content.isPage || isTelling) bytes = this.draft.bytes.slice(0, LOOK_AHEAD_BYTES);
      }
    }
    const { latencyMs } = this.#socket;
    const response = this.#response;
    return {
      response,
      failure,
      isStale,
      isReusable,
      latencyMs,
      length,
      bytes,
      isKept,
      isHeld: false,
      draft: undefined,
      lateMs: undefined,
    };
  }
}
