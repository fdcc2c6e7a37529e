import * as v from 'valibot';
import { BlockhaulError } from '../../common/errors.js';
import { KiB, MiB } from '../../common/units.js';
import { Count } from '../wire/listing.js';

/** A caller may have this much unanswered. Past it, the other end stops reading. */
export const WINDOW = { calls: 256, bytes: 4 * MiB };
export const STREAMS = { most: 32, windowBytes: 256 * KiB, pieceBytes: 16 * KiB };

const id = Count;
const body = v.optional(v.unknown());
const message = { id, type: v.string(), version: Count, body };

const FrameSchema = v.variant('kind', [
  // From the caller, who chose the id.
  v.object({ kind: v.literal('message'), ...message }),
  v.object({ kind: v.literal('request'), ...message }),
  v.object({ kind: v.literal('stream'), id, name: v.string() }),
  v.object({ kind: v.literal('data'), id, bytes: v.custom<Uint8Array>((bytes) => bytes instanceof Uint8Array) }),
  v.object({ kind: v.literal('end'), id }),
  v.object({ kind: v.literal('cancel'), id }),
  // To the caller.
  v.object({ kind: v.literal('done'), id, body }),
  v.object({ kind: v.literal('error'), id, code: v.string(), message: v.string() }),
  v.object({ kind: v.literal('credit'), id, bytes: Count }),
  // About the channel.
  v.object({ kind: v.literal('ping') }),
  v.object({ kind: v.literal('pong') }),
  v.object({ kind: v.literal('close'), reason: v.string(), message: v.optional(v.string()) }),
]);

const KINDS: ReadonlySet<unknown> = new Set(FrameSchema.options.map((option) => option.entries.kind.literal));

export type Frame = v.InferOutput<typeof FrameSchema>;
export type FrameOf<Kind extends Frame['kind']> = Extract<Frame, { kind: Kind }>;
export type CallFrame = FrameOf<'message' | 'request' | 'stream'>;

export function violation(fault: string): BlockhaulError {
  return new BlockhaulError('PROTOCOL', fault, { retryable: false });
}

/** Undefined for a kind that a later release added. */
export function parseFrame(value: unknown): Frame | undefined {
  const parsed = v.safeParse(FrameSchema, value);
  if (parsed.success) return parsed.output;
  const kind = (value as { kind?: unknown } | null)?.kind;
  if (typeof kind !== 'string') throw violation('a frame is not a map with a "kind"');
  if (KINDS.has(kind)) throw violation(`a "${kind}" frame lacks a valid "${v.getDotPath(parsed.issues[0])}"`);
  return undefined;
}

/** What a call is about, for people. */
export function subjectOf(frame: CallFrame): string {
  return frame.kind === 'stream' ? `the stream ${frame.name}` : `${frame.type} version ${frame.version}`;
}
