import type { Socket } from 'node:net';
import { KiB } from '../../common/units.js';
import { agreeOnVersion, MOST_PIPELINED, OUR_VERSIONS, PROTOCOL_HEADER, versionMismatch } from '../wire/protocol.js';
import { Refusal } from '../wire/refusal.js';
import { Outflow } from './outflow.js';
import { MOST_BODY_BYTES, RequestReader, type ServerRequest } from './request-reader.js';
import { ServerResponse, VERSION_LINE } from './respond.js';

/** How long a connection may go without a complete request. */
const IDLE_MS = 120_000;
/** Past this, the next request waits for the client to read. */
const MOST_UNSENT_BYTES = 256 * KiB;

export interface ServerExchange {
  request: ServerRequest;
  response: ServerResponse;
}

export interface Upgrade {
  request: ServerRequest;
  /** Answers 101, and hands over the connection. */
  accept: (lines?: string) => Socket;
}

/** Both may throw a `Refusal`. */
export interface HttpHandlers {
  /** Resolves once the whole response is written. */
  onRequest: (exchange: ServerExchange) => Promise<void> | void;
  onUpgrade?: (upgrade: Upgrade) => void;
  onAnswered?: ((exchange: ServerExchange) => void) | undefined;
  /** How long the client may leave a response unread. */
  timeoutMs: number;
}

function checkVersion({ headers }: ServerRequest): void {
  const versions = headers.get(PROTOCOL_HEADER);
  if (versions === OUR_VERSIONS || agreeOnVersion(versions) !== undefined) return;
  throw new Refusal(400, versionMismatch('The client', versions, 'the server').message);
}

const isUpgrade = ({ headers }: ServerRequest): boolean =>
  headers.has('upgrade') && /\bupgrade\b/i.test(headers.get('connection') ?? '');

/** Speaks HTTP/1.1 on a connection whose other end is known already. */
export function serveHttp(socket: Socket, handlers: HttpHandlers): void {
  const [reader, outflow] = [new RequestReader(), new Outflow(socket, handlers.timeoutMs)];
  /** The first is being answered. They take turns, so that a connection holds one open file and one buffer at most. */
  const waiting: (ServerRequest | Refusal)[] = [];
  let bodyBytes = 0;
  const idle = setTimeout(() => waiting.length === 0 && socket.destroy(), IDLE_MS).unref();

  /** What the client still sends is thrown away; left unread, it would turn the close into a reset. */
  function finish(): void {
    outflow.flush();
    socket.off('data', onData).resume().end();
    setTimeout(() => socket.destroy(), handlers.timeoutMs).unref();
  }

  function refuseAndClose(error: unknown): void {
    new ServerResponse(socket, outflow, true).refuse(error, 'connection: close\r\n');
    finish();
  }

  function upgrade(request: ServerRequest): void {
    const accept: Upgrade['accept'] = (lines = '') => {
      clearTimeout(idle);
      const protocol = `connection: Upgrade\r\nupgrade: ${request.headers.get('upgrade')}\r\n`;
      new ServerResponse(socket, outflow, false).head(101, lines + protocol + VERSION_LINE);
      outflow.flush();
      // As node:http hands a socket over: it flows again once its new owner listens.
      Object.assign(socket.off('data', onData), { readableFlowing: null });
      if (reader.unread.length > 0) socket.unshift(reader.unread);
      return socket;
    };
    try {
      if (!handlers.onUpgrade) throw new Refusal(400, 'this connection cannot be upgraded');
      checkVersion(request);
      handlers.onUpgrade({ request, accept });
    } catch (error) {
      refuseAndClose(error);
    }
  }

  async function answerAll(): Promise<void> {
    for (let request; (request = waiting[0]) && !socket.destroyed; waiting.shift()) {
      if (request instanceof Refusal) return refuseAndClose(request);
      const exchange = { request, response: new ServerResponse(socket, outflow, request.method !== 'HEAD') };
      try {
        checkVersion(request);
        const answering = handlers.onRequest(exchange);
        if (answering) await answering;
      } catch (error) {
        exchange.response.refuse(error);
      }
      handlers.onAnswered?.(exchange);
      bodyBytes -= request.body?.length ?? 0;
      if (outflow.unsentBytes > MOST_UNSENT_BYTES || request.isLast) await outflow.drained();
      if (request.isLast) return finish();
    }
    idle.refresh();
  }

  function onData(chunk: Buffer): void {
    const isBusy = waiting.length > 0;
    reader.push(chunk);
    try {
      for (let request; (request = reader.next());) {
        if (isUpgrade(request) && waiting.length === 0) return upgrade(request);
        if (isUpgrade(request)) throw new Refusal(400, 'this connection cannot be upgraded');
        bodyBytes += request.body?.length ?? 0;
        if (waiting.push(request) > MOST_PIPELINED + 1 || bodyBytes > MOST_BODY_BYTES) return void socket.destroy();
      }
    } catch (refusal) {
      socket.off('data', onData).resume();
      waiting.push(refusal as Refusal);
    }
    if (!isBusy && waiting.length > 0) answerAll().catch(() => socket.destroy());
  }

  socket.once('close', () => clearTimeout(idle));
  socket.on('data', onData).resume();
}
