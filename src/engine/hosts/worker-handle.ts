import { toFailure } from '../../common/errors.js';
import type { Actor } from '../actors/actor.js';
import type { BlockWorker } from '../actors/block-worker.js';
import type { BufferOrder, BufferOutcome, ExchangeOutcome, SpanOrder, SpanOutcome } from '../actors/orders.js';

let lastId = 0;
export const newConnectionId = (): number => ++lastId;

/** The coordinator's end of one block worker, and so of one connection. Its calls never reject. */
export class WorkerHandle {
  readonly id: number;
  readonly host: string;
  readonly closeListeners = new Set<(worker: WorkerHandle) => void>();
  readonly #actor: Actor<BlockWorker>;
  #closing: Promise<void> | undefined;
  #isReusable = true;
  idleSince = 0;

  constructor(host: string, actor: Actor<BlockWorker>, id: number = newConnectionId()) {
    this.id = id;
    this.host = host;
    this.#actor = actor;
  }

  get isRemote(): boolean {
    return this.#actor.local === undefined;
  }

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  get isReusable(): boolean {
    return this.#isReusable && !this.isClosed && this.#actor.local?.isIdle !== false;
  }

  request(request: unknown, order: BufferOrder): Promise<BufferOutcome> {
    // On this thread the connection itself tells whether it can be used again.
    return this.#actor.local?.request(request, order) ?? this.#follow(this.#actor.call('request', request, order));
  }

  /** Without a request, the worker writes the answer that it is holding. */
  fetch(request: unknown, order: SpanOrder): Promise<SpanOutcome> {
    const actor = this.#actor;
    return this.#follow(request === undefined ? actor.call('receive', order) : actor.call('fetch', request, order));
  }

  close(): Promise<void> {
    if (!this.#closing) {
      this.#closing = this.#actor.close();
      for (const listener of this.closeListeners) listener(this);
    }
    return this.#closing;
  }

  #follow<T extends ExchangeOutcome>(call: Promise<T>): Promise<T | SpanOutcome> {
    this.#isReusable = false;
    return call.then(
      (outcome) => {
        this.#isReusable = outcome.isReusable;
        return outcome;
      },
      (error: unknown) => ({ ending: 'broken', failure: toFailure(error), isReusable: false, latencyMs: 0 }),
    );
  }
}
