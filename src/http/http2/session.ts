import type { Socket } from 'node:net';
import { BlockhaulError } from '../../common/errors.js';
import { formatDuration } from '../../common/text.js';
import type { ConnectionSettings, Multiplexer } from '../../engine/transport.js';
import { Inflow } from '../../net/inflow.js';
import { networkError } from '../../net/network-error.js';
import type { Route } from '../../net/route.js';
import { SocketReader } from '../socket-reader.js';
import { offeringHttp2, protocolOf } from './alpn.js';
import { Http2Client, type ClientListener } from './client.js';
import { NotHttp2 } from './frames.js';
import { FIRST_STREAM_WINDOW, MOST_STREAM_WINDOW, MOST_STREAMS, MOST_UNSENT_BYTES } from './limits.js';
import { Liveness } from './liveness.js';
import { StreamSet } from './stream-set.js';
import { closedByUs, Http2Stream, type StreamHost } from './stream.js';

const WATCH_EVERY_MS = 250;
/** A server that answers over HTTP/1.1, and on no stream in this time, is broken. */
const UNPROVEN_MS = 5_000;
/** A server that refuses every stream would be asked for ever. */
const MOST_REFUSALS_IN_A_ROW = 64;
let refusalsInARow = 0;

/** One HTTP/2 socket. */
export class Http2Session implements Multiplexer, StreamHost, ClientListener {
  readonly client: Http2Client;
  closedBy: BlockhaulError | undefined;
  fault: string | undefined;
  hasServed = false;
  heardAt = 0;
  /** If the server turns out not to speak HTTP/2, asking again is no retry. */
  mayFallBack = false;
  readonly #settings: ConnectionSettings;
  readonly #onChange: () => void;
  readonly #isShared: boolean;
  readonly #streams = new StreamSet();
  readonly #liveness = new Liveness();
  readonly #inflow: Inflow;
  readonly #reader: SocketReader;
  readonly #dialling = new AbortController();
  readonly #watchdog: NodeJS.Timeout;
  readonly #beganAt = performance.now();
  #idleAt = this.#beganAt;
  #watchedAt = this.#beganAt;
  /** When our SETTINGS or PING went out, until it is acknowledged. */
  #probedAt: number | undefined;
  #socket: Socket | undefined;
  /** The server's settings have come. */
  #isUp = false;
  #most = MOST_STREAMS;

  /** `alone`: it is for one request at a time, and `onChange` also tells of the first response. */
  constructor(route: Route, settings: ConnectionSettings, use: 'shared' | 'alone', onChange: () => void) {
    this.#isShared = use === 'shared';
    this.#settings = settings;
    this.#onChange = onChange;
    const streamWindow = this.#isShared ? FIRST_STREAM_WINDOW : MOST_STREAM_WINDOW;
    this.client = new Http2Client(this, { isSecure: route.tls !== undefined, streamWindow });
    this.#inflow = new Inflow(settings, {
      room: () => Infinity,
      take: (bytes) => this.#take(bytes),
      setFlowing: (isFlowing) => (isFlowing ? this.#socket?.resume() : this.#socket?.pause()),
    });
    this.#reader = new SocketReader(offeringHttp2(route), this.#inflow);
    // Timers run before reads: after a long block of this thread, the bytes may be waiting unread.
    const watch = (): void => void setImmediate(() => this.#watch());
    this.#watchdog = setInterval(watch, Math.min(settings.timeoutMs / 4, WATCH_EVERY_MS));
    this.#dial(route).catch((error: unknown) => this.#end(networkError(error)));
  }

  get capacity(): number {
    return Math.min(this.#most, this.client.streamLimit);
  }

  get isRetired(): boolean {
    return this.#most === 0;
  }

  stream(): Http2Stream {
    return new Http2Stream(this);
  }

  retire(): void {
    this.#limitTo(0);
  }

  close(): void {
    const error = closedByUs();
    this.#shutDown(error);
    for (const stream of this.#streams.all.slice()) stream.abort(error, this.hasServed && !stream.isAnswering);
  }

  add(stream: Http2Stream): void {
    if (this.#streams.all.length === 0) this.#socket?.ref();
    this.#streams.add(stream, this.client);
    if (this.client.isDraining) this.retire();
  }

  remove(stream: Http2Stream): void {
    this.#streams.remove(stream);
    // An idle socket does not keep the process alive.
    if (this.#streams.all.length === 0 && this.#isUp) this.#socket?.unref();
  }

  hold(stream: Http2Stream): void {
    this.#streams.hold(stream);
  }

  noteProgress(): void {
    refusalsInARow = 0;
    this.#liveness.progressed();
    if (this.hasServed) return;
    this.hasServed = true;
    if (!this.#isShared) this.#onChange();
  }

  noteUnanswered(isRefused: boolean): boolean {
    const { isDraining } = this.client;
    if (isRefused && !isDraining) {
      // The server takes fewer streams than it said.
      const others = this.#streams.all.length - 1;
      if (others === 0 && !this.hasServed) this.fault ??= 'the server refuses its streams';
      this.#limitTo(others);
    }
    // A GOAWAY refuses all the streams that were on their way, however many.
    return this.hasServed ? isRefused || isDraining : isRefused && ++refusalsInARow <= MOST_REFUSALS_IN_A_ROW;
  }

  noteClosed(): void {
    if (!this.#isShared) this.close();
  }

  onOutput(): void {
    process.nextTick(() => this.#flush());
  }

  onSettings(): void {
    this.#isUp = true;
    this.#watchdog.unref();
    if (this.#streams.all.length === 0) this.#socket?.unref();
    this.#streams.beginQueued(this.client);
    this.#onChange();
  }

  onAcknowledged(): void {
    if (this.#probedAt !== undefined) this.#liveness.measured(this.heardAt - this.#probedAt);
    this.#probedAt = undefined;
  }

  onDraining(): void {
    this.retire();
  }

  #limitTo(most: number): void {
    if (most >= this.#most) return;
    this.#most = most;
    queueMicrotask(() => this.#onChange());
  }

  async #dial(route: Route): Promise<void> {
    const socket = await this.#reader.dial(this.#dialling.signal);
    if (this.closedBy) return void socket.destroy();
    if (route.tls && protocolOf(socket) !== 'h2') {
      socket.destroy();
      throw new NotHttp2('the server does not offer HTTP/2');
    }
    this.#socket = socket;
    this.#probedAt = performance.now();
    this.#reader.follow(socket, (cause) => {
      const when = this.#streams.isAnswering ? 'in the middle of its answer' : 'without an answer';
      this.#end(
        typeof cause === 'string' ? new BlockhaulError('NETWORK', `the server closed the connection ${when}`) : cause,
      );
    });
    this.#flush();
  }

  #take(bytes: Buffer): void {
    this.heardAt = performance.now();
    this.#liveness.heard();
    try {
      this.client.feed(bytes);
      this.#streams.beginQueued(this.client);
      if (this.client.isDraining) this.retire();
    } catch (error) {
      this.#end(networkError(error));
    }
  }

  #flush(): void {
    const socket = this.#socket;
    if (!socket || this.closedBy) return;
    // A stream that was cancelled may have left its place to another.
    this.#streams.beginQueued(this.client);
    const output = this.client.takeOutput();
    if (output !== '') socket.write(output, 'latin1');
    if (socket.writableLength > MOST_UNSENT_BYTES)
      this.#end(new BlockhaulError('PROTOCOL', 'the server does not read what it is sent'));
  }

  #watch(): void {
    this.#reader.flush();
    if (this.closedBy) return;
    const now = performance.now();
    const { timeoutMs } = this.#settings;
    if (!this.#isUp && now - this.#beganAt > timeoutMs)
      return this.#end(new BlockhaulError('TIMEOUT', `no connection was made in ${formatDuration(timeoutMs / 1000)}`));
    const isPaused = this.#inflow.isHeld;
    if (this.#isUp && (this.#streams.all.length === 0 || isPaused)) this.#idleAt = now;
    if (this.#isShared && !this.hasServed && now - this.#idleAt > Math.min(UNPROVEN_MS, timeoutMs / 2))
      return this.#end(new BlockhaulError('NETWORK', 'the server does not answer over HTTP/2'));
    this.client.forgetIdleFrames();
    this.#checkLiveness(now, isPaused);
    for (const stream of this.#streams.all.slice()) stream.watch(now, isPaused || !this.#isUp, this.#settings);
  }

  #checkLiveness(now: number, isPaused: boolean): void {
    // Time in which this thread was blocked is not the server's silence.
    const elapsedMs = Math.min(now - this.#watchedAt, 2 * WATCH_EVERY_MS);
    this.#watchedAt = now;
    // A server that is too busy for PING gets the usual time on the next socket, since that has not served yet.
    const step = this.#liveness.advance(elapsedMs, this.hasServed && !isPaused && this.#streams.isWaiting);
    if (step === 'dead') return this.#end(new BlockhaulError('NETWORK', 'the server stopped answering, even to PING'));
    if (step !== 'ping') return;
    this.#probedAt = now;
    this.client.ping();
  }

  /** The socket has ended, or is of no more use. */
  #end(error: BlockhaulError): void {
    if (this.closedBy) return;
    // A server may well close a spare socket that it was never asked on.
    const wasSpare = this.#isShared && this.#isUp && this.#streams.all.length === 0;
    const isOverLimit = error.code === 'LIMIT_EXCEEDED';
    if (!(this.hasServed || wasSpare) || error.code === 'PROTOCOL' || isOverLimit) this.fault ??= error.message;
    this.#shutDown(error);
    const isStale = error instanceof NotHttp2 ? this.mayFallBack : this.hasServed && error.code === 'NETWORK';
    // One response that passes a limit must not fail the others for good.
    const told = isOverLimit && this.#isShared ? new BlockhaulError('PROTOCOL', error.message) : error;
    for (const stream of this.#streams.all.slice()) stream.onSocketEnd(told, isStale);
    this.#onChange();
  }

  #shutDown(error: BlockhaulError): void {
    if (this.closedBy) return;
    this.closedBy = error;
    this.#most = 0;
    clearInterval(this.#watchdog);
    this.#inflow.stop();
    this.client.close(error);
    if (this.#socket?.writable) this.#socket.write(this.client.takeOutput(), 'latin1');
    if (this.#socket) this.#socket.destroy();
    else this.#dialling.abort();
  }
}
