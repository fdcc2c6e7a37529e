// What a block worker is asked and what it answers. All of it is plain data that crosses threads.
import type { Failure } from '../../common/errors.js';
import type { Version } from '../../plan/version.js';
import type { Algorithm } from '../../store/checksum.js';
import type { FileResponse } from '../transport.js';
import type { Narrowing } from './narrowed-exchange.js';
import type { SpanTarget } from './span-exchange.js';

export interface ExchangeOutcome {
  response?: FileResponse | undefined;
  failure?: Failure | undefined;
  /** The failure is that of a kept connection which the server had closed. */
  isStale?: boolean;
  /** The connection can take another request. */
  isReusable: boolean;
  latencyMs: number;
}

export interface BufferOrder {
  narrowing?: Narrowing | undefined;
  /** A body up to this size is returned. */
  gatherBytes: number;
  /** Keep an answer that is not a whole small file waiting, so that `receive` can write it. */
  mayHold: boolean;
  /** Only the file's bytes before this offset are wanted: a longer body is returned in part. */
  upTo?: number | undefined;
}

export interface BufferOutcome extends ExchangeOutcome {
  body?: Uint8Array;
  isHeld?: boolean;
  /** How a body that is held begins, if it is labelled as a web page. */
  beginning?: Uint8Array | undefined;
}

export interface SpanOrder extends SpanTarget {
  narrowing?: Narrowing | undefined;
  version: Version;
  /** The span is the whole file as one block, so an answer from its start will do. */
  isOneStream: boolean;
  /** For a span that covers the whole file: hash the bytes as they pass. */
  hash?: Algorithm | undefined;
}

export type SpanEnding =
  /** The answer ended, or the span did. The cell tells how far it got. */
  | 'ended'
  /** The answer ended, and with it the file. */
  | 'end-of-file'
  /** The head did not fit the file; nothing was written. */
  | 'rejected'
  /** The bytes before the span were not the ones written earlier. */
  | 'differs'
  /** The body was longer than its head said, so what was written cannot be trusted. */
  | 'overran'
  | 'broken'
  /** The store takes bytes only at its end. */
  | 'cannot-seek'
  | 'write-failed';

export interface SpanOutcome extends ExchangeOutcome {
  ending: SpanEnding;
  /** The digest that the order asked for, if the span brought the file to its end. */
  digest?: string | undefined;
}
