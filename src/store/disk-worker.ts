import fs from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { crc32 } from '../common/crc.js';
import { BlockhaulError, fileError } from '../common/errors.js';
import { KiB, MiB } from '../common/units.js';
import type { PartialBlock } from '../plan/block-map.js';
import { blockOffset, type Layout } from '../plan/layout.js';
import { blockFilePath, openBlockIo, type BlockIo, type FileSpec } from './block-io.js';
import { createHash, type Algorithm, type Hasher, type Pieces } from './checksum.js';
import { removeFile } from './files.js';

export interface DiskSetup {
  spec: FileSpec;
  layout: Layout;
  crcs: Uint32Array;
  algorithm: Algorithm;
}

const PIECE_BYTES = 256 * KiB;
const BYTES_A_TURN = 4 * MiB;
// A piece is used up before the next `await`, so all the disk workers of a thread share one buffer.
let pieceBuffer: Buffer | undefined;

/** The actor that reads a download's bytes back: it hashes, verifies, copies and joins. Every call can be repeated. */
export class DiskWorker {
  readonly #setup: DiskSetup;
  readonly #io: BlockIo;
  #hash: Hasher;
  #hashedUpTo = 0;
  #hashing: Promise<void> = Promise.resolve();
  #bytesThisTurn = 0;
  #isClosed = false;

  constructor(setup: DiskSetup) {
    this.#setup = setup;
    this.#io = openBlockIo(setup.spec);
    this.#hash = createHash(setup.algorithm);
  }

  /** Hashes on, from where the last call stopped. */
  hashUpTo(end: number): Promise<void> {
    return (this.#hashing = this.#hashing.then(async () => {
      const start = this.#hashedUpTo;
      this.#hashedUpTo = Math.max(start, end);
      await this.#eachPiece(this.#io, start, end, (piece) => void this.#hash.update(piece));
    }));
  }

  async digest(size: number): Promise<string> {
    await this.hashUpTo(size);
    return this.#hash.copy().digest('hex');
  }

  /** The blocks whose bytes do not match their CRC. */
  findBad(blocks: readonly number[]): Promise<number[]> {
    return this.#check(blocks, undefined);
  }

  /** The beginnings of blocks whose bytes match their CRC. */
  async keepSound(partial: readonly PartialBlock[]): Promise<PartialBlock[]> {
    const sound: PartialBlock[] = [];
    for (const each of partial) {
      const start = blockOffset(this.#setup.layout, each.block);
      let crc = 0;
      const isWhole = await this.#eachPiece(this.#io, start, start + each.length, (piece) => (crc = crc32(piece, crc)));
      if (isWhole && crc === each.crc) sound.push(each);
    }
    return sound;
  }

  /** The blocks that hold a part of a piece whose digest differs. */
  async findBadPieces({ algorithm, length, digests }: Pieces): Promise<number[]> {
    const { size, blockSize } = this.#setup.layout;
    const bad = new Set<number>();
    for (let start = 0, index = 0; start < size; start += length, index++) {
      const [hash, end] = [createHash(algorithm), Math.min(size, start + length)];
      await this.#eachPiece(this.#io, start, end, (bytes) => void hash.update(bytes));
      if (hash.digest('hex') === digests[index]) continue;
      for (let block = Math.floor(start / blockSize); block * blockSize < end; block++) bad.add(block);
    }
    return [...bad];
  }

  /** Moves block files into the one file, and returns the blocks that were bad. */
  async join(blocks: readonly number[]): Promise<number[]> {
    const { spec } = this.#setup;
    if (spec.blockFolders.length === 0) return [];
    const joined = openBlockIo({ ...spec, blockFolders: [] });
    const bad: number[] = [];
    for (const block of blocks) {
      const file = blockFilePath(spec, block);
      bad.push(...(await this.#check([block], fs.existsSync(file) ? joined : undefined)));
      removeFile(file);
    }
    return bad;
  }

  /** Copies blocks from an older file, enters their CRCs, and returns those that it held in full. */
  async copyFrom(path: string, blocks: readonly number[]): Promise<number[]> {
    let fd: number | undefined;
    try {
      fd = fs.openSync(path, 'r');
      const older = openBlockIo({ ...this.#setup.spec, path, fd, blockFolders: [] });
      const copied: number[] = [];
      for (const block of blocks) {
        const crc = await this.#crcOf(older, block, this.#io);
        if (crc === undefined) continue;
        this.#setup.crcs[block] = crc;
        copied.push(block);
      }
      return copied;
    } catch (error) {
      throw fileError(error, path);
    } finally {
      if (fd !== undefined) fs.closeSync(fd);
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#io.close();
  }

  async #check(blocks: readonly number[], copyTo: BlockIo | undefined): Promise<number[]> {
    const bad: number[] = [];
    for (const block of blocks) {
      if ((await this.#crcOf(this.#io, block, copyTo)) !== this.#setup.crcs[block]) bad.push(block);
    }
    return bad;
  }

  /** Undefined if the block is cut short. */
  async #crcOf(from: BlockIo, block: number, copyTo: BlockIo | undefined): Promise<number | undefined> {
    const { layout } = this.#setup;
    let crc = 0;
    const isWhole = await this.#eachPiece(
      from,
      blockOffset(layout, block),
      blockOffset(layout, block + 1),
      (piece, at) => {
        crc = crc32(piece, crc);
        copyTo?.write(piece, at);
      },
    );
    return isWhole ? crc : undefined;
  }

  async #eachPiece(
    from: BlockIo,
    start: number,
    end: number,
    use: (piece: Buffer, at: number) => void,
  ): Promise<boolean> {
    const { blockSize } = this.#setup.layout;
    pieceBuffer ??= Buffer.allocUnsafeSlow(PIECE_BYTES);
    for (let at = start; at < end;) {
      if (this.#bytesThisTurn >= BYTES_A_TURN) {
        this.#bytesThisTurn = 0;
        await nextTurn();
      }
      // Once closed, the descriptor may belong to another file.
      if (this.#isClosed) throw new BlockhaulError('CANCELLED', 'The download was stopped.');
      const length = from.read(
        pieceBuffer.subarray(0, Math.min(PIECE_BYTES, end - at, blockSize - (at % blockSize))),
        at,
      );
      if (length === 0) return false;
      use(pieceBuffer.subarray(0, length), at);
      at += length;
      this.#bytesThisTurn += length;
    }
    return true;
  }
}
