// The last steps of every file, be it a draft or a part file: its date and mode, and its final name.
import fs from 'node:fs';
import path from 'node:path';
import { BlockhaulError, fileError, systemCode } from '../common/errors.js';
import { HAS_PERMISSION_MODEL } from '../common/runtime.js';
import { BLOCKING, type FileCalls, type Waiting } from './file-calls.js';
import { isUnsupported, removeFile } from './files.js';

/** What the finished file gets besides its bytes. */
export interface Finish {
  modifiedMs: number | undefined;
  mode: number | undefined;
  /** See version-note.ts. */
  note: string | undefined;
  fsync: boolean;
  overwrite: boolean;
}

/** Node takes a negative number for "now". */
const asFileTime = (ms: number): Date | number => (ms < 0 ? new Date(ms) : ms / 1000);

export function setTime(calls: FileCalls, fd: number, name: string, modifiedMs: number): Waiting {
  const modified = asFileTime(modifiedMs);
  return HAS_PERMISSION_MODEL ? fs.utimesSync(name, Date.now() / 1000, modified) : calls.setTime(fd, modified);
}

/** Some mounts keep no times or permissions, and none keeps every date. The bytes matter more. */
function setMetadata(calls: FileCalls, fd: number, name: string, { mode, modifiedMs, note }: Finish): Waiting {
  const ofNote = note === undefined ? undefined : calls.setNote(fd, note);
  let ofMode: Waiting = undefined;
  let ofTime: Waiting = undefined;
  try {
    if (mode !== undefined) ofMode = HAS_PERMISSION_MODEL ? fs.chmodSync(name, mode) : calls.setMode(fd, mode);
  } catch {
    // It keeps the mode that it was made with.
  }
  try {
    if (modifiedMs !== undefined) ofTime = setTime(calls, fd, name, modifiedMs);
  } catch {
    // A later run then compares its bytes.
  }
  return ofNote || ofMode || ofTime ? Promise.allSettled([ofNote, ofMode, ofTime]) : undefined;
}

/** Gives a whole file its mode and date, and closes it whatever happens. Network file systems report a failed write only now. */
export function seal(calls: FileCalls, fd: number, name: string, finish: Finish): Waiting {
  const setting = setMetadata(calls, fd, name, finish);
  if (!setting && !finish.fsync) return calls.close(fd);
  return Promise.resolve(setting)
    .then(() => (finish.fsync ? flushToDisk(fd) : undefined))
    .finally(() => calls.close(fd));
}

/** A virus scanner or an indexer holds a new file for a moment. */
const RENAME_DELAYS_MS = [10, 40, 100, 250, 600, 1000, 2000, 4000];
const PASSING = new Set(['EBUSY', 'EPERM', 'EACCES']);

/** Gives a sealed file its final name. False if that is taken. Where it fails, the file keeps the name that it has. */
export function giveName(calls: FileCalls, whole: string, file: string, finish: Finish): boolean | Promise<boolean> {
  let moving: boolean | Promise<boolean>;
  try {
    moving = calls.move(whole, file, finish.overwrite);
    if (typeof moving === 'boolean' && !finish.fsync) return moving;
  } catch (error) {
    moving = Promise.reject(error);
  }
  return Promise.resolve(moving)
    .catch((error: unknown) => moveAfterFailure(calls, { whole, file, finish }, error))
    .then((isMoved) => (isMoved && finish.fsync ? flushFolderOf(file).then(() => true) : isMoved));
}

async function moveAfterFailure(
  calls: FileCalls,
  { whole, file, finish }: { whole: string; file: string; finish: Finish },
  error: unknown,
): Promise<boolean> {
  for (const delayMs of RENAME_DELAYS_MS) {
    if (!PASSING.has(systemCode(error)!)) break;
    await new Promise((resolve) => setTimeout(resolve, delayMs));
    try {
      return await calls.move(whole, file, finish.overwrite);
    } catch (again) {
      error = again;
    }
  }
  if (!isUnsupported(error)) throw error;
  await nameWithoutRename(whole, file, finish, error);
  return true;
}

/** The file is whole, and must stay under the name that the message gives. */
export class CannotRename extends BlockhaulError {}

/** For mounts that cannot rename. A copy could be seen half done, so it is the last resort, and replaces nothing. */
async function nameWithoutRename(whole: string, file: string, finish: Finish, cause: unknown): Promise<void> {
  const copy = async (): Promise<void> => {
    await fs.promises.copyFile(whole, file, fs.constants.COPYFILE_EXCL);
    await seal(BLOCKING, fs.openSync(file, 'r'), file, finish);
  };
  try {
    await fs.promises.link(whole, file).catch(copy);
  } catch {
    const message = `${fileError(cause, file).message} The download is whole: rename ${whole} yourself, or run again.`;
    throw new CannotRename('FILE_SYSTEM', message, { cause, retryable: true });
  }
  removeFile(whole);
}

function flushToDisk(fd: number): Promise<void> {
  return new Promise((resolve, reject) =>
    fs.fsync(fd, (error) => (error && !isUnsupported(error) ? reject(error) : resolve())),
  );
}

/** Makes a new name survive a power cut. Windows and some mounts need no such step and allow none. */
async function flushFolderOf(file: string): Promise<void> {
  let fd: number;
  try {
    fd = fs.openSync(path.dirname(file), 'r');
  } catch (error) {
    if (isUnsupported(error)) return;
    throw error;
  }
  await flushToDisk(fd).finally(() => fs.closeSync(fd));
}
