import http from 'node:http';
import type { Socket } from 'node:net';
import { KiB } from '../../common/units.js';
import { agreeOnVersion, MOST_PIPELINED, PROTOCOL_HEADER, versionMismatch } from '../wire/protocol.js';
import { Refusal } from '../wire/refusal.js';
import { rawHead, refuse } from './respond.js';
import { refusalFor } from './share.js';

const MOST_HEAD_BYTES = 16 * KiB;
/** How long a connection may go without a complete request. */
const IDLE_MS = 120_000;

export interface ParsedRequest {
  request: http.IncomingMessage;
  /** Of the target `/route/rest?query`. */
  route: string;
  rest: string;
  query: string;
}

export interface ServerExchange extends ParsedRequest {
  response: http.ServerResponse;
}

export interface Upgrade extends ParsedRequest {
  /** Answers 101, and hands over the connection. */
  accept: (headers?: Readonly<Record<string, string>>) => Socket;
}

/** Both may throw a `Refusal`. */
export interface HttpHandlers {
  onRequest: (exchange: ServerExchange) => Promise<void>;
  onUpgrade?: (upgrade: Upgrade) => void;
}

function understand(request: http.IncomingMessage): ParsedRequest {
  const versions = request.headers[PROTOCOL_HEADER];
  if (agreeOnVersion(versions) === undefined) {
    throw new Refusal(400, versionMismatch('The client', versions, 'the server').message);
  }
  const [, route = '', rest = '', query = ''] = /^\/([^/?]*)\/?([^?]*)\??(.*)$/.exec(request.url ?? '') ?? [];
  return { request, route, rest, query };
}

/** Speaks HTTP/1.1 on a connection whose other end is known already. */
export function serveHttp(socket: Socket, { onRequest, onUpgrade }: HttpHandlers): void {
  const server = http.createServer({ maxHeaderSize: MOST_HEAD_BYTES, keepAliveTimeout: 0, requireHostHeader: false });
  let unanswered = 0;
  let turn = Promise.resolve();
  const idle = setTimeout(() => unanswered === 0 && socket.destroy(), IDLE_MS).unref();
  socket.once('close', () => clearTimeout(idle));

  async function answer(request: http.IncomingMessage, response: http.ServerResponse): Promise<void> {
    if (socket.destroyed) return;
    const closed = new Promise((resolve) => response.once('close', resolve));
    response.sendDate = false;
    try {
      await onRequest({ ...understand(request), response });
    } catch (error) {
      refuse(response, error);
    }
    await closed;
    if (--unanswered === 0) idle.refresh();
  }

  server.on('request', (request, response) => {
    // Pipelined requests take turns, so that a connection holds one open file and one buffer at most.
    if (++unanswered > MOST_PIPELINED + 1) socket.destroy();
    else turn = turn.then(() => answer(request, response));
  });
  server.on('upgrade', (request: http.IncomingMessage, _socket, early: Buffer) => {
    const accept: Upgrade['accept'] = (headers) => {
      clearTimeout(idle);
      socket.write(rawHead(101, { ...headers, connection: 'Upgrade', upgrade: request.headers.upgrade ?? '' }));
      if (early.length > 0) socket.unshift(early);
      return socket;
    };
    try {
      if (!onUpgrade || unanswered > 0) throw new Refusal(400, 'this connection cannot be upgraded');
      onUpgrade({ ...understand(request), accept });
    } catch (error) {
      const { status, message } = refusalFor(error);
      const body = JSON.stringify({ error: message });
      socket.resume().end(rawHead(status, { connection: 'close', 'content-length': Buffer.byteLength(body) }) + body);
    }
  });
  server.emit('connection', socket);
  socket.resume();
}
