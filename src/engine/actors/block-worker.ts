import type { Route } from '../../net/route.js';
import type { Connection, ConnectionSettings, Exchange, Transports } from '../transport.js';
import { BufferedExchange } from './buffered-exchange.js';
import { NarrowedExchange } from './narrowed-exchange.js';
import type { BufferOrder, BufferOutcome, SpanOrder, SpanOutcome } from './orders.js';
import { SpanExchange } from './span-exchange.js';

export interface BlockWorkerSetup {
  route: Route;
  settings: ConnectionSettings;
}

/** The actor that owns one socket, or one stream of it, for its whole life, on whichever thread. It decides nothing. */
export class BlockWorker {
  readonly #connection: Connection;
  #latest: BufferedExchange | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  static open({ route, settings }: BlockWorkerSetup, transports: Transports): BlockWorker {
    return new BlockWorker(transports[route.transport]!.connect(route, settings));
  }

  get isIdle(): boolean {
    return this.#connection.isIdle;
  }

  /** Returns a short body, and may hold a long one for `receive`. */
  request(request: unknown, order: BufferOrder): Promise<BufferOutcome> {
    return new Promise((resolve) =>
      this.#send(request, (this.#latest = new BufferedExchange(this.#connection, order, resolve)), order),
    );
  }

  /** Writes the response that `request` is holding. */
  receive(order: SpanOrder): Promise<SpanOutcome> {
    return new Promise((resolve) => this.#latest!.handOver(new SpanExchange(this.#connection, order, resolve)));
  }

  fetch(request: unknown, order: SpanOrder): Promise<SpanOutcome> {
    return new Promise((resolve) => this.#send(request, new SpanExchange(this.#connection, order, resolve), order));
  }

  /** Once this returns, the worker writes nothing more. */
  close(): void {
    this.#connection.close();
  }

  #send(request: unknown, exchange: Exchange, { narrowing }: BufferOrder | SpanOrder): void {
    this.#connection.send(request, narrowing ? new NarrowedExchange(exchange, this.#connection, narrowing) : exchange);
  }
}
