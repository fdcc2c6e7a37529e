import fs from 'node:fs';
import path from 'node:path';
import { BlockhaulError, systemCode } from '../common/errors.js';
import { formatBytes } from '../common/text.js';

const { O_CREAT, O_NOFOLLOW, O_RDWR } = fs.constants;

/** What the finished file gets besides its bytes. */
export interface Finish {
  modifiedMs: number | undefined;
  mode: number | undefined;
  fsync: boolean;
  overwrite: boolean;
}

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

export function writeFully(fd: number, bytes: Uint8Array, position: number): void {
  for (let at = 0; at < bytes.length;) at += fs.writeSync(fd, bytes, at, bytes.length - at, position + at);
}

export function removeFile(file: string): void {
  fs.rmSync(file, { force: true });
}

/** Whether the path still leads to the open file. */
export function isStillAt(fd: number, file: string): boolean {
  const open = fs.fstatSync(fd, { bigint: true });
  const named = fs.lstatSync(file, { bigint: true, throwIfNoEntry: false });
  return named?.ino === open.ino && named.dev === open.dev;
}

export function setMetadata(fd: number, { modifiedMs, mode }: Finish): void {
  try {
    if (mode !== undefined) fs.fchmodSync(fd, mode);
    if (modifiedMs !== undefined)
      fs.futimesSync(fd, Date.now() / 1000, modifiedMs < 0 ? new Date(modifiedMs) : modifiedMs / 1000);
  } catch (error) {
    // Some mounts keep no times or permissions; the bytes matter more.
    if (!['EPERM', 'ENOTSUP', 'ENOSYS'].includes(systemCode(error) ?? '')) throw error;
  }
}

export function alreadyExists(file: string, detail: string): BlockhaulError {
  return new BlockhaulError('FILE_EXISTS', `${file} already exists and ${detail}. Use --overwrite to replace it.`);
}

/** Gives a whole file its final name. */
export function publish(whole: string, file: string, { overwrite }: Finish): void {
  if (!overwrite && fs.lstatSync(file, { throwIfNoEntry: false }))
    throw alreadyExists(file, 'was not made by this run');
  fs.renameSync(whole, file);
}

export function flushToDisk(fd: number): Promise<void> {
  return new Promise((resolve, reject) => fs.fsync(fd, (error) => (error ? reject(error) : resolve())));
}

/** Makes a new name survive a power cut. Windows needs no such step and allows none. */
export async function flushFolderOf(file: string): Promise<void> {
  if (process.platform === 'win32') return;
  const fd = fs.openSync(path.dirname(file), 'r');
  await flushToDisk(fd).finally(() => fs.closeSync(fd));
}

/** Refuses at once a download that could only fill the disk. */
export function checkRoom(file: string, bytes: number): void {
  let room: fs.StatsFs;
  try {
    room = fs.statfsSync(path.dirname(file));
  } catch {
    return;
  }
  const free = room.bfree * room.bsize;
  // A file system without blocks of its own reports none.
  if (room.blocks === 0 || bytes <= free) return;
  throw new BlockhaulError(
    'DISK_FULL',
    `Cannot write ${file}: the disk is too full (${formatBytes(bytes)} needed, ${formatBytes(free)} free). Make room, then run again.`,
  );
}

export const NO_THROW = { throwIfNoEntry: false } as const;
/** Set-user-id and the like never come from another machine. */
export const PERMISSIONS = 0o777;
