import { toFailure, type Failure } from '../../common/errors.js';
import { ActorGone } from '../actors/actor.js';
import { DraftHandle } from '../actors/draft-handle.js';
import type { Answer, RequestOrder, SpanOrder, SpanOutcome } from '../actors/orders.js';
import type { WorkerHandle } from './worker-handle.js';

const ABORTED: Failure = { code: 'NETWORK', message: 'the connection was closed', retryable: true };

function brokenAnswer(failure: Failure): Answer {
  const nothing = { length: undefined, bytes: undefined, draft: undefined };
  return { failure, isReusable: false, latencyMs: 0, isKept: false, isHeld: false, ...nothing };
}

const brokenSpan = (failure: Failure): SpanOutcome => ({ ending: 'broken', failure, isReusable: false, latencyMs: 0 });

/** The right to one request at a block worker. Its calls never reject, and its holder releases it. */
export class Lease {
  readonly worker: WorkerHandle;
  /** The worker's id, if its connection has been used before. */
  readonly keptConnection: number | undefined;
  /** What the worker has kept of the answer. Whoever gets the answer publishes or discards it. */
  draft: DraftHandle | undefined;
  isAborted = false;
  #ticket = 0;
  /** Its response may still be using the connection. */
  #isRunning = false;
  #isReleased = false;

  constructor(worker: WorkerHandle) {
    this.worker = worker;
    this.keptConnection = worker.isOpened ? worker.id : undefined;
    worker.load++;
  }

  /** It is one of many streams on its socket. */
  get isStream(): boolean {
    return this.worker.setup.isMultiplexed;
  }

  /** Whether another request could follow on its connection. */
  get isReusable(): boolean {
    return !this.isStream && this.worker.isReusable;
  }

  request(request: unknown, order: RequestOrder): Promise<Answer> {
    return new Promise((resolve) => {
      if (this.isAborted) return resolve(brokenAnswer(ABORTED));
      const { worker } = this;
      this.#ticket = this.#begin<Answer>((answer) => resolve(this.#take(answer, order)));
      worker.link.orders.request(this.#ticket, worker.id, request, order);
    });
  }

  /** Without a request, the worker writes the answer that it is holding. It settles once the worker writes no more. */
  fetch(request: unknown, order: SpanOrder): Promise<SpanOutcome> {
    return new Promise((resolve) => {
      if (this.isAborted) return resolve(brokenSpan(ABORTED));
      const { worker } = this;
      const id = this.#begin<SpanOutcome>((outcome = brokenSpan(toFailure(new ActorGone()))) => {
        this.#end(outcome.isReusable);
        resolve(outcome);
      });
      if (!this.#isReleased) worker.isBlocked = true;
      if (request === undefined) {
        worker.link.streams.delete(this.#ticket);
        worker.link.orders.receive(id, this.#ticket, order);
      } else worker.link.orders.fetch((this.#ticket = id), worker.id, request, order);
    });
  }

  /** Stops its response, and with that the connection or the stream. */
  readonly abort = (): void => {
    if (this.isAborted) return;
    this.isAborted = true;
    if (!this.#isRunning) return;
    const { link } = this.worker;
    this.#end(false);
    link.streams.delete(this.#ticket);
    link.orders.drop(0, this.#ticket);
  };

  release(): void {
    if (this.#isReleased) return;
    if (this.#isRunning) this.abort();
    this.#isReleased = true;
    const { worker } = this;
    if (--worker.load === 0) worker.isBlocked = false;
    worker.onRelease(worker);
  }

  #begin<Report>(onReport: (report: Report | undefined) => void): number {
    this.worker.open();
    this.#isRunning = !this.#isReleased;
    return this.worker.link.expect(onReport);
  }

  #end(isReusable: boolean): void {
    if (this.#isRunning && !isReusable && !this.isStream) this.worker.isSpent = true;
    this.#isRunning = false;
  }

  #take(answer: Answer | undefined, order: RequestOrder): Answer {
    const { worker } = this;
    if (!answer) return brokenAnswer(toFailure(new ActorGone()));
    if (this.isAborted) return brokenAnswer(ABORTED);
    worker.notePace(!answer.isStale);
    if (answer.isKept || answer.draft !== undefined) this.draft = new DraftHandle(worker.link, this.#ticket, answer, order.draft!.algorithm);
    if (!answer.isHeld) this.#end(answer.isReusable);
    else if (this.draft) this.#followStream(this.draft);
    else worker.isBlocked = true;
    return answer;
  }

  /** A body that has come whole leaves the connection to the next file at once. */
  #followStream(draft: DraftHandle): void {
    const { streams } = this.worker.link;
    streams.set(this.#ticket, (bytes, state) => {
      if (state !== 'running') streams.delete(this.#ticket);
      if (state === 'whole') {
        this.#end(true);
        this.release();
      }
      draft.advance(bytes, state);
    });
  }
}
