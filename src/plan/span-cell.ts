const UNCLAIMED = 2;
const CRC = 3;

/**
 * What a block worker and the coordinator share about one span, so that no message is needed for a chunk or a block.
 * The worker claims blocks from the front and a thief takes them from the back; both draw on one counter,
 * so no block ever has two writers.
 */
export class SpanCell {
  readonly memory: SharedArrayBuffer;
  readonly #wide: BigInt64Array;
  readonly #narrow: Int32Array;

  constructor(memory: SharedArrayBuffer = new SharedArrayBuffer(16)) {
    this.memory = memory;
    this.#wide = new BigInt64Array(memory);
    this.#narrow = new Int32Array(memory);
  }

  /** The offset up to which the span is written. */
  get position(): number {
    return Number(Atomics.load(this.#wide, 0));
  }

  /** The CRC-32 of what is written of the current block. */
  get crc(): number {
    return Atomics.load(this.#narrow, CRC) >>> 0;
  }

  get unclaimed(): number {
    return Math.max(0, Atomics.load(this.#narrow, UNCLAIMED));
  }

  set unclaimed(blocks: number) {
    Atomics.store(this.#narrow, UNCLAIMED, blocks);
  }

  advance(position: number, crc: number): void {
    Atomics.store(this.#narrow, CRC, crc);
    Atomics.store(this.#wide, 0, BigInt(position));
  }

  claimNextBlock(): boolean {
    return Atomics.sub(this.#narrow, UNCLAIMED, 1) > 0;
  }

  /** Takes up to `blocks` off the end, and returns how many it got. */
  takeBack(blocks: number): number {
    for (;;) {
      const left = Atomics.load(this.#narrow, UNCLAIMED);
      const taken = Math.min(blocks, left);
      if (taken <= 0) return 0;
      if (Atomics.compareExchange(this.#narrow, UNCLAIMED, left, left - taken) === left) return taken;
    }
  }
}
