// What a block worker is asked and what it answers. All of it is plain data that crosses threads.
import type { Failure } from '../../common/errors.js';
import type { Route } from '../../net/route.js';
import type { Layout } from '../../plan/layout.js';
import type { Version } from '../../plan/version.js';
import type { StoreSpec } from '../../store/block-io.js';
import type { Algorithm } from '../../store/checksum.js';
import type { DraftPlace, PublishOrder } from '../../store/drafts/draft.js';
import type { ConnectionSettings, FileResponse } from '../transport.js';
import type { Narrowing } from './narrowed-exchange.js';

/**
 * What the coordinator asks of the block workers on one thread. An order with an `id` gets one report under that id.
 * A `ticket` is the id of an earlier `request` or `fetch`.
 */
export interface Orders {
  open(worker: number, setup: BlockWorkerSetup): void;
  request(id: number, worker: number, request: unknown, order: RequestOrder): void;
  fetch(id: number, worker: number, request: unknown, order: SpanOrder): void;
  /** Goes on with a held response as a span. */
  receive(id: number, ticket: number, order: SpanOrder): void;
  publish(id: number, ticket: number, order: PublishOrder): void;
  /** Cuts a draft into files, and publishes each. The report has a `Publication` for each part. */
  unpack(id: number, ticket: number, order: UnpackOrder): void;
  /** Whether a whole draft has the same bytes as a file. */
  compare(id: number, ticket: number, file: string): void;
  /** Ends an exchange, and discards its draft. */
  drop(id: number, ticket: number): void;
  /** Has the requests that are not yet sent answered as stale. */
  recall(worker: number): void;
  close(id: number, worker: number): void;
}

export interface Reports {
  /** `transport` is the name of the one that made the response. */
  answered(id: number, answer: Answer, transport: string): void;
  replied(id: number, value: unknown): void;
  /** How far a held body has come on its way into a draft. */
  streamed(ticket: number, bytes: number, state: Streaming): void;
  /** A socket with streams has another capacity, or a fault. */
  changed(worker: number, capacity: number, fault: string | undefined): void;
}

export type Streaming = 'running' | 'whole' | 'broken';

export interface BlockWorkerSetup {
  route: Route;
  settings: ConnectionSettings;
  /** Its socket carries many requests at once, as streams. */
  isMultiplexed: boolean;
}

export interface ExchangeOutcome {
  response?: FileResponse | undefined;
  failure?: Failure | undefined;
  /** The request was not sent, or went to a kept connection that the server had closed. */
  isStale?: boolean;
  /** The connection can take another request. */
  isReusable: boolean;
  latencyMs: number;
}

export interface DraftOrder extends DraftPlace {
  /** A long body goes on into the draft while its response is being judged. Otherwise it waits. */
  mayStream: boolean;
  /** What such a body is hashed with as it passes. */
  algorithm: Algorithm | undefined;
}

/** One file in the body of a bundle. Its path begins with its folder. */
export interface BundlePart
  extends Pick<DraftPlace, 'folder' | 'isStaged'>, Pick<PublishOrder, 'file' | 'modifiedMs' | 'mode'> {
  length: number;
}

/** The parts lie back to back. None replaces a file. */
export interface UnpackOrder {
  crc32: number;
  fsync: boolean;
  parts: readonly BundlePart[];
}

/** For a request whose answer is not yet part of a known file: the first one, or a sample. */
export interface RequestOrder {
  narrowing: Narrowing | undefined;
  /** A body up to this size is gathered before it is reported. */
  gatherBytes: number;
  /** Keep any other body for `receive`. */
  mayHold: boolean;
  /** The answer may wait a moment for a body that goes into a draft, so that a quick one takes only one report. */
  mayAnswerLate?: boolean;
  /** It may be sent before earlier ones of its kind are answered. */
  isPipelined: boolean;
  /** Only the file's bytes before this offset are wanted: a longer body is returned in part. */
  upTo: number | undefined;
  /** With this, the file's bytes stay with the worker. */
  draft: DraftOrder | undefined;
}

export interface Answer extends ExchangeOutcome {
  /** The length of a body that has come whole. */
  length: number | undefined;
  /** That body. For an order with a draft, or a held body: its beginning, where that may show it to be no file. */
  bytes: Uint8Array | undefined;
  /** The worker keeps the whole file in a draft. */
  isKept: boolean;
  /** The body is too long or too slow to be gathered. */
  isHeld: boolean;
  /** The path of the draft into which a held body is going on. */
  draft: string | undefined;
  /** For how long that body had been arriving. */
  lateMs?: number | undefined;
}

export interface SpanTarget {
  store: StoreSpec;
  layout: Layout;
  crcs: Uint32Array;
  cell: SharedArrayBuffer;
  isOneStream?: boolean;
}

export interface SpanOrder extends SpanTarget {
  narrowing?: Narrowing | undefined;
  version: Version;
  /** The span is the whole file as one block, so an answer from its start will do. */
  isOneStream: boolean;
  /** For `receive`: the draft has become the store's file. */
  isDraftAdopted?: boolean;
  /** For `receive` of a span that covers the whole file: go on with the draft's hash. */
  takesDigest?: boolean;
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
