import type { ClientHttp2Stream, IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http2';
import { BlockhaulError, messageOf, protocolError } from '../common/errors.js';
import { formatDuration } from '../common/text.js';
import type { Connection, Exchange } from '../engine/transport.js';
import { Inflow } from '../net/inflow.js';
import { networkError } from '../net/network-error.js';
import { Throttle } from '../net/throttle.js';
import { framingOf, type Head } from './head.js';
import type { Http2Session } from './http2-session.js';
import { responseOf } from './response.js';

const REFUSED_STREAM = 7;
const CANCEL = 8;
/** These belong to an HTTP/1.1 connection (RFC 9113, 8.2.2). */
const HOP_HEADERS = new Set(['keep-alive', 'proxy-connection', 'http2-settings']);
/** A server that refuses every stream would be asked for ever. */
const MOST_REFUSALS_IN_A_ROW = 64;
let refusalsInARow = 0;

/** The latest request's header lines, which the next one mostly repeats. */
let latest = { lines: '', headers: {} as OutgoingHttpHeaders };

function headersOf(request: string, isSecure: boolean): OutgoingHttpHeaders {
  const [pathAt, linesAt] = [request.indexOf(' ') + 1, request.indexOf('\r\n') + 2];
  const lines = request.slice(linesAt);
  if (lines !== latest.lines) latest = { lines, headers: parseLines(lines) };
  return {
    ':method': request.slice(0, pathAt - 1),
    ':scheme': isSecure ? 'https' : 'http',
    ':path': request.slice(pathAt, request.indexOf(' ', pathAt)),
    ...latest.headers,
  };
}

function parseLines(lines: string): OutgoingHttpHeaders {
  const headers: OutgoingHttpHeaders = {};
  for (const line of lines.split('\r\n').filter(Boolean)) {
    const colon = line.indexOf(':');
    const name = line.slice(0, colon).toLowerCase();
    if (!HOP_HEADERS.has(name)) headers[name === 'host' ? ':authority' : name] = line.slice(colon + 2);
  }
  return headers;
}

/** Node's own object drops repeats, which the checks of a response need to see. */
function headOf(parsed: IncomingHttpHeaders, raw: string[] | undefined): Head {
  const pairs = raw ?? Object.entries(parsed).flatMap(([name, value]) => [name, [value].flat().join('\n')]);
  const headers = new Map<string, string>();
  for (let index = 0; index < pairs.length; index += 2) {
    const name = pairs[index]!;
    const earlier = headers.get(name);
    if (name[0] !== ':')
      headers.set(name, earlier === undefined ? pairs[index + 1]! : `${earlier}\n${pairs[index + 1]}`);
  }
  return { status: Number(parsed[':status']), headers, isKeptAlive: true, isHttp2: true };
}

/** Requests on an HTTP/2 socket, one after another. A request is the same text as for HTTP/1.1. */
export class Http2Stream implements Connection {
  readonly #session: Http2Session;
  readonly #ownsSession: boolean;
  #request = '';
  #exchange: Exchange | undefined;
  #stream: ClientHttp2Stream | undefined;
  #inflow: Inflow | undefined;
  #lastHeardAt = 0;
  #isAnswering = false;
  /** Bytes that the head has announced and that have not come. */
  #missing = 0;
  /** Node tells of the head a tick later than of the bytes that came with it. */
  #early: Buffer[] = [];
  #hasEndOfStream = false;
  #isClosed = false;
  latencyMs = 0;

  constructor(session: Http2Session, ownsSession: boolean) {
    this.#session = session;
    this.#ownsSession = ownsSession;
  }

  get isOpen(): boolean {
    return !this.#isClosed && !this.#session.isRetired;
  }

  get isIdle(): boolean {
    return this.isOpen && !this.#exchange;
  }

  send(request: string, exchange: Exchange): void {
    const session = this.#session;
    if (!this.isOpen)
      return exchange.onBreak(
        session.closedBy ?? new BlockhaulError('NETWORK', 'the connection was closed'),
        session.hasServed,
      );
    this.#request = request;
    this.#exchange = exchange;
    this.#isAnswering = this.#hasEndOfStream = false;
    this.#early = [];
    session.streams.add(this);
    session.followStreams();
    if (session.client) this.begin();
  }

  /** The socket is up. */
  begin(): void {
    const { client, route, settings } = this.#session;
    const exchange = this.#exchange!;
    let stream: ClientHttp2Stream;
    try {
      stream = this.#stream = client!.request(headersOf(this.#request, route.tls !== undefined));
    } catch (error) {
      this.#session.retire();
      return this.onSessionEnd(new BlockhaulError('NETWORK', messageOf(error)));
    }
    this.#lastHeardAt = performance.now();
    const inflow = (this.#inflow = new Inflow(settings.throttle && new Throttle(settings.throttle), {
      room: () => exchange.room(),
      take: (bytes) => ((this.#lastHeardAt = performance.now()), exchange.onBody(bytes)),
      setFlowing: (isFlowing) => (isFlowing ? stream.resume() : stream.pause()),
    }));
    let hasEnded = false;
    const end = (): void => {
      if (hasEnded || this.#stream !== stream) return;
      hasEnded = true;
      inflow.afterBacklog(() => this.#onEnd(stream));
    };
    stream.on(
      'response',
      (headers, _flags, raw?: string[]) => this.#stream === stream && this.#onHead(stream, headOf(headers, raw)),
    );
    this.#watchPushes(stream);
    stream
      .on('end', end)
      .on('close', end)
      .on('error', () => {});
  }

  wake(): void {
    this.#inflow?.drain();
  }

  close(): void {
    if (this.#exchange) this.#break(new BlockhaulError('NETWORK', 'the connection was closed'), false);
    this.#isClosed = true;
    if (this.#ownsSession) this.#session.close();
  }

  onSessionEnd(error: BlockhaulError): void {
    this.#break(error, this.#session.hasServed && !this.#isAnswering && error.code === 'NETWORK');
  }

  watch(now: number): void {
    if (!this.#stream || this.#inflow!.isHeld) return void (this.#lastHeardAt = now);
    const { timeoutMs, firstByteMs = timeoutMs } = this.#session.settings;
    const limitMs = this.#isAnswering ? timeoutMs : firstByteMs;
    if (now - this.#lastHeardAt < limitMs) return;
    this.#session.retire();
    this.#break(new BlockhaulError('TIMEOUT', `the server was silent for ${formatDuration(limitMs / 1000)}`), false);
  }

  #onHead(stream: ClientHttp2Stream, head: Head): void {
    const now = performance.now();
    this.latencyMs = now - this.#lastHeardAt;
    this.#lastHeardAt = now;
    this.#isAnswering = this.#session.hasServed = true;
    refusalsInARow = 0;
    try {
      const framing = framingOf(head);
      this.#missing = typeof framing === 'number' ? framing : Infinity;
      this.#exchange!.onResponse(responseOf(head));
      for (const bytes of this.#early.splice(0)) this.#receive(stream, bytes);
      // A small body has come whole by now, and is spared the cost of a flowing stream.
      if (this.#hasEndOfStream) stream.read(0);
      else stream.on('data', (bytes: Buffer) => this.#receive(stream, bytes));
    } catch (error) {
      this.#break(networkError(error), false);
    }
  }

  #receive(stream: ClientHttp2Stream, bytes: Buffer): void {
    if (this.#stream !== stream) return;
    this.#missing -= bytes.length;
    this.#inflow!.push(bytes);
  }

  #watchPushes(stream: ClientHttp2Stream): void {
    const push = stream.push.bind(stream);
    stream.push = (bytes: Buffer | null): boolean => {
      if (this.#stream !== stream) return push(bytes);
      if (bytes && !this.#isAnswering) return this.#early.push(bytes) > 0;
      // Node ends a stream that was reset without an error code like one that is whole, but it closes it first.
      if (!bytes && !stream.closed && !stream.destroyed) this.#hasEndOfStream = true;
      return push(bytes);
    };
  }

  #onEnd(stream: ClientHttp2Stream): void {
    if (this.#stream !== stream) return;
    const isWhole = this.#missing === 0 || (this.#missing === Infinity && this.#hasEndOfStream && stream.readableEnded);
    if (this.#isAnswering && isWhole) return this.#release()?.onEnd();
    if (this.#isAnswering) {
      const early = new BlockhaulError('NETWORK', 'the server closed the stream in the middle of its answer');
      return this.#break(this.#missing < 0 ? protocolError('more bytes than it announced') : early, false);
    }
    const session = this.#session;
    const isRefused = stream.rstCode === REFUSED_STREAM;
    const isGone = session.client!.closed || session.client!.destroyed;
    // A GOAWAY refuses all the streams that were on their way, however many.
    const isStale = session.hasServed ? isRefused || isGone : isRefused && ++refusalsInARow <= MOST_REFUSALS_IN_A_ROW;
    const exchange = this.#release();
    if (isGone) session.retire();
    else if (isRefused) session.noteRefusal();
    this.#isClosed = true;
    exchange?.onBreak(
      new BlockhaulError('NETWORK', `the server ${isRefused ? 'refused' : 'closed'} the stream without an answer`),
      isStale,
    );
  }

  #break(error: BlockhaulError, isStale: boolean): void {
    const stream = this.#stream;
    const exchange = this.#release();
    this.#isClosed = true;
    // Node frees a stream only once it is read to its end.
    stream?.resume().close(CANCEL);
    exchange?.onBreak(error, isStale);
  }

  #release(): Exchange | undefined {
    const exchange = this.#exchange;
    this.#inflow?.stop();
    this.#exchange = this.#stream = this.#inflow = undefined;
    this.#session.streams.delete(this);
    this.#session.followStreams();
    return exchange;
  }
}
