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
    return new Promise((resolve) => this.#ask(request, order, false, resolve));
  }

  /** The outcome's body may be a view of the read buffer, which is valid only during the call. */
  askThen(request: string, order: AskOrder, onOutcome: (outcome: AskOutcome) => void): void {
    this.#ask(request, order, true, onOutcome);
  }

  #ask(request: string, order: AskOrder, mayLend: boolean, onOutcome: (outcome: AskOutcome) => void): void {
    const exchange = new AskExchange(this.#connection, order, mayLend, (outcome) => {
      if (outcome.isHeld) this.#held = exchange;
      onOutcome(outcome);
    });
    this.#connection.send(request, exchange);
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
