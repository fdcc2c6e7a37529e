import { maskUrl, printable } from '../common/text.js';
import type { Head } from '../http/head.js';
import { formatRange, type ByteRange, type HeaderSet } from '../http/request.js';
import type { TraceEntry } from './options.js';

/** Only these are shown with their values: any other header could carry a secret. */
const HARMLESS = new Set(
  `host user-agent accept accept-encoding accept-ranges age cache-control connection content-encoding content-length
  content-range content-type date etag keep-alive last-modified retry-after server transfer-encoding vary`.split(/\s+/),
);

function maskHeaders(headers: Iterable<[string, string]>): Record<string, string> {
  const mask = (name: string, value: string): string =>
    HARMLESS.has(name) ? printable(value) : name === 'location' ? value.split('\n').map(maskUrl).join(' ') : '***';
  return Object.fromEntries(Array.from(headers, ([name, value]) => [printable(name), mask(name, value)]));
}

/** Writes one transfer's requests, answers and decisions to the engine's `onTrace`. */
export class Trace {
  readonly #write: (entry: TraceEntry) => void;
  readonly #transfer: number;

  constructor(write: (entry: TraceEntry) => void, transfer: number) {
    this.#write = write;
    this.#transfer = transfer;
  }

  request(connection: number, url: URL, headers: HeaderSet, range: ByteRange | undefined): void {
    const values = Array.from(headers, ([name, [, value]]): [string, string] => [name, value]);
    this.#add('request', {
      connection,
      url: maskUrl(url),
      range: range && formatRange(range),
      headers: maskHeaders(values),
    });
  }

  answer(connection: number, head: Head | undefined, error: string | undefined): void {
    this.#add('answer', { connection, status: head?.status, headers: head && maskHeaders(head.headers), error });
  }

  decision(what: string, details?: Record<string, unknown>): void {
    this.#add('decision', { what, ...details });
  }

  #add(kind: string, details: Record<string, unknown>): void {
    this.#write({ time: Date.now(), kind, transfer: this.#transfer, ...details });
  }
}
