import { toFailure, type Failure } from '../../common/errors.js';
import type { Algorithm } from '../../store/checksum.js';
import { ActorGone } from '../actors/actor.js';
import { DraftHandle } from '../actors/draft-handle.js';
import type { PendingOrder } from '../actors/group-link.js';
import type { Answer, RequestOrder, SpanOrder, SpanOutcome } from '../actors/orders.js';
import type { WorkerHandle } from './worker-handle.js';

export interface AnswerListener {
  onAnswer(answer: Answer): void;
}

const ABORTED: Failure = { code: 'NETWORK', message: 'the connection was closed', retryable: true };

function brokenAnswer(failure: Failure): Answer {
  const nothing = { length: undefined, bytes: undefined, draft: undefined };
  return { failure, isReusable: false, latencyMs: 0, isKept: false, isHeld: false, ...nothing };
}

const brokenSpan = (failure: Failure): SpanOutcome => ({ ending: 'broken', failure, isReusable: false, latencyMs: 0 });

/** The right to one request at a block worker. Its calls never reject, and its holder releases it. */
export class Lease implements PendingOrder {
  readonly worker: WorkerHandle;
  /** How many its request is for. */
  readonly files: number;
  /** The worker's id, if its connection has been used before. */
  readonly keptConnection: number | undefined;
  /** What the worker has kept of the answer. Whoever gets the answer publishes or discards it. */
  draft: DraftHandle | undefined;
  isAborted = false;
  /** Settles once an aborted response has left no draft. The worker may have one that it has not told of. */
  dropping: Promise<unknown> | undefined;
  /** That of its request, by which the worker knows it. */
  id = 0;
  #listener: AnswerListener | undefined;
  #algorithm: Algorithm | undefined;
  /** Its response may still be using the connection. */
  #isRunning = false;
  #isReleased = false;

  constructor(worker: WorkerHandle, files = 1) {
    this.worker = worker;
    this.files = files;
    this.keptConnection = worker.isOpened ? worker.id : undefined;
    worker.load += files;
  }

  /** It is one of many streams on its socket. */
  get isStream(): boolean {
    return this.worker.setup.isMultiplexed;
  }

  /** Whether another request could follow on its connection. */
  get isReusable(): boolean {
    return !this.isStream && this.worker.isReusable;
  }

  request(request: unknown, order: RequestOrder, listener: AnswerListener): void {
    if (this.isAborted) return queueMicrotask(() => listener.onAnswer(brokenAnswer(ABORTED)));
    const { link, id: worker } = this.worker;
    this.#listener = listener;
    this.#algorithm = order.draft?.algorithm;
    this.#begin();
    this.id = link.newId();
    link.wait(this);
    link.orders.request(this.id, worker, request, order);
  }

  onReport(answer: Answer | undefined): void {
    const listener = this.#listener!;
    this.#listener = undefined;
    listener.onAnswer(this.#take(answer));
  }

  /** Without a request, the worker writes the answer that it is holding. It settles once the worker writes no more. */
  fetch(request: unknown, order: SpanOrder): Promise<SpanOutcome> {
    return new Promise((resolve) => {
      if (this.isAborted) return resolve(brokenSpan(ABORTED));
      const { worker } = this;
      this.#begin();
      const id = worker.link.expect<SpanOutcome>((outcome = brokenSpan(toFailure(new ActorGone()))) => {
        this.#end(outcome.isReusable);
        resolve(outcome);
      });
      if (!this.#isReleased) worker.isBlocked = true;
      if (request === undefined) {
        worker.link.streams.delete(this.id);
        worker.link.orders.receive(id, this.id, order);
      } else worker.link.orders.fetch((this.id = id), worker.id, request, order);
    });
  }

  /** Stops its response, and with that the connection or the stream. */
  abort(): void {
    if (this.isAborted) return;
    this.isAborted = true;
    if (!this.#isRunning) return;
    const { link } = this.worker;
    this.#end(false);
    link.streams.delete(this.id);
    this.dropping = new Promise((resolve) => link.orders.drop(link.expect(resolve), this.id));
  }

  release(): void {
    if (this.#isReleased) return;
    if (this.#isRunning) this.abort();
    this.#isReleased = true;
    const { worker } = this;
    if ((worker.load -= this.files) === 0) worker.isBlocked = false;
    worker.onRelease(worker);
  }

  #begin(): void {
    this.worker.open();
    this.#isRunning = !this.#isReleased;
  }

  #end(isReusable: boolean): void {
    if (this.#isRunning && !isReusable && !this.isStream) this.worker.isSpent = true;
    this.#isRunning = false;
  }

  #take(answer: Answer | undefined): Answer {
    const { worker } = this;
    if (!answer) return brokenAnswer(toFailure(new ActorGone()));
    if (this.isAborted) return brokenAnswer(ABORTED);
    worker.notePace(answer);
    if (answer.isKept || answer.draft !== undefined)
      this.draft = new DraftHandle(worker.link, this.id, answer, this.#algorithm);
    if (!answer.isHeld) this.#end(answer.isReusable);
    else if (this.draft) this.#followStream(this.draft);
    else worker.isBlocked = true;
    return answer;
  }

  /** A body that has come whole leaves the connection to the next file at once. */
  #followStream(draft: DraftHandle): void {
    const { streams } = this.worker.link;
    streams.set(this.id, (bytes, state) => {
      if (state !== 'running') streams.delete(this.id);
      if (state === 'whole') {
        this.#end(true);
        this.release();
      }
      draft.advance(bytes, state);
    });
  }
}
