import { crc32 } from '../../common/crc.js';
import { blockOffset, type Layout } from '../../plan/layout.js';
import { SpanCell } from '../../plan/span-cell.js';
import { openBlockIo, type BlockIo, type StoreSpec } from '../../store/block-io.js';

export interface SpanTarget {
  store: StoreSpec;
  layout: Layout;
  crcs: Uint32Array;
  cell: SharedArrayBuffer;
}

/** Writes a span's bytes in order, takes each block's CRC-32, and claims the next block as it reaches it. */
export class SpanWriter {
  readonly #target: SpanTarget;
  readonly #io: BlockIo;
  readonly #cell: SpanCell;
  #block: number;
  position: number;
  /** The CRC-32 of what is written of the current block. */
  crc: number;
  /** Every block of the span is written. */
  isFull = false;

  constructor(target: SpanTarget) {
    this.#target = target;
    this.#io = openBlockIo(target.store);
    this.#cell = new SpanCell(target.cell);
    this.position = this.#cell.position;
    this.crc = this.#cell.crc;
    this.#block = Math.floor(this.position / target.layout.blockSize);
  }

  get room(): number {
    return this.isFull ? Infinity : this.#io.roomAt(this.position);
  }

  /** Bytes past the end of the span are dropped. */
  write(bytes: Buffer): void {
    for (let at = 0; at < bytes.length && !this.isFull;) {
      const leftInBlock = blockOffset(this.#target.layout, this.#block + 1) - this.position;
      const piece = at === 0 && bytes.length <= leftInBlock ? bytes : bytes.subarray(at, at + leftInBlock);
      const crc = crc32(piece, this.crc);
      this.#io.write(piece, this.position);
      at += piece.length;
      this.position += piece.length;
      const isBlockDone = piece.length === leftInBlock;
      if (isBlockDone) this.#target.crcs[this.#block++] = crc;
      this.crc = isBlockDone ? 0 : crc;
      this.#cell.advance(this.position, this.crc);
      if (isBlockDone) this.isFull = !this.#cell.claimNextBlock();
    }
  }

  close(): void {
    this.#io.close();
  }
}
