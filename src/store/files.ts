import fs from 'node:fs';
import path from 'node:path';
import { BlockhaulError, fileError, systemCode } from '../common/errors.js';
import { HAS_PERMISSION_MODEL } from '../common/runtime.js';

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

/** Some mounts keep no times or permissions, and none keeps every date. The bytes matter more. */
export function setMetadata(fd: number, name: string, { modifiedMs, mode }: Pick<Finish, 'modifiedMs' | 'mode'>): void {
  try {
    if (mode !== undefined && HAS_PERMISSION_MODEL) fs.chmodSync(name, mode);
    else if (mode !== undefined) fs.fchmodSync(fd, mode);
  } catch {
    // It keeps the mode that it was made with.
  }
  if (modifiedMs === undefined) return;
  const modified = modifiedMs < 0 ? new Date(modifiedMs) : modifiedMs / 1000;
  try {
    if (HAS_PERMISSION_MODEL) fs.utimesSync(name, Date.now() / 1000, modified);
    else fs.futimesSync(fd, Date.now() / 1000, modified);
  } catch {
    // A later run then compares its bytes.
  }
}

export function alreadyExists(file: string, detail: string): BlockhaulError {
  return new BlockhaulError('FILE_EXISTS', `${file} already exists and ${detail}. Use --overwrite to replace it.`);
}

/** Gives a whole file its final name, in one try. */
export function publishNow(whole: string, file: string, { overwrite }: Finish): void {
  if (!overwrite && fs.lstatSync(file, NO_THROW)) throw alreadyExists(file, 'was not made by this run');
  fs.renameSync(whole, file);
}

/** A virus scanner or an indexer holds a new file for a moment. */
const RENAME_DELAYS_MS = [10, 40, 100, 250, 600, 1000, 2000, 4000];
const PASSING = new Set(['EBUSY', 'EPERM', 'EACCES']);

/** Gives a whole file its final name. Where that fails, the file stays under the name that it has. */
export async function publish(whole: string, file: string, finish: Finish): Promise<void> {
  for (let tries = 0; ; tries++) {
    try {
      return publishNow(whole, file, finish);
    } catch (error) {
      if (!isUnsupported(error)) throw error;
      const delayMs = PASSING.has(systemCode(error)!) ? RENAME_DELAYS_MS[tries] : undefined;
      if (delayMs === undefined) return publishWithoutRename(whole, file, finish, error);
      await new Promise((resolve) => setTimeout(resolve, delayMs));
    }
  }
}

/** For mounts that cannot rename. A copy could be seen half done, so it is the last resort, and replaces nothing. */
async function publishWithoutRename(whole: string, file: string, finish: Finish, cause: unknown): Promise<void> {
  const copy = async (): Promise<void> => {
    await fs.promises.copyFile(whole, file, fs.constants.COPYFILE_EXCL);
    const handle = await fs.promises.open(file, 'r');
    setMetadata(handle.fd, file, finish);
    await handle.close();
  };
  try {
    await fs.promises.link(whole, file).catch(copy);
  } catch {
    const message = `${fileError(cause, file).message} The download is whole: rename ${whole} yourself, or run again.`;
    throw new BlockhaulError('FILE_SYSTEM', message, { cause, retryable: true });
  }
  removeFile(whole);
}

export function flushToDisk(fd: number): Promise<void> {
  return new Promise((resolve, reject) =>
    fs.fsync(fd, (error) => (error && !isUnsupported(error) ? reject(error) : resolve())),
  );
}

/** Makes a new name survive a power cut. Windows and some mounts need no such step and allow none. */
export async function flushFolderOf(file: string): Promise<void> {
  let fd: number;
  try {
    fd = fs.openSync(path.dirname(file), 'r');
  } catch (error) {
    if (isUnsupported(error)) return;
    throw error;
  }
  await flushToDisk(fd).finally(() => fs.closeSync(fd));
}

export const NO_THROW = { throwIfNoEntry: false } as const;
/** Set-user-id and the like never come from another machine. */
export const PERMISSIONS = 0o777;
