import { Connection, type ConnectionSettings } from '../../http/connection.js';
import type { Route } from '../../http/route.js';
import { AskExchange } from './ask-exchange.js';
import type { AskOrder, AskOutcome, SpanOrder, SpanOutcome } from './outcomes.js';
import { SpanExchange } from './span-exchange.js';

export interface BlockWorkerSetup {
  route: Route;
  settings: ConnectionSettings;
}

/** The actor that owns one socket for its whole life, on whichever thread. It decides nothing. */
export class BlockWorker {
  readonly #connection: Connection;
  #held: AskExchange | undefined;

  constructor({ route, settings }: BlockWorkerSetup) {
    this.#connection = new Connection(route, settings);
  }

  ask(request: string, order: AskOrder): Promise<AskOutcome> {
    return new Promise((resolve) => {
      const exchange = new AskExchange(this.#connection, order, (outcome) => {
        if (outcome.isHeld) this.#held = exchange;
        resolve(outcome);
      });
      this.#connection.send(request, exchange);
    });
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
}
