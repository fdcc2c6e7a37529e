import type { ClientHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { BlockhaulError } from '../common/errors.js';
import { formatDuration } from '../common/text.js';
import { KiB, MiB } from '../common/units.js';
import type { ConnectionSettings, Multiplexer } from '../engine/transport.js';
import { dial } from '../net/dial.js';
import { networkError } from '../net/network-error.js';
import type { Route } from '../net/route.js';
import { Http2Stream } from './http2-stream.js';

const SOCKET_WINDOW = 16 * MiB;
/** Bounds what a stream that is given up has wasted. One that has the socket to itself gets the whole window. */
const SHARED_STREAM_WINDOW = 256 * KiB;
const MOST_STREAMS = 100;
/** A server that answers over HTTP/1.1, and on no stream in this time, is broken. */
const UNPROVEN_MS = 5_000;

/** One HTTP/2 socket (RFC 9113). */
export class Http2Session implements Multiplexer {
  readonly settings: ConnectionSettings;
  readonly route: Route;
  /** Those with a request under way. */
  readonly streams = new Set<Http2Stream>();
  /** Undefined until the server's settings have come. */
  client: ClientHttp2Session | undefined;
  closedBy: BlockhaulError | undefined;
  hasServed = false;
  fault: string | undefined;
  readonly #onChange: () => void;
  readonly #isShared: boolean;
  readonly #dialling = new AbortController();
  readonly #watchdog: NodeJS.Timeout;
  readonly #beganAt = performance.now();
  #idleAt = this.#beganAt;
  #socket: Socket | undefined;
  #most = MOST_STREAMS;
  #serversLimit = 0;

  /** `alone`: it is for one request at a time. */
  constructor(route: Route, settings: ConnectionSettings, use: 'shared' | 'alone', onChange: () => void) {
    this.#isShared = use === 'shared';
    this.route = route;
    this.settings = settings;
    this.#onChange = onChange;
    this.#watchdog = setInterval(() => this.#watch(), Math.min(settings.timeoutMs / 4, 1_000));
    this.#dial().catch((error: unknown) => this.#end(networkError(error)));
  }

  get capacity(): number {
    return Math.min(this.#most, this.#serversLimit);
  }

  get isRetired(): boolean {
    return this.#most === 0;
  }

  stream(): Http2Stream {
    return new Http2Stream(this, !this.#isShared);
  }

  retire(): void {
    this.#limitTo(0);
  }

  /** The server has refused a stream, so it takes fewer than it said. */
  noteRefusal(): void {
    if (this.streams.size === 0 && !this.hasServed) this.fault ??= 'the server refuses its streams';
    this.#limitTo(this.streams.size);
  }

  /** An idle socket does not keep the process alive. */
  followStreams(): void {
    if (this.streams.size === 0) this.client?.unref();
    else if (this.streams.size === 1) this.client?.ref();
  }

  close(error: BlockhaulError = new BlockhaulError('NETWORK', 'the connection was closed')): void {
    if (this.closedBy) return;
    this.closedBy = error;
    this.#most = 0;
    clearInterval(this.#watchdog);
    for (const stream of this.streams) stream.onSessionEnd(error);
    this.client?.destroy();
    if (this.#socket) this.#socket.destroy();
    else this.#dialling.abort();
  }

  #limitTo(most: number): void {
    if (most >= this.#most) return;
    this.#most = most;
    queueMicrotask(() => this.#onChange());
  }

  #end(error: BlockhaulError): void {
    if (this.closedBy) return;
    // A server may well close a spare socket that it was never asked on.
    const wasSpare = this.#isShared && this.client !== undefined && this.streams.size === 0;
    if (!(this.hasServed || wasSpare) || error.code === 'PROTOCOL') this.fault ??= error.message;
    this.close(error);
    this.#onChange();
  }

  async #dial(): Promise<void> {
    const { tls } = this.route;
    const route = tls ? { ...this.route, tls: { ...tls, protocols: ['h2', 'http/1.1'] } } : this.route;
    const [socket, http2] = await Promise.all([dial(route, this.#dialling.signal), import('node:http2')]);
    if (this.closedBy) return void socket.destroy();
    this.#socket = socket;
    if (tls && (socket as TLSSocket).alpnProtocol !== 'h2')
      throw new BlockhaulError('PROTOCOL', 'the server does not offer HTTP/2');
    const client = http2.connect(route.key, {
      createConnection: () => socket,
      settings: { enablePush: false, initialWindowSize: this.#isShared ? SHARED_STREAM_WINDOW : SOCKET_WINDOW },
      // In megabytes. What paused streams have received counts against it.
      maxSessionMemory: 128,
      maxHeaderListPairs: 2_000,
    });
    client.on('error', (error: NodeJS.ErrnoException) => {
      const isProtocol = error.code?.startsWith('ERR_HTTP2');
      this.#end(
        isProtocol
          ? new BlockhaulError('PROTOCOL', `HTTP/2 failed (${error.message})`, { retryable: true })
          : networkError(error),
      );
    });
    client.on('close', () => {
      // Streams that are paused may still have their last bytes to pass on.
      if (this.streams.size > 0 && this.hasServed) this.retire();
      else this.#end(new BlockhaulError('NETWORK', 'the server closed the connection without an answer'));
    });
    client.on('goaway', () => this.retire());
    client.on('remoteSettings', ({ maxConcurrentStreams = Infinity }) => {
      if (client.destroyed || this.closedBy) return;
      this.#serversLimit = maxConcurrentStreams;
      if (!this.client) {
        this.client = client;
        this.#watchdog.unref();
        client.setLocalWindowSize(SOCKET_WINDOW);
        for (const stream of this.streams) stream.begin();
        this.followStreams();
      }
      this.#onChange();
    });
  }

  #watch(): void {
    const now = performance.now();
    const { timeoutMs } = this.settings;
    if (!this.client && now - this.#beganAt > timeoutMs)
      return this.#end(new BlockhaulError('TIMEOUT', `no connection was made in ${formatDuration(timeoutMs / 1000)}`));
    if (this.client && this.streams.size === 0) this.#idleAt = now;
    if (this.#isShared && !this.hasServed && now - this.#idleAt > Math.min(UNPROVEN_MS, timeoutMs / 2))
      return this.#end(new BlockhaulError('NETWORK', 'the server does not answer over HTTP/2'));
    // Timers run before reads: after a long block of this thread, the bytes may be waiting unread.
    setImmediate(() => this.streams.forEach((stream) => stream.watch(performance.now())));
  }
}
