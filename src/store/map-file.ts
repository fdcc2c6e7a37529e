import fs from 'node:fs';
import { BlockhaulError, systemCode } from '../common/errors.js';
import { MiB } from '../common/units.js';
import type { BlockMap } from '../plan/block-map.js';
import { isStillAt, openOwnFile, removeFile, writeFully } from './files.js';
import { tryLock, type Unlock } from './lock.js';
import { decodeMap, encodeEntries, encodeMap, ENTRY_BYTES } from './map-format.js';
import type { MapHeader, SavedMap, EntryTable } from './map-format.js';
import { sidecarOf } from './sidecars.js';

const LARGEST_MAP_BYTES = 8 * MiB;

/** Undefined for an empty file, which is a lock and no more. */
function readMap(fd: number, path: string): SavedMap | 'damaged' | undefined {
  const bytes = Buffer.alloc(Math.min(fs.fstatSync(fd).size, LARGEST_MAP_BYTES));
  if (bytes.length === 0) return undefined;
  const saved = decodeMap(bytes.subarray(0, fs.readSync(fd, bytes, 0, bytes.length, 0)));
  if (saved !== 'newer') return saved;
  const message = `${path} was written by a newer Blockhaul. Upgrade, or delete it to start again.`;
  throw new BlockhaulError('FILE_SYSTEM', message);
}

/** Reads a map without taking its lock. */
export function peekAtMap(path: string): SavedMap | 'damaged' | undefined {
  let fd: number;
  try {
    fd = fs.openSync(path, 'r');
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return undefined;
    throw error;
  }
  try {
    return readMap(fd, path);
  } finally {
    fs.closeSync(fd);
  }
}

/** The open map of one download, which is also its lock. It is updated in place, since a rename would lose the lock. */
export class MapFile {
  readonly #path: string;
  readonly #fd: number;
  readonly #unlock: Unlock;
  #table: EntryTable | undefined;

  private constructor(path: string, fd: number, unlock: Unlock) {
    this.#path = path;
    this.#fd = fd;
    this.#unlock = unlock;
  }

  static async lock(file: string, mode: number): Promise<MapFile> {
    const path = sidecarOf(file, 'map');
    for (;;) {
      const fd = openOwnFile(path, mode);
      const unlock = await tryLock(fd).catch((error: unknown) => {
        fs.closeSync(fd);
        throw error;
      });
      // The run before may have finished and removed the map between our open and our lock.
      if (unlock && isStillAt(fd, path)) return new MapFile(path, fd, unlock);
      unlock?.();
      fs.closeSync(fd);
      if (!unlock) {
        throw new BlockhaulError('FILE_LOCKED', `Another run is downloading ${file}. Wait for it to end, or stop it.`);
      }
    }
  }

  read(): SavedMap | 'damaged' | undefined {
    const saved = readMap(this.#fd, this.#path);
    if (typeof saved === 'object') this.#table = saved.table;
    return saved;
  }

  clear(): void {
    this.#table = undefined;
    // Truncating an empty file is not free: ext4 then flushes it when it is closed.
    if (fs.fstatSync(this.#fd).size > 0) fs.ftruncateSync(this.#fd, 0);
  }

  writeHeader(header: MapHeader): void {
    const { bytes, table } = encodeMap(header);
    writeFully(this.#fd, bytes, 0);
    this.#table = table;
  }

  /** Records the state of the blocks from `first` up to `end`. */
  writeEntries(map: BlockMap, first: number, end: number): void {
    if (!this.#table || first >= end) return;
    const bytes = encodeEntries(this.#table, first, end, (block) => (map.isDone(block) ? map.crcs[block] : undefined));
    writeFully(this.#fd, bytes, this.#table.offset + ENTRY_BYTES * first);
  }

  close({ remove }: { remove: boolean }): void {
    try {
      if (remove) removeFile(this.#path);
    } finally {
      this.#unlock();
      fs.closeSync(this.#fd);
    }
  }
}
