import fs from 'node:fs';
import path from 'node:path';
import { BlockhaulError, fileError } from '../common/errors.js';
import { fromNative, isPlainPath, isWorkingFile, toNative } from '../common/paths.js';
import type { ListedEntry } from '../engine/source.js';
import { PERMISSIONS } from '../store/files.js';
import { safeName } from '../store/safe-name.js';

const OWNER = 0o700;
type Folder = Extract<ListedEntry, { kind: 'folder' }>;

export function lstat(file: string): fs.Stats | undefined {
  return fs.lstatSync(toNative(file), { throwIfNoEntry: false });
}

export function inTheWay(file: string, what: string, canOverwrite: boolean): BlockhaulError {
  const advice = canOverwrite ? 'Use --overwrite to replace it' : 'Move it away, then run again';
  return new BlockhaulError('FILE_EXISTS', `${file} already exists and ${what}. ${advice}.`);
}

/**
 * A link may climb `levels` folders, and only at its start. A later `..` could climb out of wherever another
 * link has led, which no look at the text would show.
 */
export function staysInside(target: string, levels: number): boolean {
  if (target === '' || target.startsWith('/')) return false;
  const steps = target.split('/').filter((step) => step !== '' && step !== '.');
  const climbs = steps.lastIndexOf('..') + 1;
  return (
    climbs <= levels &&
    steps.slice(0, climbs).every((step) => step === '..') &&
    isPlainPath(steps.slice(climbs).join('/'))
  );
}

/**
 * The folder that a listing is written into. `base` is the user's choice and is trusted. Below it, every folder on
 * the way to a name is checked to be a real one, so that nothing is ever written through a link.
 */
export class TreeWriter {
  readonly base: string;
  readonly #overwrite: boolean;
  readonly #secrets: readonly string[];
  readonly #realBase: string;
  /** The folders that are known to be real ones, and whether this run made them. */
  readonly #checked = new Map([['', false]]);
  readonly #toFinish: { at: string; mode: number; modifiedMs: number | undefined }[] = [];

  constructor(base: string, overwrite: boolean, secrets: readonly string[]) {
    this.base = base;
    this.#overwrite = overwrite;
    this.#secrets = secrets;
    try {
      fs.mkdirSync(base, { recursive: true });
      this.#realBase = fs.realpathSync.native(base);
    } catch (error) {
      throw fileError(error, base);
    }
  }

  /** The absolute path for `at`, with real folders above it. */
  place(at: string): string {
    if (at === '' || !isPlainPath(at) || isWorkingFile(at) || this.#secrets.includes(path.join(this.#realBase, at))) {
      throw new BlockhaulError('REFUSED', `The path "${at}" was left out: it is not a plain path inside ${this.base}.`);
    }
    if (process.platform === 'win32' && at.split('/').some((name) => safeName(name) !== name)) {
      throw new BlockhaulError('FILE_SYSTEM', `The path "${at}" was left out: Windows does not allow that name.`);
    }
    const parent = parentOf(at);
    if (!this.#checked.has(parent)) this.#makeFolder(parent);
    return path.join(this.base, at);
  }

  isInNewFolder(at: string): boolean {
    return this.#checked.get(parentOf(at)) === true;
  }

  /** The folder stays writable until `finish`. One that was there keeps its own mode, unless overwriting. */
  folder(at: string, entry: Folder): void {
    if (entry.mode === undefined) return void this.#makeFolder(at);
    const wanted = entry.mode & PERMISSIONS;
    const { isNew, mode: found } = this.#makeFolder(at, wanted | OWNER);
    // The second case is a folder that an interrupted run made.
    const takesMode = isNew || (found & PERMISSIONS) === (wanted | OWNER) || this.#overwrite;
    // Set-group-id on a folder is the receiver's own arrangement, inherited from above.
    const mode = takesMode ? (found & ~PERMISSIONS) | wanted : found;
    if ((mode | OWNER) !== found) tryToChmod(path.join(this.base, at), mode | OWNER);
    this.#toFinish.push({ at, mode, modifiedMs: entry.modifiedMs });
  }

  /** Returns false if the same link was there. Call it once all files are in. */
  link(at: string, target: string, modifiedMs: number): boolean {
    const file = this.place(at);
    const native = toNative(file);
    const found = lstat(file);
    if (found?.isSymbolicLink() && fromNative(fs.readlinkSync(native, 'buffer')) === target) return false;
    if (found?.isDirectory()) throw inTheWay(file, 'is a folder, where the source has a link', false);
    if (found && !this.#overwrite) throw inTheWay(file, `is not a link to ${target}`, true);
    if (found) fs.unlinkSync(native);
    fs.symlinkSync(toNative(target), native);
    tryToDate(file, modifiedMs);
    return true;
  }

  /** Gives folders their modes and times, innermost first. */
  finish(): void {
    for (const { at, mode, modifiedMs } of this.#toFinish.reverse()) {
      const folder = path.join(this.base, at);
      if (modifiedMs !== undefined) tryToDate(folder, modifiedMs);
      if ((mode | OWNER) !== mode) tryToChmod(folder, mode);
    }
  }

  #makeFolder(at: string, mode?: number): { isNew: boolean; mode: number } {
    const folder = this.place(at);
    const found = lstat(folder);
    if (found && !found.isDirectory()) {
      throw inTheWay(folder, `is a ${found.isSymbolicLink() ? 'link' : 'file'}, where the source has a folder`, false);
    }
    if (!found) fs.mkdirSync(toNative(folder), { mode });
    this.#checked.set(at, !found);
    return { isNew: !found, mode: (found ?? fs.lstatSync(toNative(folder))).mode & 0o7777 };
  }
}

function parentOf(at: string): string {
  return at.slice(0, Math.max(0, at.lastIndexOf('/')));
}

export function tryToChmod(file: string, mode: number): void {
  ifAllowed(() => fs.chmodSync(toNative(file), mode));
}

export function tryToDate(file: string, modifiedMs: number): void {
  // As a string, since Node takes a negative number for "now".
  ifAllowed(() => fs.lutimesSync(toNative(file), new Date(), String(modifiedMs / 1000)));
}

function ifAllowed(change: () => void): void {
  try {
    change();
  } catch {
    // It belongs to another user, or the file system has no such thing. The content is what counts.
  }
}
