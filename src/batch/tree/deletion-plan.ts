import fs from 'node:fs';
import path from 'node:path';
import { lstat } from '../../store/file-calls.js';
import { type BlockhaulError, localFault, systemCode } from '../../common/errors.js';
import { fromNative, isWithin, isWorkingFile, joinPath, toNative } from '../../common/paths.js';
import type { FileGuard } from '../../engine/download/file-guard.js';
import type { Completeness, Listing } from '../../engine/source.js';
import { RECORD_NAME } from '../naming/name-record.js';
import type { Deletion } from '../options.js';
import type { KeptPaths } from './kept-paths.js';
import { isAlias } from './local-files.js';
import type { Selection } from './selection.js';

/** A local folder that is to hold only what its source has. */
export interface MirroredFolder {
  /** Absolute. */
  folder: string;
  /** Its path in the listing. */
  entry: string;
  /** This run made it, so there is no need to look into it. */
  isNew: boolean;
  listing: Pick<Listing, 'completenessOf' | 'labelOf'>;
  selection: Pick<Selection, 'wants' | 'excludes'>;
}

/** One source's view of a local folder. Where sources share a folder, a name goes only if all of them agree. */
interface View {
  source: MirroredFolder;
  entry: string;
  completeness: Completeness;
  /** For the names that the source was asked about: why it may still have them. */
  present?: Map<string, string | undefined>;
}

interface Found {
  name: string;
  isFolder: boolean;
  isListed: boolean;
}

/** A step may have to be waited for. */
type Step = Promise<unknown> | void;
type Sweep = Generator<Step, { isEmpty: boolean; hasDoomed: boolean }>;

const ASKED_AT_ONCE = 64;

/** Finds what may be deleted, and changes nothing. It never enters a link. */
export class DeletionPlan {
  /** Each folder comes after its content. */
  readonly doomed: Deletion[] = [];
  /** The folders that will change, with what they were before. */
  readonly folders = new Map<string, fs.Stats>();
  /** Those of the folders to be replaced whose content is all doomed. */
  readonly cleared = new Set<string>();
  /** Sentences about what stays for want of evidence. */
  readonly doubts = new Set<string>();
  readonly failures: BlockhaulError[] = [];
  readonly #sources = new Map<string, MirroredFolder[]>();
  readonly #kept: KeptPaths;
  readonly #guard: FileGuard;
  readonly #replaced: ReadonlySet<string>;
  #reserved: readonly string[] = [];
  #signal!: AbortSignal;

  /** `replaced` are folders whose names go to files or links. */
  constructor(sources: readonly MirroredFolder[], kept: KeptPaths, guard: FileGuard, replaced: ReadonlySet<string>) {
    for (const source of sources)
      this.#sources.set(source.folder, [...(this.#sources.get(source.folder) ?? []), source]);
    this.#kept = kept;
    this.#guard = guard;
    this.#replaced = replaced;
  }

  /** Yields for each name that it looks at. */
  *make(signal: AbortSignal): Generator<Step> {
    this.#signal = signal;
    // A folder that lies in another is swept as a part of that, and taken off the map.
    for (const folder of [...this.#sources.keys()].sort((a, b) => a.length - b.length)) {
      if (!this.#sources.get(folder)?.some(({ isNew }) => !isNew)) continue;
      this.#reserved = this.#guard.reservedIn(folder);
      yield* this.#sweep(folder, []);
    }
  }

  *#sweep(folder: string, outer: readonly View[]): Sweep {
    const own = (this.#sources.get(folder) ?? []).map((source) => viewOf(source, source.entry));
    this.#sources.delete(folder);
    const views = [...outer, ...own];
    const found: Found[] = [];
    let stats: fs.Stats;
    let [isEmpty, hasDoomed] = [false, false];
    try {
      stats = fs.statSync(toNative(folder));
      isEmpty = yield* this.#read(folder, found);
    } catch (error) {
      if (systemCode(error) !== 'ENOENT') this.failures.push(localFault(error, folder));
      return { isEmpty, hasDoomed };
    }
    for (const view of views) yield* this.#ask(folder, view, found);
    for (const each of found) {
      if (yield* this.#visit(folder, each, views)) hasDoomed = true;
      else isEmpty = false;
    }
    if (hasDoomed || found.some(({ name }) => this.cleared.has(path.join(folder, name))))
      this.folders.set(folder, stats);
    return { isEmpty, hasDoomed };
  }

  /** Gathers the names that need a look. False if there are others. */
  *#read(folder: string, found: Found[]): Generator<void, boolean> {
    const listing = fs.opendirSync(toNative(folder), { encoding: 'buffer' as BufferEncoding, bufferSize: 256 });
    let isAll = true;
    try {
      for (let item; (item = listing.readSync());) {
        const name = fromNative(item.name as unknown as Buffer);
        const file = path.join(folder, name);
        const isFolder = item.isDirectory();
        const isOwn = isWorkingFile(name) || name === RECORD_NAME || this.#reserved.some((own) => isWithin(own, file));
        const kept = isOwn ? 'file' : this.#kept.kindOf(file);
        if (kept === undefined || (isFolder && (kept === 'folder' || this.#replaced.has(file))))
          found.push({ name, isFolder, isListed: kept !== undefined });
        else isAll = false;
        yield;
      }
    } finally {
      listing.closeSync();
    }
    return isAll;
  }

  /** Where the source can be asked, it hears of each name that would otherwise go. */
  *#ask(folder: string, view: View, found: readonly Found[]): Generator<Step> {
    const { completeness, source } = view;
    if (!completeness.isComplete || !completeness.stillHas) return;
    const { stillHas, mayHide } = completeness;
    const present = (view.present = new Map());
    const mayGo = ({ name, isFolder, isListed }: Found): boolean => {
      const [file, entry] = [path.join(folder, name), joinPath(view.entry, name)];
      const isWanted = isFolder ? !source.selection.excludes(entry) : source.selection.wants(entry, false);
      const stats = !isListed && isWanted && !mayHide?.(name) && lstat(file);
      return stats ? isFolder || !this.#guard.protects(file, stats) : false;
    };
    for (let at = 0; at < found.length; at += ASKED_AT_ONCE) {
      const asking = found.slice(at, at + ASKED_AT_ONCE).filter(mayGo);
      yield Promise.all(
        asking.map(async ({ name, isFolder }) => present.set(name, await stillHas(name, isFolder, this.#signal))),
      );
    }
  }

  /** Whether the name is doomed. */
  *#visit(folder: string, { name, isFolder, isListed }: Found, views: readonly View[]): Generator<Step, boolean> {
    const file = path.join(folder, name);
    const isReplaced = this.#replaced.has(file);
    const inner = views.map((view) => viewInside(view, name, isListed));
    const content = isFolder ? yield* this.#sweep(file, inner) : undefined;
    yield;
    if ((isListed && !isReplaced) || content?.isEmpty === false) return false;
    // A folder that `include` does not name goes along with the last file in it.
    if (!content?.hasDoomed && !inner.every(({ source, entry }) => source.selection.wants(entry, isFolder)))
      return false;
    const stats = lstat(file);
    if (!stats || this.#guard.protects(file, stats)) return false;
    for (const { completeness } of inner)
      if (!completeness.isComplete) return (this.doubts.add(completeness.why), false);
    if (isReplaced) return (this.cleared.add(file), false);
    this.doomed.push({ path: file, isFolder, size: stats.isFile() ? stats.size : 0 });
    return true;
  }
}

/** The view of a folder that was listed. A doubt becomes the sentence that the user hears. */
function viewOf(source: MirroredFolder, entry: string): View {
  const completeness = source.listing.completenessOf(entry);
  if (completeness.isComplete) return { source, entry, completeness };
  const why = `Nothing was deleted from the copy of ${source.listing.labelOf(entry)}, since ${completeness.why}.`;
  return { source, entry, completeness: { isComplete: false, why } };
}

/** For a name that was not listed, the view is complete if the source surely lacks that name. */
function viewInside({ source, entry: parent, completeness, present }: View, name: string, isListed: boolean): View {
  const entry = joinPath(parent, name);
  if (!completeness.isComplete) return { source, entry, completeness };
  // An alias is left by a run that was killed.
  const hidden = isListed || isAlias(name) ? undefined : (completeness.mayHide?.(name) ?? present?.get(name));
  if (hidden) {
    const why = `Some names were not deleted from the copy of ${source.listing.labelOf(source.entry)}, since ${hidden}.`;
    return { source, entry, completeness: { isComplete: false, why } };
  }
  // Also for a name that was not passed on, as a loop is not.
  return viewOf(source, entry);
}
