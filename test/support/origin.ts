import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';

export const LAST_MODIFIED = 'Thu, 15 Jan 2026 08:30:00 GMT';
export const NEWER = { etag: '"two"', 'last-modified': 'Fri, 16 Jan 2026 08:30:00 GMT' };

export interface Quirks {
  /** Inclusive bounds to send whatever was asked, or `false` to ignore the Range header. */
  range?: [number, number] | false;
  /** Added to the usual headers; `null` removes one. */
  headers?: Record<string, string | string[] | null>;
  bytesPerSecond?: number;
  /** Break the connection, or go silent, after this many bytes of the body. */
  cutAt?: number;
  stallAt?: number;
}

export interface Visit {
  request: http.IncomingMessage;
  response: http.ServerResponse;
  /** The inclusive bounds that were asked for, as they were asked. */
  asked: [number, number] | undefined;
  /** The first byte that was asked for. */
  offset: number;
  stats: { requests: number; connections: number; open: number; peak: number; sent: number };
  send: (body: Buffer, quirks?: Quirks) => Promise<void>;
  refuse: (status: number, headers?: http.OutgoingHttpHeaders) => void;
}

async function send({ response, asked, stats }: Visit, body: Buffer, quirks: Quirks = {}) {
  const range = quirks.range ?? asked;
  if (range && range[0] >= body.length) {
    response.writeHead(416, { 'content-range': `bytes */${body.length}` }).end();
    return;
  }
  const bytes = range ? body.subarray(range[0], range[1] + 1) : body;
  const headers = {
    etag: '"one"',
    'last-modified': LAST_MODIFIED,
    'content-length': String(bytes.length),
    'content-range': range ? `bytes ${range[0]}-${range[0] + bytes.length - 1}/${body.length}` : null,
    ...quirks.headers,
  };
  for (const [name, value] of Object.entries(headers)) if (value !== null) response.setHeader(name, value);
  response.writeHead(range ? 206 : 200).flushHeaders();

  const { bytesPerSecond = Infinity, cutAt = Infinity, stallAt = Infinity } = quirks;
  const stopAt = Math.min(bytes.length, cutAt, stallAt);
  const pieceSize = Math.min(65_536, Math.ceil(bytesPerSecond / 20));
  const began = performance.now();
  let isClosed = response.destroyed;
  const closed = new Promise((resolve) => response.once('close', () => resolve((isClosed = true))));
  for (let position = 0; position < stopAt && !isClosed; position += pieceSize) {
    const aheadMs = (position / bytesPerSecond) * 1000 - (performance.now() - began);
    if (aheadMs > 1) await sleep(aheadMs);
    const piece = bytes.subarray(position, Math.min(stopAt, position + pieceSize));
    stats.sent += piece.length;
    if (position + piece.length === bytes.length) return void response.end(piece);
    // A write that the client's close overtakes never calls back.
    await Promise.race([new Promise((resolve) => response.write(piece, resolve)), closed]);
  }
  if (stopAt === bytes.length) response.end();
  else if (stopAt === cutAt) cut(response);
}

/** A stream is reset with no error code, which is the hardest to tell from its end. */
const cut = (response: http.ServerResponse) =>
  response instanceof http2.Http2ServerResponse ? response.stream.destroy() : response.socket?.end();

interface OriginOptions {
  /** With `tls`, it speaks HTTP/1.1 too unless `allowHTTP1` is false. Without, it speaks HTTP/2 alone. */
  http2?: http2.SecureServerOptions;
  host?: string;
  tls?: https.ServerOptions;
  /** How much a request for all of the file is taken to ask for. */
  openRangeBytes?: number;
}

/** An origin whose first response has only 1 MiB, so that the rest of a file meets whatever later requests meet. */
export const startSplittingOrigin: typeof startOrigin = (handle, options) =>
  startOrigin(handle, { openRangeBytes: 2 ** 20, ...options });

/** A web server on loopback that lives as long as the test. `stats.open` and `stats.peak` count requests in flight. */
export async function startOrigin(
  handle: (visit: Visit) => unknown,
  {
    host = '127.0.0.1',
    tls,
    http2: h2 = process.env['TEST_HTTP2'] ? { allowHTTP1: false } : undefined,
    openRangeBytes = Infinity,
  }: OriginOptions = {},
) {
  const stats = { requests: 0, connections: 0, open: 0, peak: 0, sent: 0 };
  const server = (
    h2
      ? tls
        ? http2.createSecureServer({ allowHTTP1: true, ...tls, ...h2 })
        : http2.createServer(h2)
      : tls
        ? https.createServer(tls)
        : http.createServer()
  ) as http.Server;
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  server.on('connection', () => stats.connections++);
  server.on('request', (request: http.IncomingMessage, response: http.ServerResponse) => {
    stats.requests++;
    stats.peak = Math.max(stats.peak, ++stats.open);
    response.on('close', () => stats.open--);
    const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '') ?? [];
    const visit: Visit = {
      request,
      response,
      stats,
      asked:
        first === undefined
          ? undefined
          : [Number(first), last ? Number(last) : first === '0' ? openRangeBytes - 1 : Infinity],
      offset: Number(first ?? 0),
      send: (body, quirks) => send(visit, body, quirks),
      refuse: (status, headers) => void response.writeHead(status, headers).end(),
    };
    handle(visit);
  });
  await once(server.listen(0, host), 'listening');
  const stop = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(stop);
  const { port } = server.address() as AddressInfo;
  const base = `${tls ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${port}`;
  return { base, url: `${base}/file.bin`, port, stats, server, stop };
}
