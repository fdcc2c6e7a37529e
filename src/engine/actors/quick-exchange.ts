import type { BlockhaulError } from '../../common/errors.js';
import type { Exchange } from '../../http/connection.js';
import type { Head } from '../../http/head.js';
import type { UsualAnswer } from '../../http/usual-answer.js';
import type { AskOrder, AskOutcome } from './outcomes.js';

/** Someone on the worker's own thread who asks for a small file. One of the two methods is called, once. */
export interface QuickAsker {
  readonly order: AskOrder;
  readonly wantsUsualAnswer: boolean;
  /** The body is valid only during the call. */
  onUsualAnswer(answer: UsualAnswer, latencyMs: number): void;
  onOutcome(outcome: AskOutcome): void;
}

/** Serves one asker after another, and makes a full exchange only for an answer that needs it. */
export class QuickExchange implements Exchange {
  readonly #makeFull: (asker: QuickAsker) => Exchange;
  #asker!: QuickAsker;
  #full: Exchange | undefined;

  constructor(makeFull: (asker: QuickAsker) => Exchange) {
    this.#makeFull = makeFull;
  }

  /** Only once the answer for the last asker has ended. */
  serve(asker: QuickAsker): void {
    this.#asker = asker;
    this.#full = undefined;
  }

  get wantsUsualAnswer(): boolean {
    return this.#asker.wantsUsualAnswer;
  }

  room(): number {
    return this.#full?.room() ?? this.#asker.order.gatherBytes;
  }

  onUsualAnswer(answer: UsualAnswer, latencyMs: number): void {
    this.#asker.onUsualAnswer(answer, latencyMs);
  }

  onHead(head: Head): void {
    (this.#full = this.#makeFull(this.#asker)).onHead(head);
  }

  onBody(bytes: Buffer): void {
    this.#full!.onBody(bytes);
  }

  onEnd(): void {
    this.#full!.onEnd();
  }

  onBreak(error: BlockhaulError, isStale: boolean): void {
    (this.#full ?? this.#makeFull(this.#asker)).onBreak(error, isStale);
  }
}
