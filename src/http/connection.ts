import type { Socket } from 'node:net';
import { BlockhaulError, protocolError } from '../common/errors.js';
import { formatDuration } from '../common/text.js';
import type { Connection, ConnectionSettings, Exchange } from '../engine/transport.js';
import { Inflow } from '../net/inflow.js';
import { networkError } from '../net/network-error.js';
import type { Route } from '../net/route.js';
import type { Head } from './head.js';
import { protocolOf } from './http2/alpn.js';
import { ResponseReader } from './response-reader.js';
import { responseOf } from './response.js';
import { SocketReader } from './socket-reader.js';

/** What is known of servers that speak nothing but HTTP/2. */
export interface Http2Detection {
  noteOnlyHttp2(route: Route): void;
  /** Whether a server that has hung up on HTTP/1.1 would take HTTP/2. It never rejects. */
  probe(route: Route, signal: AbortSignal): Promise<boolean>;
}

/** A SETTINGS frame (RFC 9113, 3.4). */
const beginsLikeHttp2 = (bytes: Buffer): boolean =>
  bytes.length >= 9 && bytes[0] === 0 && bytes[3] === 4 && bytes.readUInt32BE(5) === 0;

/** One kept-alive HTTP/1.1 connection. It dials at the first request, and answers come in the order of asking. */
export class HttpConnection implements Connection {
  readonly #route: Route;
  readonly #timeoutMs: number;
  readonly #firstByteMs: number;
  readonly #exchanges: Exchange[] = [];
  readonly #reader: ResponseReader;
  readonly #inflow: Inflow;
  readonly #detection: Http2Detection | undefined;
  #dialling: AbortController | undefined;
  #socket: Socket | undefined;
  #watchdog: NodeJS.Timeout | undefined;
  #unsent = '';
  #sentAt = 0;
  #lastHeardAt = 0;
  #head: Head | undefined;
  #hasServed = false;
  #isAnswering = false;
  #closedBy: BlockhaulError | undefined;
  /** From the latest request that found the connection idle to the first byte after it. */
  latencyMs = 0;

  constructor(route: Route, settings: ConnectionSettings, detection?: Http2Detection) {
    const { timeoutMs, firstByteMs = timeoutMs } = settings;
    this.#detection = detection;
    this.#route = route;
    this.#timeoutMs = timeoutMs;
    this.#firstByteMs = firstByteMs;
    this.#reader = new ResponseReader({
      onHead: (head) => this.#onHead(head),
      onBody: (bytes) => this.#exchanges[0]?.onBody(bytes),
      onEnd: () => this.#endExchange(this.#head!.isKeptAlive)?.onEnd(),
    });
    this.#inflow = new Inflow(settings, {
      room: () => this.#exchanges[0]?.room() ?? Infinity,
      take: (bytes) => this.#take(bytes),
      setFlowing: (isFlowing) => (isFlowing ? this.#socket?.resume() : this.#socket?.pause()),
    });
  }

  get isOpen(): boolean {
    return !this.#closedBy;
  }

  get isIdle(): boolean {
    return !this.#closedBy && this.#exchanges.length === 0;
  }

  send(request: string, exchange: Exchange): void {
    if (this.#closedBy) return exchange.onBreak(this.#closedBy, this.#hasServed);
    const wasIdle = this.#exchanges.push(exchange) === 1;
    if (wasIdle) this.#lastHeardAt = performance.now();
    const isFirstUnsent = this.#unsent === '';
    this.#unsent += request;
    if (!this.#socket) return void (this.#dialling ?? this.#dial());
    if (wasIdle) this.#watchdog!.ref();
    if (!this.#route.pipelineDepth) this.#flush();
    // The requests of a pipeline go in one write.
    else if (isFirstUnsent) process.nextTick(() => this.#flush());
  }

  /** The current exchange has room again. */
  wake(): void {
    this.#inflow.drain();
  }

  close(error: BlockhaulError = new BlockhaulError('NETWORK', 'the connection was closed')): void {
    if (this.#closedBy) return;
    this.#closedBy = error;
    clearInterval(this.#watchdog);
    this.#inflow.stop();
    if (this.#socket) this.#socket.destroy();
    else this.#dialling?.abort();
    this.#exchanges.splice(0).forEach((exchange, index) => {
      const isUntouched = index > 0 || (!this.#isAnswering && error.code === 'NETWORK');
      exchange.onBreak(error, this.#hasServed && isUntouched);
    });
  }

  async #dial(): Promise<void> {
    this.#dialling = new AbortController();
    this.#watchdog = setInterval(() => this.#watch(), Math.min(this.#timeoutMs / 4, 1_000));
    const reader = new SocketReader(this.#route, this.#inflow, () => this.#reader.bodyOffset);
    try {
      const socket = await reader.dial(this.#dialling.signal);
      if (this.#closedBy) return void socket.destroy();
      // The watchdog keeps the process alive while answers are due, which costs less to switch than a socket does.
      this.#socket = socket.unref();
      reader.follow(socket, (cause) => this.#onSocketEnd(cause));
      this.#flush();
    } catch (error) {
      if (/no.application.protocol/i.test(String((error as Error).cause))) this.#leaveToHttp2();
      else this.close(networkError(error));
    }
  }

  #leaveToHttp2(): void {
    const error = new BlockhaulError('PROTOCOL', 'the server speaks only HTTP/2. Leave out --http1.1', {
      retryable: false,
    });
    if (!this.#route.mayMultiplex) return this.close(error);
    this.#detection?.noteOnlyHttp2(this.#route);
    const exchanges = this.#exchanges.splice(0);
    this.close(error);
    for (const exchange of exchanges) exchange.onBreak(error, true);
  }

  #flush(): void {
    if (this.#closedBy || !this.#socket || this.#unsent === '') return;
    this.#socket.write(this.#unsent, 'latin1');
    this.#unsent = '';
    this.#sentAt = performance.now();
  }

  #take(bytes: Buffer): void {
    this.#lastHeardAt = performance.now();
    if (!this.#hasServed && !this.#isAnswering && beginsLikeHttp2(bytes)) return this.#leaveToHttp2();
    if (!this.#isAnswering) this.latencyMs = this.#lastHeardAt - this.#sentAt;
    this.#isAnswering = this.#exchanges.length > 0;
    try {
      this.#reader.feed(bytes);
    } catch (error) {
      this.close(networkError(error));
    }
  }

  #onHead(head: Head): void {
    const exchange = this.#exchanges[0];
    if (!exchange) throw protocolError('an answer that was not asked for');
    this.#head = head;
    this.#isAnswering = true;
    exchange.onResponse(responseOf(head));
  }

  #endExchange(isKeptAlive: boolean): Exchange | undefined {
    const exchange = this.#exchanges.shift();
    this.#hasServed = true;
    this.#isAnswering = false;
    if (!isKeptAlive) this.close();
    else if (this.#exchanges.length === 0) this.#watchdog!.unref();
    return exchange;
  }

  #onSocketEnd(cause: 'end' | 'close' | BlockhaulError): void {
    const socket = this.#socket;
    if (this.#closedBy || !socket) return;
    if (cause === 'end') this.#reader.end();
    const when = this.#isAnswering ? 'in the middle of its answer' : 'without an answer';
    const error =
      typeof cause === 'string' ? new BlockhaulError('NETWORK', `the server closed the connection ${when}`) : cause;
    if (error.code === 'NETWORK' && this.#mayWantHttp2(socket)) void this.#probe(socket, error);
    else this.close(error);
  }

  /** Some servers of HTTP/2 alone finish the handshake with no protocol chosen, and hang up in place of an alert. */
  #mayWantHttp2(socket: Socket): boolean {
    const { tls, mayMultiplex } = this.#route;
    const isUnanswered = !this.#hasServed && !this.#isAnswering;
    return isUnanswered && tls !== undefined && mayMultiplex === true && protocolOf(socket) === undefined;
  }

  async #probe(socket: Socket, error: BlockhaulError): Promise<void> {
    socket.destroy();
    this.#socket = undefined;
    this.#dialling = new AbortController();
    this.#lastHeardAt = performance.now();
    const speaksHttp2 = await this.#detection?.probe(this.#route, this.#dialling.signal);
    if (speaksHttp2) this.#leaveToHttp2();
    else this.close(error);
  }

  #watch(): void {
    const now = performance.now();
    if (this.#exchanges.length === 0 || this.#inflow.isHeld) this.#lastHeardAt = now;
    const limitMs = this.#socket && !this.#isAnswering ? this.#firstByteMs : this.#timeoutMs;
    if (now - this.#lastHeardAt < limitMs) return;
    // Timers run before reads: after a long block of this thread, the bytes may be waiting unread.
    setImmediate(() => {
      if (performance.now() - this.#lastHeardAt < limitMs) return;
      const what = this.#socket ? 'the server was silent for' : 'no connection was made in';
      this.close(new BlockhaulError('TIMEOUT', `${what} ${formatDuration(limitMs / 1000)}`));
    });
  }
}
