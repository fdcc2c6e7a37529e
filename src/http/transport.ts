import { maskUrl, printable } from '../common/text.js';
import type { Connection, ConnectionSettings, Transport } from '../engine/transport.js';
import type { Route } from '../net/route.js';
import { HttpConnection } from './connection.js';
import { parseHead, type Head } from './head.js';
import { Http2Session } from './http2-session.js';
import { packHead, unpackHead } from './packed-head.js';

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
    const { status, headers, isHttp2 } = message as Head;
    return { status, protocol: isHttp2 && 'HTTP/2', headers: maskHeaders(headers) };
  }
  const { headers } = parseHead(message.replace(/.*/, 'HTTP/1.1 200'));
  return { range: headers.get('range'), headers: maskHeaders([...headers].filter(([name]) => name !== 'range')) };
}

/** When servers showed this thread that they speak nothing but HTTP/2. */
const onlyHttp2 = new Map<string, number>();
/** The server may be another by then. */
const REMEMBER_MS = 300_000;

function connect(route: Route, settings: ConnectionSettings): Connection {
  if (!route.mayMultiplex || performance.now() - (onlyHttp2.get(route.key) ?? -Infinity) > REMEMBER_MS)
    return new HttpConnection(route, settings, () => onlyHttp2.set(route.key, performance.now()));
  const session: Http2Session = new Http2Session(route, settings, 'alone', () => {
    if (session.fault) onlyHttp2.delete(route.key);
  });
  return session.stream();
}

/** HTTP/1.1 and HTTP/2. A request is its text for HTTP/1.1, whose characters stand for bytes. */
export const http: Transport = {
  connect,
  multiplex: (route, settings, onChange) => new Http2Session(route, settings, 'shared', onChange),
  describe,
  packHead,
  unpackHead,
};
