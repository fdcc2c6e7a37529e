import fs from 'node:fs';
import path from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type BlockhaulError, invalidInput, localFault, systemCode } from '../../common/errors.js';
import { fingerprint, FingerprintTable } from '../../common/fingerprints.js';
import { fromNative, isWorkingFile, joinPath, toNative } from '../../common/paths.js';
import type { Stop } from '../../engine/stop.js';
import { nameKey } from '../naming/name-map.js';
import { RECORD_NAME } from '../naming/name-record.js';
import type { BatchOptions } from '../options.js';
import type { Outcome } from '../outcome.js';
import { lstat, OWNER, tryToChmod, tryToDate } from './tree-writer.js';

/** `ALIKE` marks the folded spelling of a path. */
const [FILE, FOLDER, ALIKE] = [1, 2, 3];
const STEPS_A_TURN = 256;
const FOLDS_NAMES = process.platform === 'darwin' || process.platform === 'win32';

/** A local folder that is to hold only what its source has. */
export interface SweptFolder {
  /** Absolute. */
  folder: string;
  /** Its path in the listing. */
  entry: string;
  /** Takes an absolute path, and the one that it would have in the listing. */
  mayDelete(file: string, entry: string, isFolder: boolean): boolean;
}

/** Deletes what the sources of a batch no longer have. It runs last, since one job's folder may hold another's files. */
export class Deleter {
  readonly #options: BatchOptions;
  readonly #kept = new FingerprintTable();
  readonly #folders: SweptFolder[] = [];
  readonly #failures: BlockhaulError[] = [];
  #lastParent = '';
  #obstacle: string | undefined;

  constructor(options: BatchOptions) {
    this.#options = options;
  }

  /** A root goes into the batch's folder itself, which must then have been chosen. */
  checkRoot(label: string): void {
    if (this.#options.dir !== undefined) return;
    throw invalidInput(`--delete would clear the working folder of all that ${label} lacks. Name the folder with -d.`);
  }

  add(folder: SweptFolder): void {
    this.#folders.push(folder);
  }

  /** Nothing is deleted after this. `why` is a sentence. */
  block(why: string): void {
    this.#obstacle ??= why;
  }

  get isBlocked(): boolean {
    return this.#obstacle !== undefined;
  }

  /** Keeps an absolute path, and the folders above it. */
  keep(file: string, isFolder: boolean): void {
    const key = fingerprint(file);
    if (this.#kept.get(key) === FOLDER) return;
    this.#kept.set(key, isFolder ? FOLDER : FILE);
    const folded = nameKey(file);
    if (!this.#kept.get(folded)) this.#kept.set(folded, ALIKE);
    const parent = path.dirname(file);
    if (parent !== this.#lastParent) this.keep(parent, true);
    this.#lastParent = parent;
  }

  /** Keeps the files of plain jobs. A job that fails as a whole may be a folder whose listing broke off. */
  note(outcomes: readonly Outcome[]): void {
    for (const outcome of outcomes) {
      if (outcome.job?.entry !== undefined) continue;
      if (outcome.status === 'completed') this.keep(outcome.path, false);
      if (outcome.status === 'failed') this.block('A URL failed, so what its source has is not known.');
    }
  }

  /** Empties a folder at once, since the source has something else under its name. */
  empty(swept: SweptFolder): boolean {
    const steps = this.#sweep(swept);
    for (let step; ;) if ((step = steps.next()).done) return step.value.isEmpty;
  }

  /** Returns what could not be deleted. */
  async run(stop: Stop): Promise<BlockhaulError[]> {
    if (this.#obstacle) this.#options.onWarning?.(`Nothing was deleted. ${this.#obstacle}`);
    const folders = this.#obstacle ? [] : this.#folders;
    let steps = 0;
    for (const swept of folders) {
      // Where sources share a folder, it goes by the filters of the first.
      if (folders.find(({ folder }) => path.join(swept.folder, '/').startsWith(path.join(folder, '/'))) !== swept)
        continue;
      for (const _ of this.#sweep(swept)) {
        if (++steps % STEPS_A_TURN === 0) await nextTurn();
        stop.check();
      }
    }
    return this.#failures;
  }

  /** Yields for each name. It never enters a link, and leaves the folder with the time and mode that it had. */
  *#sweep(swept: SweptFolder): Generator<void, { isEmpty: boolean; hasDeleted: boolean }> {
    const { folder } = swept;
    const found: { name: string; isFolder: boolean; isKept: boolean }[] = [];
    let [isEmpty, hasDeleted] = [true, false];
    let before: fs.Stats | undefined;
    let listing: fs.Dir | undefined;
    try {
      before = fs.statSync(toNative(folder));
      listing = fs.opendirSync(toNative(folder), { encoding: 'buffer' as BufferEncoding, bufferSize: 256 });
      for (let item; (item = listing.readSync());) {
        const name = fromNative(item.name as unknown as Buffer);
        const kept = isWorkingFile(name) || name === RECORD_NAME ? FILE : this.#keptAs(folder, name);
        const isFolder = item.isDirectory();
        if (kept) isEmpty = false;
        if (!kept || (kept === FOLDER && isFolder)) found.push({ name, isFolder, isKept: kept !== undefined });
        yield;
      }
    } catch (error) {
      if (systemCode(error) !== 'ENOENT') this.#failures.push(localFault(error, folder));
      return { isEmpty: false, hasDeleted };
    } finally {
      listing?.closeSync();
    }

    const isSealed = (before.mode & OWNER) !== OWNER && !this.#options.dryRun;
    if (isSealed) tryToChmod(folder, before.mode | OWNER);
    try {
      for (const { name, isFolder, isKept } of found) {
        const [file, entry] = [path.join(folder, name), joinPath(swept.entry, name)];
        const inside = isFolder ? yield* this.#sweep({ ...swept, folder: file, entry }) : undefined;
        const mayGo =
          !isKept && (inside?.isEmpty ?? true) && (inside?.hasDeleted || swept.mayDelete(file, entry, isFolder));
        if (mayGo && this.#delete(file, isFolder)) hasDeleted = true;
        else isEmpty = false;
        yield;
      }
    } finally {
      if (hasDeleted && !this.#options.dryRun) tryToDate(folder, before.mtimeMs);
      if (isSealed) tryToChmod(folder, before.mode);
    }
    return { isEmpty, hasDeleted };
  }

  /** On a file system that ignores case, a listed file may be here under another spelling. */
  #keptAs(folder: string, name: string): number | undefined {
    const file = path.join(folder, name);
    const kept = this.#kept.get(fingerprint(file));
    if (kept === FILE || kept === FOLDER) return kept;
    if (!this.#kept.get(nameKey(file))) return undefined;
    const swapped = name.replace(/[a-z]/gi, (letter) => String.fromCharCode(letter.charCodeAt(0) ^ 32));
    const isFolded = FOLDS_NAMES || lstat(path.join(folder, swapped))?.ino === lstat(file)?.ino;
    return isFolded ? FILE : undefined;
  }

  #delete(file: string, isFolder: boolean): boolean {
    let size: number;
    try {
      const stats = fs.lstatSync(toNative(file));
      size = stats.isFile() ? stats.size : 0;
      if (!this.#options.dryRun) (isFolder ? fs.rmdirSync : fs.unlinkSync)(toNative(file));
    } catch (error) {
      this.#failures.push(localFault(error, file));
      return false;
    }
    this.#options.onDelete?.({ path: file, isFolder, size });
    return true;
  }
}
