import { Connection, type ConnectionSettings } from '../../http/connection.js';
import type { Route } from '../../http/route.js';
import { AskExchange } from './ask-exchange.js';
import type { AskOrder, AskOutcome, SpanOrder, SpanOutcome } from './outcomes.js';
import { QuickExchange, type QuickAsker } from './quick-exchange.js';
import { SpanExchange } from './span-exchange.js';

export interface BlockWorkerSetup {
  route: Route;
  settings: ConnectionSettings;
}

/** The actor that owns one socket for its whole life, on whichever thread. It decides nothing. */
export class BlockWorker {
  readonly #connection: Connection;
  #held: AskExchange | undefined;
  #quick: QuickExchange | undefined;

  constructor({ route, settings }: BlockWorkerSetup) {
    this.#connection = new Connection(route, settings);
  }

  /** Whether the connection is open, and has no answer to come. */
  get isIdle(): boolean {
    return this.#connection.isIdle;
  }

  ask(request: string, order: AskOrder): Promise<AskOutcome> {
    return new Promise((resolve) => this.#connection.send(request, this.#askExchange(order, resolve)));
  }

  /** Only while it is idle. */
  askQuickly(request: string, asker: QuickAsker): void {
    this.#quick ??= new QuickExchange((each) => this.#askExchange(each.order, (outcome) => each.onOutcome(outcome)));
    this.#quick.serve(asker);
    this.#connection.send(request, this.#quick);
  }

  /** Writes the answer that `ask` is holding. */
  receive(order: SpanOrder): Promise<SpanOutcome> {
    const held = this.#held!;
    this.#held = undefined;
    return new Promise((resolve) => held.handOver(new SpanExchange(this.#connection, order, resolve)));
  }

  fetch(request: string, order: SpanOrder): Promise<SpanOutcome> {
    return new Promise((resolve) => this.#connection.send(request, new SpanExchange(this.#connection, order, resolve)));
  }

  /** Once this returns, the worker writes nothing more. */
  close(): void {
    this.#connection.close();
  }

  #askExchange(order: AskOrder, onOutcome: (outcome: AskOutcome) => void): AskExchange {
    const exchange = new AskExchange(this.#connection, order, (outcome) => {
      if (outcome.isHeld) this.#held = exchange;
      onOutcome(outcome);
    });
    return exchange;
  }
}
