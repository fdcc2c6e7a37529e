import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { fromNative, toNative } from '../../common/paths.js';
import { MiB } from '../../common/units.js';
import type { Entry, WireEntry, WireFile } from '../wire/listing.js';
import { openFile } from './open-file.js';
import { refusalFor, type Place } from './share.js';
import { etagOf, fileChanged, sampleOf } from './version.js';

/** How lately a file must have been written to count as one that may grow. A large one takes longer to fetch. */
const BUSY_MS = { small: 2_000, large: 3_600_000 };
const OWN_USER = BigInt(process.geteuid?.() ?? -1);

/** What a client wants to know of each file. */
export interface FileWishes {
  withHoles: boolean;
  withSamples: boolean;
}

export function unreadable(at: string, error: unknown): Entry {
  return { kind: 'error', path: at, message: refusalFor(error).message };
}

export function describe(place: Place, at: string, wishes?: FileWishes): WireEntry {
  const native = toNative(place.path);
  try {
    const stats = fs.lstatSync(native, { bigint: true });
    const modifiedMs = Number(stats.mtimeNs / 1000n) / 1000;
    const type = Number(stats.mode) & fs.constants.S_IFMT;
    const mode = Number(stats.mode) & 0o777;
    if (type === fs.constants.S_IFDIR) return { kind: 'folder', path: at, mode, modifiedMs };
    if (type === fs.constants.S_IFLNK) {
      return { kind: 'link', path: at, target: fromNative(fs.readlinkSync(native, 'buffer')), modifiedMs };
    }
    if (type !== fs.constants.S_IFREG)
      return { kind: 'error', path: at, message: 'it is not a file, a folder or a link' };
    if (stats.uid !== OWN_USER || !(mode & 0o400)) fs.accessSync(native, fs.constants.R_OK);
    const size = Number(stats.size);
    const entry: WireFile = { kind: 'file', path: at, size, mode, modifiedMs, etag: etagOf(stats) };
    if (wishes?.withHoles && size >= MiB && Number(stats.blocks) * 512 <= size - MiB) entry.sparse = true;
    if (wishes?.withSamples && Math.abs(Date.now() - modifiedMs) < BUSY_MS[size > MiB ? 'large' : 'small']) {
      entry.sample = trySample(place, size);
    }
    return entry;
  } catch (error) {
    return unreadable(at, error);
  }
}

/** A file that has just gone or shrunk is found out when it is fetched. */
function trySample(place: Place, size: number): string | undefined {
  let fd: number | undefined;
  try {
    return sampleOf((fd = openFile(place).fd), size);
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

const scratch = Buffer.allocUnsafeSlow(MiB);

/** Gives an entry the SHA-256 of its listed length, and yields after each read. */
export function* addChecksum(place: Place, entry: WireFile): Generator<void> {
  const { fd } = openFile(place);
  const hash = createHash('sha256');
  try {
    for (let at = 0; at < entry.size;) {
      const read = fs.readSync(fd, scratch, 0, Math.min(MiB, entry.size - at), at);
      if (read === 0) throw fileChanged();
      hash.update(scratch.subarray(0, read));
      at += read;
      yield;
    }
  } finally {
    fs.closeSync(fd);
  }
  entry.checksum = { algorithm: 'sha256', hex: hash.digest('hex') };
}
