import fs from 'node:fs';
import path from 'node:path';
import { fileError, systemCode } from '../common/errors.js';
import { KiB } from '../common/units.js';
import { openOwnFile, writeFully } from './files.js';
import { Ring } from './ring.js';
import type { WriteLock } from './write-lock.js';

export interface FileSpec {
  kind: 'file';
  /** For messages. */
  path: string;
  /** Opened by the coordinator's thread, which closes it only when no worker uses it any more. */
  fd: number;
  blockSize: number;
  /** Where the block files are. With none, blocks go straight into the file. */
  blockFolders: string[];
  /** For the block workers that share `fd`. */
  writeLock?: WriteLock | undefined;
}

/** Where a download's bytes go, as plain data that any thread can open. */
export type StoreSpec = FileSpec | { kind: 'ring'; memory: SharedArrayBuffer };

/** No read or write crosses the end of a block. Errors are BlockhaulErrors. */
export interface BlockIo {
  write(bytes: Uint8Array, offset: number): void;
  /** Returns how many bytes there were. */
  read(into: Uint8Array, offset: number): number;
  /** How many bytes may be written at `offset` now. */
  roomAt(offset: number): number;
  close(): void;
}

export function openBlockIo(spec: StoreSpec): BlockIo {
  return spec.kind === 'ring' ? new Ring(spec.memory) : new FileIo(spec);
}

const WARM_STEP_BYTES = 128 * KiB;
let discarded: Buffer | undefined;

/**
 * Steps that read a range which is about to be written. Each says whether more is left. Reading a hole has the kernel
 * find memory for it, which a write does under the file's lock.
 */
export function cacheWarmer({ fd }: FileSpec, offset: number, length: number): () => boolean {
  const end = offset + length;
  return () => {
    const wanted = Math.min(WARM_STEP_BYTES, end - offset);
    try {
      const read = fs.readSync(fd, (discarded ??= Buffer.allocUnsafeSlow(WARM_STEP_BYTES)), 0, wanted, offset);
      return read === wanted && (offset += read) < end;
    } catch {
      // The write will tell whether it matters.
      return false;
    }
  };
}

export function blockFilePath({ blockFolders }: FileSpec, block: number): string {
  return path.join(blockFolders[block % blockFolders.length]!, String(block));
}

class FileIo implements BlockIo {
  readonly #spec: FileSpec;
  #writing: { block: number; fd: number } | undefined;

  constructor(spec: FileSpec) {
    this.#spec = spec;
  }

  write(bytes: Uint8Array, offset: number): void {
    const { fd, blockSize, blockFolders } = this.#spec;
    const block = Math.floor(offset / blockSize);
    try {
      if (blockFolders.length === 0) return writeFully(fd, bytes, offset);
      if (this.#writing?.block !== block) {
        this.close();
        this.#writing = { block, fd: openOwnFile(blockFilePath(this.#spec, block), 0o600) };
      }
      writeFully(this.#writing.fd, bytes, offset % blockSize);
    } catch (error) {
      throw fileError(error, blockFolders.length === 0 ? this.#spec.path : blockFilePath(this.#spec, block));
    }
  }

  read(into: Uint8Array, offset: number): number {
    try {
      // A block without a file of its own has been joined already.
      return this.#readBlockFile(into, offset) ?? fs.readSync(this.#spec.fd, into, 0, into.length, offset);
    } catch (error) {
      throw fileError(error, this.#spec.path);
    }
  }

  roomAt(): number {
    return Infinity;
  }

  close(): void {
    const fd = this.#writing?.fd;
    this.#writing = undefined;
    if (fd !== undefined) fs.closeSync(fd);
  }

  #readBlockFile(into: Uint8Array, offset: number): number | undefined {
    const { blockSize, blockFolders } = this.#spec;
    if (blockFolders.length === 0) return undefined;
    let fd: number;
    try {
      fd = fs.openSync(blockFilePath(this.#spec, Math.floor(offset / blockSize)), 'r');
    } catch (error) {
      if (systemCode(error) === 'ENOENT') return undefined;
      throw error;
    }
    try {
      return fs.readSync(fd, into, 0, into.length, offset % blockSize);
    } finally {
      fs.closeSync(fd);
    }
  }
}
