import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { BlockhaulError } from '../common/errors.js';
import type { BlockMap, PartialBlock } from '../plan/block-map.js';
import type { FileSpec } from './block-io.js';
import { CONCURRENT } from './file-calls.js';
import * as files from './files.js';
import { MapFile } from './map-file.js';
import type { MapHeader, SavedMap } from './map-format.js';
import { giveName, seal, type Finish } from './publish.js';
import { blockFoldersOf, sidecarOf } from './sidecars.js';
import { areWritesSerial, createWriteLock, type WriteLock } from './write-lock.js';

/** An unfinished download on disk, under its lock: the map, the part file and any block files. */
export class PartStore {
  readonly #file: string;
  readonly #partPath: string;
  readonly #mode: number;
  readonly #mapFile: MapFile;
  #header: MapHeader | undefined;
  #fd: number | undefined;
  #writeLock: WriteLock | undefined;
  #unsaved = { first: Infinity, end: 0 };
  /** What an earlier run left. */
  earlier: SavedMap | 'damaged' | undefined;

  private constructor(file: string, mode: number, mapFile: MapFile) {
    this.#file = file;
    this.#partPath = sidecarOf(file, 'part');
    this.#mode = mode;
    this.#mapFile = mapFile;
    this.earlier = mapFile.read();
    this.#header = typeof this.earlier === 'object' ? this.earlier.header : undefined;
  }

  static async lock(file: string, mode: number): Promise<PartStore> {
    const mapFile = await MapFile.lock(file, mode);
    try {
      return new PartStore(file, mode, mapFile);
    } catch (error) {
      mapFile.close({ remove: false });
      throw error;
    }
  }

  get spec(): FileSpec {
    const { id, blockSize, partsDirs } = this.#header!;
    const fd = (this.#fd ??= this.#openPart());
    const blockFolders = blockFoldersOf(partsDirs, id);
    const writeLock = blockFolders.length === 0 ? this.#writeLock : undefined;
    return { kind: 'file', path: this.#file, fd, blockSize, blockFolders, writeLock };
  }

  get partsDirs(): readonly string[] {
    return this.#header?.partsDirs ?? [];
  }

  /** Starts a new map for the part file as it is. The block files of the old one must be joined, or of no use. */
  describe(header: Omit<MapHeader, 'id'>, map: BlockMap): void {
    this.#removeBlockFolders();
    // The id follows from the path, so that block files are found again even when their map is lost.
    const id = createHash('sha256').update(this.#file).digest('hex').slice(0, 24);
    this.#header = { id, nonce: Math.random().toString(36).slice(2), ...header };
    this.#removeBlockFolders();
    this.#mapFile.writeHeader(this.#header);
    if (map.bytes > 0) this.#mapFile.writeEntries(map, 0, map.count);
  }

  /** Makes a draft the part file, unless it cannot be renamed. Its worker may be writing to it meanwhile. */
  adopt(draft: string): boolean {
    try {
      fs.renameSync(draft, this.#partPath);
      return true;
    } catch {
      return false;
    }
  }

  makeBlockFolders(): void {
    for (const folder of this.spec.blockFolders) fs.mkdirSync(folder, { recursive: true });
  }

  /** Notes that a block has become done or missing, for the next `save`. */
  touch(block: number): void {
    this.#unsaved = { first: Math.min(this.#unsaved.first, block), end: Math.max(this.#unsaved.end, block + 1) };
  }

  save(map: BlockMap, partial: Iterable<PartialBlock>): void {
    this.#mapFile.writeEntries(map, this.#unsaved.first, this.#unsaved.end);
    this.#mapFile.writePartialBlocks(map, [...partial]);
    this.#unsaved = { first: Infinity, end: 0 };
  }

  /** Throws away all progress, and keeps the lock. No worker may be using the store. */
  discard(): void {
    this.#removeBlockFolders();
    this.#mapFile.clear();
    this.#closePart();
    files.removeFile(this.#partPath);
    this.earlier = this.#header = undefined;
    this.#unsaved = { first: Infinity, end: 0 };
  }

  /** Gives the whole part file its final name. */
  async publish(size: number, finish: Finish): Promise<void> {
    const { fd } = this.spec;
    if (!files.isStillAt(fd, this.#partPath) || fs.fstatSync(fd).size < size) {
      const message = `${this.#partPath} was changed by another program during the download. Run again.`;
      throw new BlockhaulError('FILE_SYSTEM', message, { retryable: true });
    }
    if (fs.fstatSync(fd).size > size) fs.ftruncateSync(fd, size);
    this.#fd = undefined;
    // A network file system may write all of it out only now.
    await seal(CONCURRENT, fd, this.#partPath, finish);
    if (!(await giveName(CONCURRENT, this.#partPath, this.#file, finish)))
      throw files.alreadyExists(this.#file, 'was not made by this run');
  }

  close({ keep }: { keep: boolean }): void {
    try {
      this.#closePart();
      if (keep) return;
      this.#removeBlockFolders();
      files.removeFile(this.#partPath);
    } finally {
      this.#mapFile.close({ remove: !keep });
    }
  }

  #openPart(): number {
    const fd = files.openOwnFile(this.#partPath, this.#mode);
    this.#writeLock = areWritesSerial(this.#partPath) ? createWriteLock() : undefined;
    return fd;
  }

  #closePart(): void {
    const fd = this.#fd;
    this.#fd = undefined;
    if (fd !== undefined) fs.closeSync(fd);
  }

  #removeBlockFolders(): void {
    if (!this.#header) return;
    for (const folder of blockFoldersOf(this.#header.partsDirs, this.#header.id)) {
      if (fs.existsSync(folder)) fs.rmSync(folder, { recursive: true, force: true });
    }
  }
}
