import { KiB, MiB } from '../common/units.js';

/** A usual read, and a usual batch. */
export const PIECE_BYTES = 256 * KiB;
/** The bytes of a batch push the code that handles it out of the processor's caches, so few batches cost less. */
export const LARGE_BATCH_BYTES = MiB;
/** A batch that would be shorter goes on to the round offset after the next. */
const SHORTEST_BYTES = 32 * KiB;

// One buffer a thread: a batch is passed on before another socket's bytes take its place.
let batch: Buffer | undefined;
let batchLength = 0;
let batchEnd = 0;
let owner: Batcher | undefined;
let isFlushScheduled = false;

function flushAtEndOfTurn(): void {
  isFlushScheduled = false;
  owner?.flush();
}

/** Joins the 16 KiB records that TLS yields, so that parsing, the CRC and the write happen once for many. */
export class Batcher {
  readonly #passOn: (bytes: Buffer) => void;
  readonly #offset: () => number;
  /** Of the batches to come. A multiple of `PIECE_BYTES`, up to `LARGE_BATCH_BYTES`. */
  size = PIECE_BYTES;

  /** `offset` tells how much of a body has been passed on. Batches end at round offsets, where a write costs least. */
  constructor(passOn: (bytes: Buffer) => void, offset: () => number = () => 0) {
    this.#passOn = passOn;
    this.#offset = offset;
  }

  add(bytes: Buffer): void {
    if (owner !== this) {
      owner?.flush();
      // oxlint-disable-next-line typescript/no-this-alias
      owner = this;
      batchEnd = SHORTEST_BYTES + this.size - ((this.#offset() + SHORTEST_BYTES) % PIECE_BYTES);
    }
    const room = batchEnd - batchLength;
    if (bytes.length > room) {
      this.add(bytes.subarray(0, room));
      this.flush();
      return this.add(bytes.subarray(room));
    }
    (batch ??= Buffer.allocUnsafeSlow(SHORTEST_BYTES + LARGE_BATCH_BYTES)).set(bytes, batchLength);
    batchLength += bytes.length;
    if (isFlushScheduled) return;
    isFlushScheduled = true;
    setImmediate(flushAtEndOfTurn);
  }

  flush(): void {
    if (owner !== this) return;
    const bytes = batch!.subarray(0, batchLength);
    owner = undefined;
    batchLength = 0;
    this.#passOn(bytes);
  }
}
