import { maskUrl, printable } from '../common/text.js';
import type { Connection, ConnectionSettings, Transport } from '../engine/transport.js';
import type { Route } from '../net/route.js';
import { HttpConnection, type Http2Detection } from './connection.js';
import { parseHead, type Head } from './head.js';
import { choosesHttp2 } from './http2/alpn.js';
import { Http2Session } from './http2/session.js';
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
  const { headers } = parseHead(message.split('\r\n\r\n', 1)[0]!.replace(/.*/, 'HTTP/1.1 200'));
  return { range: headers.get('range'), headers: maskHeaders([...headers].filter(([name]) => name !== 'range')) };
}

/** What a server has shown this thread. */
interface Finding {
  at: number;
  /** False: it has hung up on HTTP/1.1, but does not take HTTP/2 either. */
  isOnlyHttp2: boolean;
  /** It has answered over HTTP/2 since. */
  isProven: boolean;
}

const findings = new Map<string, Finding>();
/** The server may be another by then. */
const REMEMBER_MS = 300_000;

function recall({ key }: Route): Finding | undefined {
  const finding = findings.get(key);
  return finding && performance.now() - finding.at <= REMEMBER_MS ? finding : undefined;
}

function remember({ key }: Route, isOnlyHttp2: boolean): void {
  findings.set(key, { at: performance.now(), isOnlyHttp2, isProven: false });
}

const detection: Http2Detection = {
  noteOnlyHttp2: (route) => remember(route, true),
  async probe(route, signal) {
    const known = recall(route);
    if (known) return known.isOnlyHttp2;
    const speaksHttp2 = await choosesHttp2(route, signal).catch(() => undefined);
    if (speaksHttp2 === false) remember(route, false);
    return speaksHttp2 === true;
  },
};

function connect(route: Route, settings: ConnectionSettings): Connection {
  const finding = route.mayMultiplex ? recall(route) : undefined;
  if (!finding?.isOnlyHttp2) return new HttpConnection(route, settings, detection);
  const session: Http2Session = new Http2Session(route, settings, 'alone', () => {
    finding.isProven ||= session.hasServed;
    if (session.fault) findings.delete(route.key);
  });
  // Without the proof, a server that turns down both versions would be asked for ever.
  session.mayFallBack = finding.isProven;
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
