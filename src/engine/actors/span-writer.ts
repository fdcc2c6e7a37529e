import { crc32 } from 'node:zlib';
import { asBlockhaulError, type BlockhaulError } from '../../common/errors.js';
import { KiB } from '../../common/units.js';
import { blockOffset, type Layout } from '../../plan/layout.js';
import { SpanCell } from '../../plan/span-cell.js';
import { openBlockIo, type BlockIo, type StoreSpec } from '../../store/block-io.js';

export interface SpanTarget {
  store: StoreSpec;
  layout: Layout;
  crcs: Uint32Array;
  cell: SharedArrayBuffer;
}

const STAGE_BYTES = 256 * KiB;
const WORTH_A_WRITE = 64 * KiB;

/**
 * TLS yields 16 KiB at a time, and a write for each is slow. So small chunks wait here, in one buffer a thread,
 * until it is full, another writer needs it, or the turn of the event loop ends.
 */
const stage = {
  bytes: undefined as Buffer | undefined,
  length: 0,
  owner: undefined as SpanWriter | undefined,
  isFlushScheduled: false,
};

/** Writes a span's bytes in order, takes each block's CRC-32, and claims the next block as it reaches it. */
export class SpanWriter {
  readonly #target: SpanTarget;
  readonly #io: BlockIo;
  readonly #cell: SpanCell;
  readonly #onError: (error: BlockhaulError) => void;
  #block: number;
  #blockEnd: number;
  #written: number;
  #crc: number;
  #isFull = false;
  #hasFailed = false;

  constructor(target: SpanTarget, onError: (error: BlockhaulError) => void) {
    this.#target = target;
    this.#io = openBlockIo(target.store);
    this.#cell = new SpanCell(target.cell);
    this.#onError = onError;
    this.#written = this.#cell.position;
    this.#crc = this.#cell.crc;
    this.#block = Math.floor(this.#written / target.layout.blockSize);
    this.#blockEnd = blockOffset(target.layout, this.#block + 1);
  }

  get position(): number {
    return this.#written + (stage.owner === this ? stage.length : 0);
  }

  /** The CRC-32 of what is written of the current block. */
  get crc(): number {
    return this.#crc;
  }

  /** Every block of the span is written. */
  get isFull(): boolean {
    return this.#isFull;
  }

  get room(): number {
    return this.#isFull ? Infinity : this.#io.roomAt(this.position);
  }

  /** Bytes past the end of the span are dropped. */
  write(bytes: Buffer): void {
    for (let at = 0; at < bytes.length && !this.#isFull && !this.#hasFailed;) {
      const position = this.position;
      // Writes that end on round offsets let the kernel use large pages for them.
      const boundary = Math.min(this.#blockEnd, position - (position % STAGE_BYTES) + STAGE_BYTES);
      const isStaged = stage.owner === this || bytes.length < WORTH_A_WRITE;
      const piece = bytes.subarray(at, at + (isStaged ? boundary : this.#blockEnd) - position);
      at += piece.length;
      if (!isStaged) this.#commit(piece);
      else {
        this.#stage(piece);
        if (this.position === boundary) this.flush();
      }
    }
  }

  flush(): void {
    if (stage.owner !== this) return;
    stage.owner = undefined;
    this.#commit(stage.bytes!.subarray(0, stage.length));
  }

  close(): void {
    this.flush();
    this.#io.close();
  }

  #stage(piece: Buffer): void {
    if (stage.owner !== this) {
      stage.owner?.flush();
      stage.owner = this;
      stage.length = 0;
    }
    (stage.bytes ??= Buffer.allocUnsafeSlow(STAGE_BYTES)).set(piece, stage.length);
    stage.length += piece.length;
    if (stage.isFlushScheduled) return;
    stage.isFlushScheduled = true;
    setImmediate(() => {
      stage.isFlushScheduled = false;
      stage.owner?.flush();
    });
  }

  #commit(piece: Buffer): void {
    const crc = crc32(piece, this.#crc);
    try {
      this.#io.write(piece, this.#written);
    } catch (error) {
      this.#hasFailed = true;
      return this.#onError(asBlockhaulError(error));
    }
    this.#written += piece.length;
    const isBlockDone = this.#written === this.#blockEnd;
    if (isBlockDone) this.#target.crcs[this.#block] = crc;
    this.#crc = isBlockDone ? 0 : crc;
    this.#cell.advance(this.#written, this.#crc);
    if (!isBlockDone) return;
    this.#isFull = !this.#cell.claimNextBlock();
    this.#blockEnd = blockOffset(this.#target.layout, ++this.#block + 1);
  }
}
