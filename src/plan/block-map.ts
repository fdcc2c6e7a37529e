import { blockCount, blockLength, blockOffset, type Layout } from './layout.js';

/** Blocks from `first` up to, but without, `end`. */
export interface Run {
  first: number;
  end: number;
}

/** The beginning of a block, left by a connection that broke. */
export interface Fragment {
  length: number;
  crc: number;
  source: number;
}

export interface PartialBlock {
  block: number;
  length: number;
  crc: number;
}

/** Mirrors count from 1. These stand for blocks that no single source of this run supplied. */
export const FROM_EARLIER_RUN = 0xffff;
export const FROM_SEVERAL = 0xfffe;
const MISSING = 0;

/** Which blocks are free, assigned and done. A block that is neither free nor done is assigned. */
export class BlockMap {
  readonly layout: Layout;
  readonly count: number;
  /** Shared with the block workers, which fill it in. An entry counts once its block is done. */
  readonly crcs: Uint32Array;
  readonly #sources: Uint16Array;
  readonly #fragments = new Map<number, Fragment>();
  /** Highest first, so that the lowest is taken in constant time. Only a run's first block may have a fragment. */
  #free: Run[] = [];
  #doneBytes = 0;
  #firstMissing = 0;

  constructor(layout: Layout, earlier: ReadonlyMap<number, number> = new Map()) {
    this.layout = layout;
    this.count = blockCount(layout);
    this.crcs = new Uint32Array(new SharedArrayBuffer(4 * this.count));
    this.#sources = new Uint16Array(this.count);
    for (const [block, crc] of earlier) {
      this.crcs[block] = crc;
      this.markDone(block, FROM_EARLIER_RUN);
    }
    this.findFreeRuns();
  }

  get isComplete(): boolean {
    return this.#firstMissing === this.count;
  }

  get firstMissing(): number {
    return this.#firstMissing;
  }

  get firstFree(): number | undefined {
    return this.#free.at(-1)?.first;
  }

  /** Bytes in done blocks and in fragments. */
  get bytes(): number {
    let bytes = this.#doneBytes;
    for (const { length } of this.#fragments.values()) bytes += length;
    return bytes;
  }

  /** The length of the gapless beginning of the file. */
  get prefix(): number {
    return blockOffset(this.layout, this.#firstMissing) + (this.#fragments.get(this.#firstMissing)?.length ?? 0);
  }

  get partial(): PartialBlock[] {
    return Array.from(this.#fragments, ([block, { length, crc }]) => ({ block, length, crc }));
  }

  /** Takes over the beginnings that an earlier run left. Only while no block is assigned. */
  restore(partial: readonly PartialBlock[]): void {
    for (const { block, length, crc } of partial) this.#fragments.set(block, { length, crc, source: FROM_EARLIER_RUN });
    this.findFreeRuns();
  }

  isDone(block: number): boolean {
    return this.#sources[block] !== MISSING;
  }

  /** The done blocks whose source passes the test. */
  blocksFrom(test: (source: number) => boolean): number[] {
    const blocks: number[] = [];
    this.#sources.forEach((source, block) => source !== MISSING && test(source) && blocks.push(block));
    return blocks;
  }

  /** Assigns up to `most` of the lowest free blocks, with the fragment that the first of them has. */
  take(most: number): (Run & { fragment: Fragment | undefined }) | undefined {
    const lowest = this.#free.at(-1);
    if (!lowest) return undefined;
    const { first } = lowest;
    const end = Math.min(lowest.end, first + most);
    if (end === lowest.end) this.#free.pop();
    else lowest.first = end;
    const fragment = this.#fragments.get(first);
    this.#fragments.delete(first);
    return { first, end, fragment };
  }

  /** Frees assigned blocks again. */
  giveBack({ first, end }: Run, fragment?: Fragment): void {
    if (first >= end) return;
    if (fragment) this.#fragments.set(first, fragment);
    const higher = this.#free.findLastIndex((run) => run.first > first);
    this.#free.splice(higher + 1, 0, { first, end });
  }

  markDone(block: number, source: number): void {
    this.#sources[block] = source;
    if (this.#fragments.size > 0) this.#fragments.delete(block);
    this.#doneBytes += blockLength(this.layout, block);
    while (this.#firstMissing < this.count && this.isDone(this.#firstMissing)) this.#firstMissing++;
  }

  /** Frees done blocks that proved bad. Only while no block is assigned. */
  forget(blocks: Iterable<number>): void {
    for (const block of blocks) {
      if (!this.isDone(block)) continue;
      this.#sources[block] = MISSING;
      this.#doneBytes -= blockLength(this.layout, block);
      this.#firstMissing = Math.min(this.#firstMissing, block);
    }
    this.findFreeRuns();
  }

  /** Works out the free blocks anew from the done ones. Only while no block is assigned. */
  findFreeRuns(): void {
    const runs: Run[] = [];
    for (let block = this.#firstMissing; block < this.count; block++) {
      if (this.isDone(block)) continue;
      const last = runs.at(-1);
      if (last?.end === block && !this.#fragments.has(block)) last.end++;
      else runs.push({ first: block, end: block + 1 });
    }
    this.#free = runs.reverse();
  }
}
