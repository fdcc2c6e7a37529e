import { maskUrl } from '../common/text.js';
import type { ExchangeOutcome } from './actors/orders.js';
import type { TraceEntry } from './options.js';
import type { Endpoint } from './source.js';
import type { Transports } from './transport.js';

/** Writes one transfer's requests, answers and decisions to the engine's `onTrace`. */
export class Trace {
  readonly #write: (entry: TraceEntry) => void;
  readonly #transfer: number;
  readonly #transports: Transports;

  constructor(write: (entry: TraceEntry) => void, transfer: number, transports: Transports) {
    this.#transports = transports;
    this.#write = write;
    this.#transfer = transfer;
  }

  request(connection: number, { url, route }: Endpoint, request: unknown): void {
    this.#add('request', { connection, url: maskUrl(url), ...this.#transports[route.transport]!.describe(request) });
  }

  response(connection: number, { route }: Endpoint, { response, failure }: ExchangeOutcome): void {
    const details = response && this.#transports[route.transport]!.describe(response.head);
    this.#add('answer', { connection, ...details, error: failure?.message });
  }

  decision(what: string, details?: Record<string, unknown>): void {
    this.#add('decision', { what, ...details });
  }

  #add(kind: string, details: Record<string, unknown>): void {
    this.#write({ time: Date.now(), kind, transfer: this.#transfer, ...details });
  }
}
