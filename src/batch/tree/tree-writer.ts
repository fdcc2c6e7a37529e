import fs from 'node:fs';
import path from 'node:path';
import { BlockhaulError, fileError, systemCode } from '../../common/errors.js';
import { FingerprintTable } from '../../common/fingerprints.js';
import { fromNative, isPlainPath, isWorkingFile, toNative } from '../../common/paths.js';
import type { ListedEntry } from '../../engine/source.js';
import { PERMISSIONS } from '../../store/files.js';
import { safeName } from '../../store/safe-name.js';
import type { BatchOptions } from '../options.js';

export const OWNER = 0o700;
/** The sticky bit marks a folder that is writable only while it is filled, so that a run after a kill can tell. */
const UNFINISHED = 0o1000;
/** Past this many, folders are checked again when they are needed. */
const MOST_REMEMBERED = 50_000;
export type FolderEntry = Extract<ListedEntry, { kind: 'folder' }>;

const modeOfNew = (listed: number | undefined): number | undefined =>
  listed === undefined ? undefined : (listed & PERMISSIONS) | OWNER;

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

/** One error for all the links of a listing that may lead out of it. */
export function linksLeftOut(
  links: readonly { path: string; target: string }[],
  wereFollowed: boolean,
): BlockhaulError {
  const { path: first, target } = links[0]!;
  const others = links.length > 1 ? `, and ${links.length - 1} more like it` : '';
  const follow = wereFollowed ? '' : ', or --links follow for what they point to within the share';
  return new BlockhaulError(
    'REFUSED',
    `The link ${first} was left out${others}: ${target} may lead out of the folder. Use --links keep to keep such links${follow}.`,
  );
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
  /** The protected files, by way of `base`. */
  readonly #secrets: readonly string[] = [];
  /** The folders that are known to be real ones, and whether this run made them. */
  #checked = new Map([['', false]]);
  /** Their inodes, which tell them under another spelling. */
  readonly #inodes = new FingerprintTable();
  readonly #toFinish: { at: string; mode: number | undefined; modifiedMs: number | undefined }[] = [];
  #madeAhead: { at: string; stats: fs.Stats } | undefined;

  /** `secrets` are real paths. In a dry run it changes nothing, and answers as if it had. */
  constructor(base: string, options: BatchOptions, secrets: readonly string[]) {
    this.base = base;
    this.prefix = path.join(base, '/');
    this.#options = options;
    try {
      if (!options.dryRun) fs.mkdirSync(base, { recursive: true });
      const real = path.join(fs.realpathSync.native(base), '/');
      this.#secrets = secrets.flatMap((file) => (file.startsWith(real) ? this.prefix + file.slice(real.length) : []));
    } catch (error) {
      if (!options.dryRun || systemCode(error) !== 'ENOENT') throw fileError(error, base);
      this.#checked.set('', true);
    }
  }

  isProtected(file: string): boolean {
    return this.#secrets.includes(file);
  }

  /** The absolute path for `at`. Throws unless that is a place that a listing may name. */
  resolve(at: string): string {
    const file = path.sep === '/' ? this.prefix + at : path.join(this.base, at);
    if (at === '' || !isPlainPath(at) || isWorkingFile(at) || this.isProtected(file)) {
      throw new BlockhaulError('REFUSED', `The path "${at}" was left out: it is not a plain path inside ${this.base}.`);
    }
    if (process.platform === 'win32' && at.split('/').some((name) => safeName(name) !== name)) {
      throw new BlockhaulError('FILE_SYSTEM', `The path "${at}" was left out: Windows does not allow that name.`);
    }
    return file;
  }

  /** Makes real folders above `at`, and returns what is there. `file` is what `resolve` gave. */
  prepare(at: string, file: string): fs.Stats | undefined {
    const parent = parentOf(at);
    const isInNewFolder = this.#checked.get(parent) ?? this.#makeFolder(parent).isNew;
    return isInNewFolder ? undefined : lstat(file);
  }

  /** Whether this run made the folder. */
  isNew(folder: string): boolean {
    return this.#checked.get(folder) === true;
  }

  /** Makes a new folder without blocking, for `folder` to find next. That meets again whatever goes wrong here. */
  async makeAhead(at: string, { mode }: FolderEntry): Promise<void> {
    if (this.#options.dryRun || !this.#checked.has(parentOf(at))) return;
    try {
      const folder = toNative(this.resolve(at));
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
    if (meanwhile !== found) tryToChmod(path.join(this.base, at), meanwhile);
    this.#toFinish.push({ at, mode: meanwhile === mode ? undefined : mode, modifiedMs });
  }

  /** Removes a folder where the source has `what`. `empty` is there if its content may go, and says if all went. */
  removeFolder(file: string, found: fs.Stats, what: string, empty: (() => boolean) | undefined): void {
    const { overwrite, dryRun } = this.#options;
    const how = `is a folder, where the source has a ${what}`;
    if (this.#inodes.get(found.ino + 1)) throw inTheWay(file, how, false);
    const hasContent = fs.readdirSync(toNative(file)).length > 0;
    if (hasContent && !(overwrite && this.#options.delete)) {
      throw new BlockhaulError(
        'FILE_EXISTS',
        `${file} already exists and ${how}. Use --overwrite and --delete to replace it.`,
      );
    }
    if (!overwrite || (hasContent && !empty?.())) throw inTheWay(file, how, !overwrite);
    if (!dryRun) fs.rmdirSync(toNative(file));
  }

  /** Returns false if the same link was there. Call it once all files are in. */
  link(file: string, found: fs.Stats | undefined, target: string, modifiedMs: number): boolean {
    const native = toNative(file);
    const { overwrite, skipExisting, dryRun } = this.#options;
    const isSame = found?.isSymbolicLink() && fromNative(fs.readlinkSync(native, 'buffer')) === target;
    if (isSame && overwrite && !dryRun) tryToDate(file, modifiedMs);
    if (isSame || (found && skipExisting)) return false;
    if (found && !overwrite) throw inTheWay(file, `is not a link to ${target}`, true);
    if (dryRun) return true;
    if (found) fs.unlinkSync(native);
    fs.symlinkSync(toNative(target), native);
    tryToDate(file, modifiedMs);
    return true;
  }

  /** The outermost folders that `finish` will change, each with a separator at its end. */
  datedTops(): Set<string> {
    return new Set(this.#toFinish.map(({ at }) => this.prefix + at.split('/', 1)[0] + path.sep));
  }

  /** Gives folders their modes and times, innermost first. */
  finish(): void {
    for (const { at, mode, modifiedMs } of this.#toFinish.reverse()) {
      const folder = path.join(this.base, at);
      if (modifiedMs !== undefined) tryToDate(folder, modifiedMs);
      if (mode !== undefined) tryToChmod(folder, mode);
    }
  }

  #makeFolder(at: string, mode?: number): { isNew: boolean; mode: number } {
    const { overwrite, dryRun } = this.#options;
    const folder = this.resolve(at);
    const made = this.#madeAhead?.at === at ? this.#madeAhead.stats : undefined;
    this.#madeAhead = undefined;
    // Even a new folder may have the name, in another spelling or from another job.
    let found = made ?? this.prepare(at, folder) ?? (dryRun ? undefined : lstat(folder));
    if (found && !found.isDirectory()) {
      const how = `is a ${found.isSymbolicLink() ? 'link' : 'file'}, where the source has a folder`;
      if (!overwrite) throw inTheWay(folder, how, true);
      if (!dryRun) fs.unlinkSync(toNative(folder));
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

export function parentOf(at: string): string {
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
