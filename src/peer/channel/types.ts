import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Readable } from 'node:stream';
import type { BlockhaulError } from '../../common/errors.js';
import type { Friend } from '../identity/friend.js';

/** One connection that carries messages and streams, both ways. */
export interface Channel {
  readonly friend: Friend;
  /** `outgoing` if this node dialled. */
  readonly direction: 'incoming' | 'outgoing';
  /** The friend's capabilities, as `ping()` gives them. */
  readonly capabilities: readonly string[];
  /** Bytes of frames, without those of TLS. */
  readonly bytesSent: number;
  readonly bytesReceived: number;
  /** Whatever is unconfirmed rejects. A later send to the friend opens another channel. */
  close(): void;
}

export interface ChannelEnd {
  /** `closed` if either end chose to close it, `failed` if it broke or the friend fell silent. */
  reason: 'closed' | 'idle' | 'failed';
  /** Set if it failed. */
  error: BlockhaulError | undefined;
}

export interface HandlerContext {
  from: Friend;
  /** Send to it, rather than to the name, to reach the very process that called. */
  channel: Channel;
  /** Aborted when the caller gives up or the channel closes. */
  signal: AbortSignal;
}

export interface SendOptions {
  /** Stops waiting, and aborts the handler's signal at the other end. */
  signal?: AbortSignal;
  /** How long to wait for the answer, dialling included. Default: 30,000 for `request()`, otherwise no limit. */
  timeoutMs?: number;
}

type ReplyInput<Reply> = Reply extends StandardSchemaV1 ? StandardSchemaV1.InferInput<Reply> : unknown;

/** If it throws, the sender's promise rejects with the error's message. */
export type MessageHandler<Body extends StandardSchemaV1, Reply extends StandardSchemaV1 | undefined> = (
  body: StandardSchemaV1.InferOutput<Body>,
  context: HandlerContext,
) => ReplyInput<Reply> | Promise<ReplyInput<Reply>>;

/** The writer's stream finishes once this has returned and `bytes` has been read to its end. */
export type StreamHandler = (bytes: Readable, context: HandlerContext) => unknown;
