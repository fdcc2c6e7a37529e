import { Decoder, Encoder } from '@msgpack/msgpack';
import { BlockhaulError } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import { endOfValue, malformed } from './shape.js';

/** The longest frame, without the four bytes that give its length. */
export const MOST_FRAME_BYTES = MiB;
const PREFIX_BYTES = 4;
const MOST_FIELDS = 32;

/** Stands for a field that is valid MessagePack and has no form in JavaScript, such as a map with arrays as keys. */
export const UNREADABLE = Symbol('unreadable');

const encoder = new Encoder({ ignoreUndefined: true });
const decoder = new Decoder();

function checkLength(length: number): number {
  if (length <= MOST_FRAME_BYTES) return length;
  throw new BlockhaulError('LIMIT_EXCEEDED', `a frame of ${length} bytes passes the cap of ${MOST_FRAME_BYTES}`);
}

/** The length in network byte order, then the value. Throws for whatever a reader would refuse. */
export function encodeFrame(value: unknown): Buffer {
  const payload = encoder.encodeSharedRef(value);
  const frame = Buffer.allocUnsafe(PREFIX_BYTES + checkLength(payload.length));
  frame.writeUInt32BE(payload.length);
  frame.set(payload, PREFIX_BYTES);
  endOfValue(frame, PREFIX_BYTES);
  return frame;
}

function decodePayload(payload: Buffer): unknown {
  if (endOfValue(payload, 0) !== payload.length) throw malformed();
  const value = tryToDecode(payload);
  return value === UNREADABLE ? decodeByField(payload) : value;
}

function tryToDecode(bytes: Buffer): unknown {
  try {
    return decoder.decode(bytes);
  } catch {
    return UNREADABLE;
  }
}

/** Saves the rest of a frame whose body is unreadable, so that its sender can be told. */
function decodeByField(payload: Buffer): unknown {
  const first = payload.readUInt8();
  let at = first >> 4 === 0x8 ? 1 : first === 0xde ? 3 : first === 0xdf ? 5 : 0;
  if (at === 0) throw malformed();
  const next = (): unknown => tryToDecode(payload.subarray(at, (at = endOfValue(payload, at))));
  const fields: [string, unknown][] = [];
  while (at < payload.length && fields.length < MOST_FIELDS) fields.push([String(next()), next()]);
  return Object.fromEntries(fields);
}

/** Cuts a byte stream into frames, wherever its chunks happen to end. After it has thrown, the stream is unusable. */
export class FrameReader {
  readonly #onFrame: (value: unknown, bytes: number) => void;
  readonly #prefix = Buffer.alloc(PREFIX_BYTES);
  /** What is being filled: the prefix, or a payload that spans chunks. */
  #partial: Buffer = this.#prefix;
  #filled = 0;

  constructor(onFrame: (value: unknown, bytes: number) => void) {
    this.#onFrame = onFrame;
  }

  /** Binary fields of the frames are views of `chunk`, which must not be reused. */
  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      const copied = chunk.copy(this.#partial, this.#filled, at);
      at += copied;
      this.#filled += copied;
      if (this.#filled < this.#partial.length) return;
      this.#filled = 0;
      let payload = this.#partial;
      this.#partial = this.#prefix;
      if (payload === this.#prefix) {
        const length = checkLength(payload.readUInt32BE());
        if (at + length > chunk.length) {
          this.#partial = Buffer.allocUnsafe(length);
          continue;
        }
        payload = chunk.subarray(at, (at += length));
      }
      this.#onFrame(decodePayload(payload), PREFIX_BYTES + payload.length);
    }
  }
}
