// What a block worker is asked and what it answers. All of it is plain data that crosses threads.
import type { Failure } from '../../common/errors.js';
import type { Content, Identity } from '../../http/content.js';
import type { Head } from '../../http/head.js';
import type { SpanTarget } from './span-writer.js';

export interface Outcome {
  head?: Head | undefined;
  failure?: Failure | undefined;
  /** The failure is that of a kept connection which the server had closed. */
  isStale?: boolean;
  /** The connection can take another request. */
  isReusable: boolean;
  latencyMs: number;
}

export interface AskOrder {
  /** A body up to this size is returned. */
  gatherBytes: number;
  /** Keep an answer that is not a whole small file waiting, so that `receive` can write it. */
  mayHold: boolean;
  /** Only the file's bytes before this offset are wanted: a longer body is returned in part. */
  upTo?: number | undefined;
}

export interface AskOutcome extends Outcome {
  content?: Content | undefined;
  body?: Uint8Array;
  isHeld?: boolean;
}

export interface SpanOrder extends SpanTarget {
  identity: Identity;
  /** The span is the whole file as one block, so an answer from its start will do. */
  isOneStream: boolean;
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
  | 'write-failed';

export interface SpanOutcome extends Outcome {
  ending: SpanEnding;
}
