import { KiB } from '../common/units.js';

/** A usual read, and a batch. It stays in the processor's cache until it is summed and written. */
export const PIECE_BYTES = 256 * KiB;

// One buffer a thread: a batch is passed on before another socket's bytes take its place.
let batch: Buffer | undefined;
let batchLength = 0;
let owner: Batcher | undefined;
let isFlushScheduled = false;

function flushAtEndOfTurn(): void {
  isFlushScheduled = false;
  owner?.flush();
}

/** Joins the 16 KiB records that TLS yields, so that parsing, the CRC and the write happen once for many. */
export class Batcher {
  readonly #passOn: (bytes: Buffer) => void;

  constructor(passOn: (bytes: Buffer) => void) {
    this.#passOn = passOn;
  }

  add(bytes: Buffer): void {
    if (owner !== this || batchLength + bytes.length > PIECE_BYTES) owner?.flush();
    if (bytes.length > PIECE_BYTES) return this.#passOn(bytes);
    // oxlint-disable-next-line typescript/no-this-alias
    owner = this;
    (batch ??= Buffer.allocUnsafeSlow(PIECE_BYTES)).set(bytes, batchLength);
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
