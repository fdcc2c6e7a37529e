// What a block worker runs on its socket. Status codes and headers stay below this line.
import type { BlockhaulError, Failure } from '../common/errors.js';
import type { InflowSettings } from '../net/inflow.js';
import type { Route } from '../net/route.js';
import type { Content } from '../plan/version.js';

/** The bytes from `start` up to, but without, `end`; without `end`, all that follow. */
export interface ByteRange {
  start: number;
  end?: number | undefined;
}

/** Why a response has no bytes of the file. */
export interface Verdict {
  /** `throttled`: this client asks too much. `busy`: the server has too much to do. */
  kind: 'redirect' | 'throttled' | 'busy' | 'range-refused' | 'range-garbled' | 'unauthorized' | 'forbidden' | 'failed';
  /** For the user, should it stay so. Its message is a clause about the source. */
  failure: Failure;
  /** A signed URL that has run out could be the cause. */
  mayBeExpiry: boolean;
  retryAfterMs: number | undefined;
  /** The file's size, where a range was refused for lying past it. */
  size: number | undefined;
}

/** It has either `content` or a `verdict`. It is plain data, which crosses threads. */
export interface FileResponse<Head = unknown> {
  content: Content | undefined;
  verdict: Verdict | undefined;
  /** In the transport's own terms, for the source alone. */
  head: Head;
}

/** One request and its response. It gets `onEnd` or `onBreak`, once. */
export interface Exchange {
  /** How many bytes it can take now. With 0 the socket waits. */
  room(): number;
  onResponse(response: FileResponse): void;
  /** The bytes are valid only during the call. */
  onBody(bytes: Buffer): void;
  onEnd(): void;
  /** `isStale`: a kept connection closed before any byte of this response, so asking again is no retry. */
  onBreak(error: BlockhaulError, isStale: boolean): void;
}

/** One socket. It dials at the first request. */
export interface Connection {
  readonly isOpen: boolean;
  /** It is open, and has no response to come. */
  readonly isIdle: boolean;
  /** From the latest request that found it idle to the first byte after that. */
  readonly latencyMs: number;
  /** `request` is what the source's endpoint made. */
  send(request: unknown, exchange: Exchange): void;
  /** The current exchange has room again. */
  wake(): void;
  close(): void;
}

/** What an exchange may ask of the connection that it runs on. */
export type ExchangeSocket = Pick<Connection, 'isOpen' | 'latencyMs' | 'wake' | 'close'>;

export interface ConnectionSettings extends InflowSettings {
  timeoutMs: number;
  /** In place of `timeoutMs`, from a request to the beginning of its response. */
  firstByteMs?: number | undefined;
}

/** One socket that carries many requests at once. It dials when it is made. */
export interface Multiplexer {
  /** How many streams may be open. 0 before the socket is up, and once it takes no more. */
  readonly capacity: number;
  /** Why the server is better not asked this way again. */
  readonly fault: string | undefined;
  /** Closing it ends that stream alone. */
  stream(): Connection;
  /** Takes no more streams. */
  retire(): void;
  close(): void;
}

export interface Transport {
  connect(route: Route, settings: ConnectionSettings): Connection;
  /** For routes that `mayMultiplex`. `onChange` tells of a new capacity. */
  multiplex?(route: Route, settings: ConnectionSettings, onChange: () => void): Multiplexer;
  /** A request, or the head of a response, for the trace: with every secret masked. */
  describe(message: unknown): Record<string, unknown>;
  /** A form of a response's head that costs less to send to another thread, and the way back. */
  packHead?(head: unknown): unknown;
  unpackHead?(packed: unknown): unknown;
}

/** By the name that a route gives. */
export type Transports = Readonly<Record<string, Transport>>;
