const CURSOR_BYTES = 8;

type WriteListener = (start: number, end: number) => void;

/** Only the thread that made a ring has its listener. */
const listeners = new WeakMap<SharedArrayBuffer, WriteListener>();

/** A stream's window: the bytes from the reader's position onwards, in memory that all threads share. */
export class Ring {
  readonly memory: SharedArrayBuffer;
  readonly #cursor: BigInt64Array;
  readonly #bytes: Buffer;
  readonly #onWrite: WriteListener | undefined;

  /** `onWrite` hears of the writes of this thread. */
  static ofSize(capacity: number, onWrite?: WriteListener): Ring {
    const memory = new SharedArrayBuffer(CURSOR_BYTES + capacity);
    if (onWrite) listeners.set(memory, onWrite);
    return new Ring(memory);
  }

  constructor(memory: SharedArrayBuffer) {
    this.memory = memory;
    this.#cursor = new BigInt64Array(memory, 0, 1);
    this.#bytes = Buffer.from(memory, CURSOR_BYTES);
    this.#onWrite = listeners.get(memory);
  }

  /** Bytes before this offset have been read, and their room is free. */
  get readUpTo(): number {
    return Number(Atomics.load(this.#cursor, 0));
  }

  set readUpTo(offset: number) {
    Atomics.store(this.#cursor, 0, BigInt(offset));
  }

  roomAt(offset: number): number {
    return this.readUpTo + this.#bytes.length - offset;
  }

  write(bytes: Uint8Array, offset: number): void {
    const at = offset % this.#bytes.length;
    const beforeWrap = Math.min(bytes.length, this.#bytes.length - at);
    copyShared(bytes.subarray(0, beforeWrap), this.#bytes, at);
    copyShared(bytes.subarray(beforeWrap), this.#bytes, 0);
    this.#onWrite?.(offset, offset + bytes.length);
  }

  read(into: Uint8Array, offset: number): number {
    const at = offset % this.#bytes.length;
    const beforeWrap = Math.min(into.length, this.#bytes.length - at);
    const target = Buffer.from(into.buffer, into.byteOffset, into.length);
    copyShared(this.#bytes.subarray(at, at + beforeWrap), target, 0);
    copyShared(this.#bytes.subarray(0, into.length - beforeWrap), target, beforeWrap);
    return into.length;
  }

  /** Up to `length` bytes, fewer where the ring wraps. They are valid until their room is freed. */
  view(offset: number, length: number): Buffer {
    const at = offset % this.#bytes.length;
    return this.#bytes.subarray(at, at + length);
  }

  close(): void {}
}

/** `fill` is a plain memcpy, where `set` and `copy` move unaligned shared memory a byte at a time. */
export function copyShared(from: Uint8Array, to: Buffer, at: number): void {
  if (from.length > 0) to.fill(from, at, at + from.length);
}
