import { protocolError } from '../common/errors.js';
import { MiB } from '../common/units.js';

/** Twice the window of OpenSSH's channel, which bounds what one connection carries in a round trip. */
const WINDOW_BYTES = 4 * MiB;
const MOST_READS = 256;

/** One READ request. */
export interface Read {
  /** Of its next byte to come, and after its last. */
  position: number;
  readonly end: number;
}

/** Plans many reads at once, and puts their bytes in order. A server may answer in any order, and with less than was asked for. */
export class ReadAhead {
  readonly #onBytes: (bytes: Buffer) => void;
  /** Infinite until the end of a file of unknown size is met. */
  #end: number;
  #askedUpTo: number;
  #reads = 0;
  /** What short replies have left. */
  readonly #gaps: Read[] = [];
  /** Copies of bytes that have overtaken others, by their offset. */
  readonly #early = new Map<number, Buffer>();
  readonly #start: number;
  /** The offset up to which all has been passed on. */
  position: number;

  constructor(start: number, end: number, onBytes: (bytes: Buffer) => void) {
    this.#start = this.position = this.#askedUpTo = start;
    this.#end = end;
    this.#onBytes = onBytes;
  }

  get hasAskedForAll(): boolean {
    return this.#askedUpTo >= this.#end && this.#gaps.length === 0;
  }

  get isDone(): boolean {
    return this.hasAskedForAll && this.#reads === 0;
  }

  /** The reads to send now. They go in runs, since each write to `ssh` wakes three programs. */
  next(readBytes: number): Read[] {
    const reads = this.#gaps.splice(0);
    const known = this.#end === Infinity ? readBytes + 2 * (this.position - this.#start) : Infinity;
    const window = Math.min(WINDOW_BYTES, MOST_READS * readBytes, known);
    const horizon = this.#askedUpTo - this.position > 0.75 * window ? 0 : Math.min(this.#end, this.position + window);
    while (this.#askedUpTo < horizon) {
      const position = this.#askedUpTo;
      reads.push({ position, end: (this.#askedUpTo = Math.min(this.#end, position + readBytes)) });
    }
    this.#reads += reads.length;
    return reads;
  }

  /** A piece of the reply to a read, after which `left` more bytes follow. */
  take(read: Read, bytes: Buffer, left: number): void {
    const offset = read.position;
    if (offset + bytes.length + left > read.end) throw protocolError('more bytes than were asked for');
    read.position += bytes.length;
    if (left === 0) this.#reads--;
    if (left === 0 && read.position < read.end) this.#gaps.push({ position: read.position, end: read.end });
    if (bytes.length === 0) return;
    if (offset !== this.position) return void this.#early.set(offset, Buffer.from(bytes));
    for (let piece: Buffer | undefined = bytes; piece; piece = this.#early.get(this.position)) {
      this.#early.delete(this.position);
      this.position += piece.length;
      this.#onBytes(piece);
    }
  }

  /** The reply to a read is that the file ends before it. */
  meetEnd({ position }: Read): void {
    this.#reads--;
    this.#end = Math.min(this.#end, position);
  }
}
