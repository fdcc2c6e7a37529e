import fs from 'node:fs';
import { BlockhaulError, systemCode } from '../common/errors.js';
import { MiB } from '../common/units.js';
import type { BlockMap, PartialBlock } from '../plan/block-map.js';
import { isStillAt, isUnsupported, openOwnFile, removeFile, writeFully } from './files.js';
import { tryLock, type Unlock } from './lock.js';
import {
  decodeMap,
  encodeEntries,
  encodeMap,
  encodePartial,
  ENTRY_BYTES,
  type EntryTable,
  type MapHeader,
  type SavedMap,
} from './map-format.js';
import { sidecarOf } from './sidecars.js';

const LARGEST_MAP_BYTES = 8 * MiB;
/** A mount that never confirms a file's identity gets the benefit of the doubt. */
const MOST_LOCK_TRIES = 10;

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
  #hasPartial = false;

  private constructor(path: string, fd: number, unlock: Unlock) {
    this.#path = path;
    this.#fd = fd;
    this.#unlock = unlock;
  }

  static async lock(file: string, mode: number): Promise<MapFile> {
    const path = sidecarOf(file, 'map');
    for (let tries = 1; ; tries++) {
      const fd = openOwnFile(path, mode);
      const unlock = await tryLock(fd).catch((error: unknown) => {
        fs.closeSync(fd);
        throw error;
      });
      // The run before may have finished and removed the map between our open and our lock.
      if (unlock && (tries === MOST_LOCK_TRIES || isStillAt(fd, path))) return new MapFile(path, fd, unlock);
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
    if (fs.fstatSync(this.#fd).size === 0) return;
    try {
      fs.ftruncateSync(this.#fd, 0);
    } catch (error) {
      if (!isUnsupported(error)) throw error;
    }
  }

  writeHeader(header: MapHeader): void {
    const { bytes, table } = encodeMap(header);
    this.#table = table;
    this.#update(bytes, 0);
  }

  /** Records the state of the blocks from `first` up to `end`. */
  writeEntries(map: BlockMap, first: number, end: number): void {
    if (!this.#table || first >= end) return;
    const bytes = encodeEntries(this.#table, first, end, (block) => (map.isDone(block) ? map.crcs[block] : undefined));
    this.#update(bytes, this.#table.offset + ENTRY_BYTES * first);
  }

  writePartialBlocks(map: BlockMap, partial: readonly PartialBlock[]): void {
    if (!this.#table || (partial.length === 0 && !this.#hasPartial)) return;
    this.#hasPartial = partial.length > 0;
    try {
      this.#update(encodePartial(this.#table, partial), this.#table.offset + ENTRY_BYTES * map.count);
    } catch {
      // They lie past the room that the map has secured, and a full disk must not cost the whole blocks too.
    }
  }

  #update(bytes: Buffer, offset: number): void {
    try {
      writeFully(this.#fd, bytes, offset);
    } catch (error) {
      // An append-only mount cannot keep a map, but it can take the file.
      if (!isUnsupported(error)) throw error;
      this.#table = undefined;
    }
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
