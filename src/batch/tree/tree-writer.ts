import fs from 'node:fs';
import path from 'node:path';
import { lstat } from '../../store/file-calls.js';
import { BlockhaulError, fileError, invalidInput } from '../../common/errors.js';
import { FingerprintTable } from '../../common/fingerprints.js';
import { isPlainPath, isWithin, isWorkingFile, toNative, parentOf } from '../../common/paths.js';
import type { ListedEntry } from '../../engine/source.js';
import { PERMISSIONS } from '../../store/files.js';
import { safeName } from '../../store/safe-name.js';
import type { BatchOptions } from '../options.js';
import { OWNER, tryToChmod, tryToDate } from './local-files.js';

/** The sticky bit marks a folder that is writable only while it is filled, so that a run after a kill can tell. */
const UNFINISHED = 0o1000;
/** Past this many, folders are checked again when they are needed. */
const MOST_REMEMBERED = 50_000;
export type FolderEntry = Extract<ListedEntry, { kind: 'folder' }>;

const modeOfNew = (listed: number | undefined): number | undefined =>
  listed === undefined ? undefined : (listed & PERMISSIONS) | OWNER;

/** Gives the place in which a folder is filled, while something else has its name. It throws unless that may go. */
export interface Detours {
  begin(file: string, found: fs.Stats): string;
  /** Where something that belongs at `file` is written meanwhile. */
  detourFor(file: string): string;
}

/**
 * The folder that a listing is written into. `base` is the user's choice and is trusted. Below it, every folder on
 * the way to a name is checked to be a real one, so that nothing is ever written through a link.
 */
export class TreeWriter {
  readonly base: string;
  /** The same, with a separator at its end. */
  readonly prefix: string;
  readonly #options: BatchOptions;
  /** The paths that nothing may be written at or below, by way of `base`. */
  readonly #reserved: readonly string[];
  readonly #detours: Detours;
  /** The folders that are known to be real ones, and whether this run made them. */
  #checked = new Map([['', false]]);
  /** Their inodes, which tell them under another spelling. */
  readonly #inodes = new FingerprintTable();
  readonly #toFinish: { at: string; mode: number | undefined; modifiedMs: number | undefined }[] = [];
  #madeAhead: { at: string; stats: fs.Stats } | undefined;

  /** In a dry run it changes nothing, and answers as if it had. */
  constructor(base: string, options: BatchOptions, reserved: readonly string[], detours: Detours) {
    this.base = base;
    this.prefix = path.join(base, '/');
    this.#options = options;
    this.#reserved = reserved;
    this.#detours = detours;
    if (reserved.includes(base)) throw invalidInput(`${base} is a folder that Blockhaul itself uses. Save in another.`);
    try {
      if (!options.dryRun) fs.mkdirSync(base, { recursive: true });
      else if (!fs.existsSync(base)) this.#checked.set('', true);
    } catch (error) {
      throw fileError(error, base);
    }
  }

  /** The absolute path for `at`. Throws unless that is a place that a listing may name. */
  resolve(at: string): string {
    const file = path.sep === '/' ? this.prefix + at : path.join(this.base, at);
    if (at === '' || !isPlainPath(at) || isWorkingFile(at)) {
      throw new BlockhaulError('REFUSED', `The path "${at}" was left out: it is not a plain path inside ${this.base}.`);
    }
    if (this.#reserved.length > 0 && this.#reserved.some((own) => isWithin(own, file))) {
      throw new BlockhaulError(
        'REFUSED',
        `The path "${at}" was left out: Blockhaul itself uses ${file}. Add an --exclude for it.`,
      );
    }
    if (process.platform === 'win32' && at.split('/').some((name) => safeName(name) !== name)) {
      throw new BlockhaulError('FILE_SYSTEM', `The path "${at}" was left out: Windows does not allow that name.`);
    }
    return file;
  }

  /** Throws for a link that would lie on the way to a reserved path, and so choose where that leads. */
  checkLink(file: string): void {
    if (!this.#reserved.some((own) => isWithin(file, own))) return;
    throw new BlockhaulError(
      'REFUSED',
      `The link ${file} was left out: Blockhaul itself uses a path below it. Add an --exclude for it.`,
    );
  }

  /** Makes real folders above `at`, and returns what is there. `file` is what `resolve` gave. */
  prepare(at: string, file: string): fs.Stats | undefined {
    const parent = parentOf(at);
    const isInNewFolder = this.#checked.get(parent) ?? this.#makeFolder(parent).isNew;
    return isInNewFolder ? undefined : lstat(this.#detours.detourFor(file));
  }

  /** Whether this run made the folder. */
  isNew(folder: string): boolean {
    return this.#checked.get(folder) === true;
  }

  /** Makes a new folder without blocking, for `folder` to find next. That meets again whatever goes wrong here. */
  async makeAhead(at: string, { mode }: FolderEntry): Promise<void> {
    if (this.#options.dryRun || !this.#checked.has(parentOf(at))) return;
    try {
      const folder = toNative(this.#placeOf(at));
      await fs.promises.mkdir(folder, { mode: modeOfNew(mode) });
      this.#madeAhead = { at, stats: await fs.promises.lstat(folder) };
    } catch {
      // Most often it is there already.
    }
  }

  /** The folder stays writable until `finish`. One that was there keeps its own mode, unless overwriting. */
  folder(at: string, { mode: listed, modifiedMs }: FolderEntry): void {
    const wanted = listed === undefined ? undefined : listed & PERMISSIONS;
    const { isNew, mode: found } = this.#makeFolder(at, wanted);
    if (this.#options.dryRun) return;
    if (wanted === undefined && modifiedMs !== undefined) this.#toFinish.push({ at, mode: undefined, modifiedMs });
    if (wanted === undefined) return;
    const whileFilling = (wanted & OWNER) === OWNER ? wanted : wanted | OWNER | UNFINISHED;
    const isUnfinished = whileFilling !== wanted && (found & (PERMISSIONS | UNFINISHED)) === whileFilling;
    // Set-group-id on a folder is the receiver's own arrangement, inherited from above.
    const kept = found & ~PERMISSIONS & ~(isUnfinished ? UNFINISHED : 0);
    const mode = isNew || isUnfinished || this.#options.overwrite ? kept | wanted : found;
    const meanwhile = (mode & PERMISSIONS) === wanted ? mode | whileFilling : mode | OWNER;
    if (meanwhile !== found) tryToChmod(this.#placeOf(at), meanwhile);
    this.#toFinish.push({ at, mode: meanwhile === mode ? undefined : mode, modifiedMs });
  }

  /** Whether this is a folder of the listing's own, under another spelling. */
  hasFolder({ ino }: fs.Stats): boolean {
    return this.#inodes.get(ino + 1) !== undefined;
  }

  /** The outermost folders that `finish` will change, each with a separator at its end. */
  datedTops(): Set<string> {
    return new Set(this.#toFinish.map(({ at }) => this.prefix + at.split('/', 1)[0] + path.sep));
  }

  /** Gives folders their modes and times, innermost first. */
  finish(): void {
    for (const { at, mode, modifiedMs } of this.#toFinish.reverse()) {
      const folder = this.#placeOf(at);
      if (modifiedMs !== undefined) tryToDate(folder, modifiedMs);
      if (mode !== undefined) tryToChmod(folder, mode);
    }
  }

  #placeOf(at: string): string {
    return this.#detours.detourFor(this.resolve(at));
  }

  #makeFolder(at: string, mode?: number): { isNew: boolean; mode: number } {
    const { dryRun } = this.#options;
    const named = this.resolve(at);
    const made = this.#madeAhead?.at === at ? this.#madeAhead.stats : undefined;
    this.#madeAhead = undefined;
    let found = made ?? this.prepare(at, named);
    let folder = this.#detours.detourFor(named);
    // Even a new folder may have the name, in another spelling or from another job.
    if (!dryRun) found ??= lstat(folder);
    if (found && !found.isDirectory()) {
      folder = this.#detours.begin(named, found);
      found = undefined;
    }
    const isNew = !found || found === made || this.isNew(at);
    if (!found && !dryRun) {
      fs.mkdirSync(toNative(folder), { mode: modeOfNew(mode) });
      found = lstat(folder);
    }
    if (this.#checked.size >= MOST_REMEMBERED) this.#checked = new Map([['', this.isNew('')]]);
    this.#checked.set(at, isNew);
    if (found) this.#inodes.set(found.ino + 1, 1);
    return { isNew, mode: (found?.mode ?? 0) & 0o7777 };
  }
}
