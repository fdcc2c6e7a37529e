import { maskUrl, printable } from '../common/text.js';
import type { Transport } from '../engine/transport.js';
import { HttpConnection } from './connection.js';
import { parseHead, type Head } from './head.js';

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

function describe(message: unknown): Record<string, unknown> {
  if (typeof message !== 'string') {
    const { status, headers } = message as Head;
    return { status, headers: maskHeaders(headers) };
  }
  const { headers } = parseHead(message.replace(/.*/, 'HTTP/1.1 200'));
  const range = headers.get('range');
  headers.delete('range');
  return { range, headers: maskHeaders(headers) };
}

/** HTTP/1.1. A request is its text, whose characters stand for bytes. */
export const http: Transport = { connect: (route, settings) => new HttpConnection(route, settings), describe };
