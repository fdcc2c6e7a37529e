import { toFailure } from '../../common/errors.js';
import type { Actor } from '../actors/actor.js';
import type { BlockWorker } from '../actors/block-worker.js';
import type { AskOrder, AskOutcome, Outcome, SpanOrder, SpanOutcome } from '../actors/outcomes.js';
import type { QuickAsker } from '../actors/quick-exchange.js';

let lastId = 0;

/** The coordinator's end of one block worker, and so of one connection. Its calls never reject. */
export class Link {
  readonly id = ++lastId;
  readonly host: string;
  readonly closeListeners = new Set<(link: Link) => void>();
  readonly #actor: Actor<BlockWorker>;
  #closing: Promise<void> | undefined;
  #isReusable = true;
  idleSince = 0;

  constructor(host: string, actor: Actor<BlockWorker>) {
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

  ask(request: string, order: AskOrder): Promise<AskOutcome> {
    return this.#follow(this.#actor.call('ask', request, order));
  }

  /** As `ask`, with a short cut where the worker is on this thread. */
  askQuickly(request: string, asker: QuickAsker): void {
    const worker = this.#actor.local;
    if (worker) worker.askQuickly(request, asker);
    else void this.ask(request, asker.order).then((outcome) => asker.onOutcome(outcome));
  }

  /** Without a request, the worker writes the answer that it is holding. */
  fetch(request: string | undefined, order: SpanOrder): Promise<SpanOutcome> {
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

  #follow<T extends Outcome>(call: Promise<T>): Promise<T | SpanOutcome> {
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
