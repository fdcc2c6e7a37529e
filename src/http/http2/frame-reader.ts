import { KiB } from '../../common/units.js';
import { Code, Flag, Frame, FRAME_HEADER_BYTES, nameIn, NotHttp2, overLimit, Violation } from './frames.js';
import { MOST_CONTINUATIONS, MOST_FRAME_BYTES, MOST_HEADER_BLOCK_BYTES } from './limits.js';

const PRIORITY_BYTES = 5;

/** Bytes are valid only during a call. */
export interface FrameHandler {
  /** `padding` counts against the windows, as `length` does. */
  onDataBegin(streamId: number, length: number, padding: number): void;
  onData(bytes: Buffer): void;
  onDataEnd(endsStream: boolean): void;
  /** A whole block, without padding and priority fields. */
  onHeaderBlock(streamId: number, endsStream: boolean, bytes: Buffer, from: number, to: number): void;
  /** Any other frame, of a known type or not. Its length and its stream id suit its type. */
  onControlFrame(type: number, flags: number, streamId: number, payload: Buffer): void;
}

function suitsStream(type: number, streamId: number): boolean {
  if (type === Frame.SETTINGS || type === Frame.PING || type === Frame.GOAWAY) return streamId === 0;
  return streamId !== 0 || type === Frame.WINDOW_UPDATE || type > Frame.CONTINUATION;
}

function suitsLength(type: number, flags: number, length: number): boolean {
  switch (type) {
    case Frame.DATA:
      return length >= (flags & Flag.PADDED ? 1 : 0);
    case Frame.HEADERS:
      return length >= (flags & Flag.PADDED ? 1 : 0) + (flags & Flag.PRIORITY ? PRIORITY_BYTES : 0);
    case Frame.PRIORITY:
      return length === PRIORITY_BYTES;
    case Frame.RST_STREAM:
    case Frame.WINDOW_UPDATE:
      return length === 4;
    case Frame.SETTINGS:
      return flags & Flag.ACK ? length === 0 : length % 6 === 0;
    case Frame.PING:
      return length === 8;
    case Frame.GOAWAY:
      return length >= 8;
    default:
      return true;
  }
}

/** A header block that waits for CONTINUATION frames. */
interface OpenBlock {
  streamId: number;
  endsStream: boolean;
  fragments: Buffer[];
  length: number;
}

/** Splits a server's bytes into frames (RFC 9113, 4 and 6). DATA is passed on as it comes, and never copied. */
export class Http2FrameReader {
  readonly #handler: FrameHandler;
  #state: 'header' | 'pad-length' | 'data' | 'padding' | 'payload' = 'header';
  #isFirstFrame = true;
  #isStopped = false;
  #type = 0;
  #flags = 0;
  #streamId = 0;
  /** How many bytes the present state takes. For `data` and `padding`, how many more. */
  #length = FRAME_HEADER_BYTES;
  #padding = 0;
  /** Gathers a frame header or a payload that is split between reads. */
  #partial: Buffer | undefined;
  #partialLength = 0;
  #block: OpenBlock | undefined;

  constructor(handler: FrameHandler) {
    this.#handler = handler;
  }

  /** Throws a Violation, after which it must not be fed again. */
  feed(bytes: Buffer): void {
    for (let at = 0; at < bytes.length && !this.#isStopped;) {
      const state = this.#state;
      if (state === 'data' || state === 'padding') at = this.#readData(bytes, at);
      else if (state === 'pad-length') this.#beginData(bytes[at++]! + 1);
      else if (this.#partial || at + this.#length > bytes.length) at = this.#gather(bytes, at);
      else {
        const from = at;
        at += this.#length;
        this.#readWhole(bytes, from, at);
      }
    }
  }

  /** Drops the rest of the bytes, also from within a handler. */
  stop(): void {
    this.#isStopped = true;
  }

  #gather(bytes: Buffer, from: number): number {
    const partial = (this.#partial ??= Buffer.allocUnsafe(this.#length));
    const copied = bytes.copy(partial, this.#partialLength, from);
    this.#partialLength += copied;
    if (this.#partialLength === partial.length) {
      this.#partial = undefined;
      this.#partialLength = 0;
      this.#readWhole(partial, 0, partial.length);
    }
    return from + copied;
  }

  #readWhole(bytes: Buffer, from: number, to: number): void {
    if (this.#state === 'header') this.#readHeader(bytes, from);
    else this.#readPayload(bytes, from, to);
  }

  #readHeader(bytes: Buffer, at: number): void {
    const length = (this.#length = (bytes[at]! << 16) | (bytes[at + 1]! << 8) | bytes[at + 2]!);
    const type = (this.#type = bytes[at + 3]!);
    const flags = (this.#flags = bytes[at + 4]!);
    this.#streamId = ((bytes[at + 5]! & 0x7f) << 24) | (bytes[at + 6]! << 16) | (bytes[at + 7]! << 8) | bytes[at + 8]!;
    this.#check(type, flags, this.#streamId, length);
    if (type !== Frame.DATA) {
      if (length === 0) this.#readPayload(bytes, at, at);
      else this.#state = 'payload';
    } else if (flags & Flag.PADDED) this.#state = 'pad-length';
    else this.#beginData(0);
  }

  #check(type: number, flags: number, streamId: number, length: number): void {
    if (this.#isFirstFrame && (type !== Frame.SETTINGS || flags & Flag.ACK))
      throw new NotHttp2('the server sent an answer that is not HTTP/2');
    this.#isFirstFrame = false;
    if (length > MOST_FRAME_BYTES)
      throw new Violation(`a frame of more than ${MOST_FRAME_BYTES / KiB} KiB`, Code.FRAME_SIZE_ERROR);
    if (!suitsLength(type, flags, length))
      throw new Violation(`a ${nameIn(Frame, type)} frame of the wrong size`, Code.FRAME_SIZE_ERROR);
    if (!suitsStream(type, streamId)) throw new Violation(`a ${nameIn(Frame, type)} frame on the wrong stream`);
    if (type === Frame.CONTINUATION) {
      if (streamId !== this.#block?.streamId) throw new Violation('a CONTINUATION frame that continues nothing');
    } else if (this.#block) throw new Violation('another frame in the middle of its headers');
  }

  /** `padding` includes the byte that states it. */
  #beginData(padding: number): void {
    if (padding > this.#length) throw new Violation('more padding than its frame holds');
    this.#state = 'data';
    this.#length -= padding;
    this.#padding = Math.max(0, padding - 1);
    this.#handler.onDataBegin(this.#streamId, this.#length, padding);
    if (this.#length === 0) this.#afterData();
  }

  #readData(bytes: Buffer, from: number): number {
    const to = Math.min(bytes.length, from + this.#length);
    this.#length -= to - from;
    if (this.#state === 'data') this.#handler.onData(to - from === bytes.length ? bytes : bytes.subarray(from, to));
    if (this.#length === 0) this.#afterData();
    return to;
  }

  #afterData(): void {
    if (this.#state === 'data' && this.#padding > 0) {
      this.#state = 'padding';
      this.#length = this.#padding;
      return;
    }
    this.#state = 'header';
    this.#length = FRAME_HEADER_BYTES;
    this.#handler.onDataEnd((this.#flags & Flag.END_STREAM) !== 0);
  }

  #readPayload(bytes: Buffer, from: number, to: number): void {
    this.#state = 'header';
    this.#length = FRAME_HEADER_BYTES;
    if (this.#type === Frame.HEADERS) this.#readHeaders(bytes, from, to);
    else if (this.#block) this.#continueBlock(this.#block, bytes.subarray(from, to));
    else this.#handler.onControlFrame(this.#type, this.#flags, this.#streamId, bytes.subarray(from, to));
  }

  #readHeaders(bytes: Buffer, from: number, to: number): void {
    const flags = this.#flags;
    if (flags & Flag.PADDED) to -= bytes[from++]!;
    if (flags & Flag.PRIORITY) from += PRIORITY_BYTES;
    if (from > to) throw new Violation('more padding than its frame holds');
    const endsStream = (flags & Flag.END_STREAM) !== 0;
    if (flags & Flag.END_HEADERS) return this.#handler.onHeaderBlock(this.#streamId, endsStream, bytes, from, to);
    this.#block = { streamId: this.#streamId, endsStream, fragments: [], length: 0 };
    this.#continueBlock(this.#block, bytes.subarray(from, to));
  }

  #continueBlock(block: OpenBlock, fragment: Buffer): void {
    if (block.fragments.length > MOST_CONTINUATIONS) throw overLimit(`${MOST_CONTINUATIONS} CONTINUATION frames`);
    block.length += fragment.length;
    if (block.length > MOST_HEADER_BLOCK_BYTES) throw overLimit(`${MOST_HEADER_BLOCK_BYTES / KiB} KiB of headers`);
    block.fragments.push(Buffer.from(fragment));
    if (!(this.#flags & Flag.END_HEADERS)) return;
    this.#block = undefined;
    this.#handler.onHeaderBlock(block.streamId, block.endsStream, Buffer.concat(block.fragments), 0, block.length);
  }
}
