import { KiB, MiB } from '../common/units.js';

/** How a file is cut into blocks. The last block may be short. */
export interface Layout {
  readonly size: number;
  readonly blockSize: number;
}

export interface BlockChoice {
  blockSize?: number | undefined;
  blocks?: number | undefined;
  /** Of pieces that have a hash each. A block that held parts of two could be bad at every mirror, though no piece is. */
  pieceLength?: number | undefined;
}

const USUAL_BLOCK_SIZE = MiB;
const SMALLEST_PIECE_BLOCK = 16 * KiB;
const USUAL_MOST_BLOCKS = 65_536;
/** Bounds the memory of a map, whatever block size was asked for. */
export const MOST_BLOCKS = 1 << 20;

/** A file of unknown length is one block that never fills. */
export const ENDLESS: Layout = { size: Number.MAX_SAFE_INTEGER, blockSize: Number.MAX_SAFE_INTEGER };

export function chooseLayout(size: number, { blockSize, blocks, pieceLength = 0 }: BlockChoice = {}): Layout {
  const unit =
    pieceLength % USUAL_BLOCK_SIZE > 0 && pieceLength >= SMALLEST_PIECE_BLOCK ? pieceLength : USUAL_BLOCK_SIZE;
  const usual = Math.ceil(size / USUAL_MOST_BLOCKS / unit) * unit;
  const wanted = blocks === undefined ? (blockSize ?? usual) : Math.ceil(size / blocks);
  return { size, blockSize: Math.max(wanted, Math.ceil(size / MOST_BLOCKS), 1) };
}

export function isEndless(layout: Layout): boolean {
  return layout.size === ENDLESS.size;
}

export function blockCount({ size, blockSize }: Layout): number {
  return Math.ceil(size / blockSize);
}

/** Where a block starts, or the size for the block after the last. */
export function blockOffset({ size, blockSize }: Layout, block: number): number {
  return Math.min(size, block * blockSize);
}

export function blockLength(layout: Layout, block: number): number {
  return blockOffset(layout, block + 1) - blockOffset(layout, block);
}

/** How many blocks lie wholly before `position`. */
export function blocksBefore(layout: Layout, position: number): number {
  return position >= layout.size ? blockCount(layout) : Math.floor(position / layout.blockSize);
}
