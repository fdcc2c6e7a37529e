// node:http makes two streams and several events for each request, which costs more than serving a small file does.
import { KiB, MiB } from '../../common/units.js';
import { Refusal } from '../wire/refusal.js';

const MOST_HEAD_BYTES = 16 * KiB;
export const MOST_BODY_BYTES = 8 * MiB;
const REQUEST_LINE = /^([A-Z]+) (\/([^/? ]*)\/?([^? ]*)\??([^ ]*)) HTTP\/1\.([01])$/;

export interface ServerRequest {
  method: string;
  /** `/route/rest?query`. */
  target: string;
  route: string;
  rest: string;
  query: string;
  /** By lower-case name. Repeated ones are joined with commas. */
  headers: Map<string, string>;
  /** Undefined without a Content-Length. */
  body: Buffer | undefined;
  /** The connection closes after the response. */
  isLast: boolean;
}

function parseHead(text: string): ServerRequest {
  const lines = text.split('\r\n');
  const [, method, target = '', route = '', rest = '', query = '', minor] = REQUEST_LINE.exec(lines[0]!) ?? [];
  if (!method) throw new Refusal(400, 'this is not an HTTP/1.1 request');
  const headers = new Map<string, string>();
  for (let index = 1; index < lines.length; index++) {
    const line = lines[index]!;
    const colon = line.indexOf(':');
    if (colon < 1 || line.charCodeAt(0) <= 32 || line.charCodeAt(colon - 1) <= 32 || line.includes('\n')) {
      throw new Refusal(400, 'a header makes no sense');
    }
    const [name, value] = [line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim()];
    const earlier = headers.get(name);
    headers.set(name, earlier === undefined ? value : `${earlier}, ${value}`);
  }
  const isLast = minor === '0' || /\bclose\b/i.test(headers.get('connection') ?? '');
  return { method, target, route, rest, query, headers, body: undefined, isLast };
}

function bodyLength({ headers }: ServerRequest): number | undefined {
  if (headers.has('transfer-encoding')) throw new Refusal(411, 'the request needs a Content-Length');
  const length = headers.get('content-length');
  if (length === undefined) return undefined;
  if (!/^\d+$/.test(length)) throw new Refusal(400, 'the Content-Length is not a number');
  if (Number(length) > MOST_BODY_BYTES) throw new Refusal(413, `the request is longer than ${MOST_BODY_BYTES} bytes`);
  return Number(length);
}

/** Cuts the bytes of a connection into requests. */
export class RequestReader {
  #chunks: Buffer[] = [];
  #length = 0;
  #awaitingBody: { request: ServerRequest; length: number } | undefined;

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#length += chunk.length;
  }

  /** What has come and is no part of a request so far. */
  get unread(): Buffer {
    if (this.#chunks.length !== 1) this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0]!;
  }

  /** The next request, if it is whole. After it has thrown a `Refusal`, the rest cannot be read. */
  next(): ServerRequest | undefined {
    if (!this.#awaitingBody) {
      if (this.#length === 0) return undefined;
      const end = this.unread.indexOf('\r\n\r\n', 0, 'latin1');
      if ((end < 0 ? this.#length : end) > MOST_HEAD_BYTES) throw new Refusal(431, 'the head is longer than 16 KiB');
      if (end < 0) return undefined;
      const request = parseHead(this.unread.toString('latin1', 0, end).trimStart());
      this.#drop(end + 4);
      const length = bodyLength(request);
      if (length === undefined) return request;
      this.#awaitingBody = { request, length };
    }
    const { request, length } = this.#awaitingBody;
    if (this.#length < length) return undefined;
    this.#awaitingBody = undefined;
    request.body = this.unread.subarray(0, length);
    this.#drop(length);
    return request;
  }

  #drop(bytes: number): void {
    this.#chunks = bytes === this.#length ? [] : [this.unread.subarray(bytes)];
    this.#length -= bytes;
  }
}
