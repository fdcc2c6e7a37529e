import fs from 'node:fs';
import path from 'node:path';
import { BlockhaulError, systemCode } from '../common/errors.js';
import { LARGE_WRITE_BYTES, WriteSize } from '../plan/write-size.js';
import { sidecarOf } from './sidecars.js';

const { O_CREAT, O_EXCL, O_NOFOLLOW, O_RDWR } = fs.constants;

/** A file that will get its own permissions stays private until then. */
export function modeWhileUnfinished(mode: number | undefined): number {
  return mode === undefined ? 0o666 : 0o600;
}

/** Opens or creates a file, and its folder if need be. It never follows a link at the file's own name. */
export function openOwnFile(file: string, mode: number, flags: number = O_RDWR | O_CREAT): number {
  try {
    return fs.openSync(file, flags | O_NOFOLLOW, mode);
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw error;
    fs.mkdirSync(path.dirname(file), { recursive: true });
    return fs.openSync(file, flags | O_NOFOLLOW, mode);
  }
}

const writeSize = process.platform === 'linux' ? new WriteSize() : undefined;
/** The time of a shorter write is mostly that of the call. */
const TIMED_BYTES = LARGE_WRITE_BYTES / 2;

export function writeFully(fd: number, bytes: Uint8Array, position: number): void {
  if (!writeSize) return writePieces(fd, bytes, position, 0, bytes.length, Infinity);
  for (let from = 0, to; from < bytes.length; from = to) {
    to = endOfPiece(position, from, bytes.length, LARGE_WRITE_BYTES);
    const beganAt = to - from >= TIMED_BYTES ? performance.now() : undefined;
    writePieces(fd, bytes, position, from, to, writeSize.bytes);
    if (beganAt !== undefined) writeSize.note(to - from, performance.now() - beganAt);
  }
}

function writePieces(fd: number, bytes: Uint8Array, position: number, from: number, to: number, size: number): void {
  for (let at = from; at < to;)
    at += fs.writeSync(fd, bytes, at, endOfPiece(position, at, to, size) - at, position + at);
}

/** Pieces end where the offset in the file is a multiple of their size. */
function endOfPiece(position: number, from: number, to: number, size: number): number {
  return Math.min(to, from + size - ((position + from) % size));
}

/** One that cannot be removed, as in an append-only folder, is no reason to fail a download. */
export function removeFile(file: string): void {
  try {
    fs.unlinkSync(file);
  } catch (error) {
    if (systemCode(error) !== 'ENOENT' && !isUnsupported(error)) throw error;
  }
}

const UNSUPPORTED = new Set([
  'EPERM',
  'EACCES',
  'EBUSY',
  'ENOTSUP',
  'EOPNOTSUPP',
  'ENOSYS',
  'EINVAL',
  'EISDIR',
  'ESPIPE',
  'EXDEV',
]);

/** Whether the file system has no such operation, or will not do it now. */
export function isUnsupported(error: unknown): boolean {
  return UNSUPPORTED.has(systemCode(error) ?? '');
}

/** Whether the path still leads to the open file. Devices, and on some mounts inodes, differ between the two calls. */
export function isStillAt(fd: number, file: string): boolean {
  const open = fs.fstatSync(fd, { bigint: true });
  const named = fs.lstatSync(file, { bigint: true, throwIfNoEntry: false });
  if (!named || named.ino === open.ino) return named !== undefined;
  return open.nlink > 0 && named.size === open.size && named.mtimeNs === open.mtimeNs && named.ctimeNs === open.ctimeNs;
}

export function alreadyExists(file: string, detail: string): BlockhaulError {
  return new BlockhaulError('FILE_EXISTS', `${file} already exists and ${detail}. Use --overwrite to replace it.`);
}

/** Lends a new, empty file beside another, to try what the file system does. */
export function withScratchFile<T>(beside: string, use: (fd: number, name: string) => T): T {
  const name = sidecarOf(`${beside}.${Math.random().toString(36).slice(2)}`, 'tmp');
  const fd = openOwnFile(name, 0o666, O_RDWR | O_CREAT | O_EXCL);
  try {
    return use(fd, name);
  } finally {
    try {
      fs.closeSync(fd);
    } finally {
      removeFile(name);
    }
  }
}

/** Set-user-id and the like never come from another machine. */
export const PERMISSIONS = 0o777;
