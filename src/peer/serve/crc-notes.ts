import { crc32 } from '../../common/crc.js';
import { blockCount, chooseLayout, type Layout } from '../../plan/layout.js';
import type { OpenFile } from './version.js';

const MOST_FILES = 256;
/** A write within the same tick of the file system's clock leaves the ETag as it was. */
export const COARSEST_TICK_MS = 2000;

/** The CRC-32 of the blocks of one version of a file, noted as they are sent, so that vouching needs no second read. */
export class CrcNotes {
  static readonly #recent = new Map<string, CrcNotes>();
  readonly layout: Layout;
  /** -1 where unknown. */
  readonly #crcs: Float64Array;
  /** The content has changed under the same ETag, as it can through mmap. It may do so again. */
  #isDisproved = false;

  private constructor(size: number) {
    this.layout = chooseLayout(size);
    this.#crcs = new Float64Array(blockCount(this.layout)).fill(-1);
  }

  /** Undefined for a file so fresh that its ETag cannot be trusted to stand for its content. */
  static of({ etag, stats, isTouched }: OpenFile): CrcNotes | undefined {
    if (isTouched || Math.abs(Date.now() - Number(stats.ctimeMs)) < COARSEST_TICK_MS) return undefined;
    const recent = CrcNotes.#recent;
    const key = `${stats.dev} ${etag}`;
    const notes = recent.get(key) ?? new CrcNotes(Number(stats.size));
    recent.delete(key);
    recent.set(key, notes);
    if (recent.size > MOST_FILES) recent.delete(recent.keys().next().value ?? '');
    return notes;
  }

  get(block: number): number | undefined {
    const crc = this.#crcs[block] ?? -1;
    return crc < 0 || this.#isDisproved ? undefined : crc;
  }

  set(block: number, crc: number): void {
    if ((this.get(block) ?? crc) !== crc) this.#isDisproved = true;
    this.#crcs[block] = crc;
  }

  /** Returns a function to be given consecutive pieces of the file. */
  recorder(): (piece: Buffer, position: number) => void {
    const { size, blockSize } = this.layout;
    let running: number | undefined;
    return (piece, position) => {
      for (let at = position, end = position + piece.length; at < end;) {
        const block = Math.floor(at / blockSize);
        const blockEnd = Math.min(size, (block + 1) * blockSize);
        const stop = Math.min(end, blockEnd);
        if (at % blockSize === 0) running = this.#isDisproved ? undefined : 0;
        if (running !== undefined) running = crc32(piece.subarray(at - position, stop - position), running);
        if (running !== undefined && stop === blockEnd) this.set(block, running);
        at = stop;
      }
    };
  }
}
