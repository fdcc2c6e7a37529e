import { BlockhaulError } from '../../common/errors.js';
import { formatDuration } from '../../common/text.js';
import type { Connection, ConnectionSettings, Exchange } from '../../engine/transport.js';
import { networkError } from '../../net/network-error.js';
import type { Head } from '../head.js';
import { responseOf } from '../response.js';
import { UnreadBody } from './unread-body.js';
import type { Http2Client } from './client.js';
import { Code, nameIn } from './frames.js';
import type { StreamListener, StreamState } from './stream-state.js';

export const closedByUs = (): BlockhaulError => new BlockhaulError('NETWORK', 'the connection was closed');

/** What a stream needs of the session that carries it. */
export interface StreamHost {
  readonly client: Http2Client;
  readonly isRetired: boolean;
  readonly hasServed: boolean;
  readonly closedBy: BlockhaulError | undefined;
  /** When the bytes that are being read came. */
  readonly heardAt: number;
  /** Calls `begin` as soon as the server allows another stream. */
  add(stream: Http2Stream): void;
  remove(stream: Http2Stream): void;
  /** Calls `wake` now and then, for as long as the stream is held. */
  hold(stream: Http2Stream): void;
  noteProgress(): void;
  /** Returns whether asking again is no retry. */
  noteUnanswered(isRefused: boolean): boolean;
  /** Its owner has closed a stream. */
  noteClosed(): void;
  retire(): void;
}

/** Requests on an HTTP/2 socket, one after another. A request is the same text as for HTTP/1.1. */
export class Http2Stream implements Connection, StreamListener {
  readonly #host: StreamHost;
  #request = '';
  #exchange: Exchange | undefined;
  /** Requests that were sent before the current one had ended. */
  #later: [request: string, exchange: Exchange][] | undefined;
  #state: StreamState | undefined;
  #backlog: UnreadBody | undefined;
  /** How the response has ended, while the backlog is still to be passed on. */
  #ending: 'whole' | BlockhaulError | undefined;
  #lastHeardAt = 0;
  /** The latest time at which the silence was our own doing. */
  #excusedAt = 0;
  #isDraining = false;
  #isClosed = false;
  /** From the request to its head. */
  latencyMs = 0;
  /** Its place among the streams of its session. */
  index = -1;

  constructor(host: StreamHost) {
    this.#host = host;
  }

  get isOpen(): boolean {
    return !this.#isClosed && !this.#host.isRetired;
  }

  get isIdle(): boolean {
    return this.isOpen && !this.#exchange;
  }

  get isAnswering(): boolean {
    return this.#state?.hasHead === true;
  }

  get isHeld(): boolean {
    return this.#backlog !== undefined;
  }

  send(request: string, exchange: Exchange): void {
    const host = this.#host;
    if (!this.isOpen) return exchange.onBreak(host.closedBy ?? closedByUs(), host.hasServed);
    if (this.#exchange) return void (this.#later ??= []).push([request, exchange]);
    this.#request = request;
    this.#exchange = exchange;
    this.#lastHeardAt = performance.now();
    host.add(this);
  }

  /** `wasQueued`: time has passed since `send`. */
  begin(wasQueued: boolean): void {
    if (wasQueued) this.#lastHeardAt = performance.now();
    this.#state = this.#host.client.request(this.#request, this);
  }

  wake(): void {
    const backlog = this.#backlog;
    if (!backlog || this.#isDraining) return;
    this.#isDraining = true;
    try {
      for (let room; this.#backlog && backlog.length > 0 && (room = this.#exchange!.room()) > 0;)
        this.#pass(backlog.shift(room));
    } catch (error) {
      this.abort(networkError(error), false);
    }
    this.#isDraining = false;
    if (!this.#backlog || backlog.length > 0) return;
    this.#backlog = undefined;
    this.#lastHeardAt = performance.now();
    if (this.#ending) this.#finish(this.#ending);
  }

  close(): void {
    if (this.#exchange) this.abort(closedByUs(), false);
    this.#isClosed = true;
    this.#host.noteClosed();
  }

  /** Breaks the exchange now, and drops what has not been passed on. */
  abort(error: BlockhaulError, isStale: boolean): void {
    this.#isClosed = true;
    if (this.#state) this.#host.client.cancel(this.#state);
    this.#release()?.onBreak(error, isStale);
    if (this.#later) this.#sendLater();
  }

  /** The socket is gone, but what has arrived is still passed on. `isStale` holds if the response has not begun. */
  onSocketEnd(error: BlockhaulError, isStale: boolean): void {
    if (!this.#state?.hasHead) this.abort(error, isStale);
    else this.#finish(this.#ending ?? (this.#state.missing === 0 ? 'whole' : error));
  }

  /** `isPaused`: the socket is not being read, so silence is not the server's. */
  watch(now: number, isPaused: boolean, { timeoutMs, firstByteMs = timeoutMs }: ConnectionSettings): void {
    if (isPaused || this.#backlog) return void (this.#excusedAt = now);
    const limitMs = this.isAnswering ? timeoutMs : firstByteMs;
    if (now - Math.max(this.#lastHeardAt, this.#excusedAt) < limitMs) return;
    this.#host.retire();
    this.abort(new BlockhaulError('TIMEOUT', `the server was silent for ${formatDuration(limitMs / 1000)}`), false);
  }

  onHead(head: Head): void {
    const host = this.#host;
    this.latencyMs = host.heardAt - this.#lastHeardAt;
    this.#lastHeardAt = host.heardAt;
    host.noteProgress();
    try {
      this.#exchange!.onResponse(responseOf(head));
    } catch (error) {
      this.abort(networkError(error), false);
    }
  }

  onData(bytes: Buffer): void {
    this.#lastHeardAt = this.#host.heardAt;
    this.#host.noteProgress();
    if (this.#backlog) return this.#backlog.push(bytes);
    try {
      for (let room; (room = this.#exchange!.room()) > 0; bytes = bytes.subarray(room)) {
        if (room >= bytes.length) return this.#pass(bytes);
        this.#pass(bytes.subarray(0, room));
        if (this.#isClosed) return;
      }
    } catch (error) {
      return this.abort(networkError(error), false);
    }
    (this.#backlog = new UnreadBody()).push(bytes);
    this.#host.hold(this);
  }

  onEnd(): void {
    this.#finish('whole');
  }

  onError(error: BlockhaulError): void {
    this.#finish(error);
  }

  onUnanswered(code: number): void {
    const isRefused = code === Code.REFUSED_STREAM;
    const what = isRefused ? 'refused the stream' : `closed the stream (${nameIn(Code, code)})`;
    const isStale = this.#host.noteUnanswered(isRefused);
    this.abort(new BlockhaulError('NETWORK', `the server ${what} without an answer`), isStale);
  }

  #pass(bytes: Buffer): void {
    const state = this.#state!;
    this.#exchange!.onBody(bytes);
    this.#host.client.consume(state, bytes.length, !this.#isDraining);
  }

  #finish(ending: 'whole' | BlockhaulError): void {
    if (this.#backlog) return void (this.#ending = ending);
    if (ending !== 'whole') return this.abort(ending, false);
    const exchange = this.#release();
    if (this.#later) this.#sendLater();
    exchange?.onEnd();
  }

  #sendLater(): void {
    const later = this.#later!;
    this.#later = undefined;
    for (const [request, exchange] of later) this.send(request, exchange);
  }

  #release(): Exchange | undefined {
    const exchange = this.#exchange;
    this.#exchange = this.#state = this.#backlog = this.#ending = undefined;
    this.#host.remove(this);
    return exchange;
  }
}
