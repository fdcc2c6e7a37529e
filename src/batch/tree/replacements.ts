import fs from 'node:fs';
import { BlockhaulError, localFault } from '../../common/errors.js';
import { toNative } from '../../common/paths.js';
import type { FileGuard } from '../../engine/download/file-guard.js';
import type { ListedEntry, Listing } from '../../engine/source.js';
import type { BatchSetting } from '../batch-destination.js';
import type { Outcome } from '../outcome.js';
import { inTheWay, leadsToFolder, nearestAbove } from './local-files.js';
import { Replacement } from './replacement.js';
import type { Selection } from './selection.js';

type Newcomer = Pick<ListedEntry, 'kind' | 'path'>;

/** Decides what may give way to an entry of another kind, and keeps the replacements of one listing until its end. */
export class Replacements {
  readonly #setting: BatchSetting;
  readonly #guard: FileGuard;
  readonly #listing: Listing;
  readonly #selection: Selection;
  readonly #byFile = new Map<string, Replacement>();
  /** The folders that are under their alias. */
  readonly #detours = new Map<string, Replacement>();
  readonly #byAlias = new Map<string, Replacement>();

  constructor(setting: BatchSetting, guard: FileGuard, listing: Listing, selection: Selection) {
    this.#setting = setting;
    this.#guard = guard;
    this.#listing = listing;
    this.#selection = selection;
  }

  /** A folder that the user has named is never taken for an older version of a file. Nor is a link to one. */
  spareNamedFolder(file: string, { kind, path }: Newcomer): void {
    const isNamed = path === '' || path.split('/').length <= (this.#listing.outerLevels ?? 0);
    if (isNamed && leadsToFolder(file)) throw inTheWay(file, `is a folder, where the source has a ${kind}`, false);
  }

  /** Throws unless what was `found` at `file` may go. */
  begin(file: string, found: fs.Stats, entry: Newcomer): Replacement {
    const { options, deleter } = this.#setting;
    const isFolder = found.isDirectory();
    const kind = isFolder ? 'folder' : found.isSymbolicLink() ? 'link' : 'file';
    const how = `is a ${kind}, where the source has a ${entry.kind}`;
    if (isFolder) this.spareNamedFolder(file, entry);
    if (!this.#selection.wants(entry.path, isFolder))
      throw inTheWay(file, `${how}, and the filters leave it out`, false);
    const needsDeleting = isFolder && fs.readdirSync(toNative(file)).length > 0;
    if (needsDeleting && !(options.overwrite && deleter))
      throw new BlockhaulError(
        'FILE_EXISTS',
        `${file} already exists and ${how}. Use --overwrite and --delete to replace it.`,
      );
    if (!options.overwrite) throw inTheWay(file, how, true);
    this.#guard.check(file);
    const { beingReplaced } = this.#setting.paths!;
    if (beingReplaced.size === beingReplaced.add(file).size)
      throw new BlockhaulError('FILE_EXISTS', `${file} is being replaced by another source of this run. Run again.`);
    const replacement = Object.assign(new Replacement(file, entry, options.dryRun), { needsDeleting });
    deleter?.keep(replacement.alias, false);
    this.#byFile.set(file, replacement);
    this.#byAlias.set(replacement.alias, replacement);
    if (replacement.isFolder) this.#detours.set(file, replacement);
    return replacement;
  }

  /** Where something that belongs at `file` is written meanwhile. */
  detourFor(file: string): string {
    const above = nearestAbove(this.#detours, file);
    return above ? above.alias + file.slice(above.file.length) : file;
  }

  /** False unless the file is part of a replacement. */
  hold(outcome: Extract<Outcome, { status: 'completed' }>): boolean {
    const replacement = nearestAbove(this.#byAlias, outcome.path);
    replacement?.hold(outcome);
    return replacement !== undefined;
  }

  get isEmpty(): boolean {
    return this.#byFile.size === 0;
  }

  noteFailure(file: string): void {
    const replacement = nearestAbove(this.#byFile, file);
    if (replacement) replacement.hasFailure = true;
  }

  /** Gives each its name, or leaves it to the deleter. `isListed`: the listing has reached its end. */
  async finish(isListed: boolean): Promise<Outcome[]> {
    const outcomes: Outcome[][] = [];
    for (const replacement of this.#byFile.values()) {
      const why = this.#obstacleTo(replacement, isListed);
      if (replacement.isFolder) await this.#setting.drafts.removeStages(replacement.alias);
      try {
        if (why) throw replacement.refusal(why);
        if (replacement.needsDeleting) this.#setting.deleter!.replace(replacement);
        else outcomes.push(await replacement.commit(this.#guard));
        this.#detours.delete(replacement.file);
        this.#setting.paths!.beingReplaced.delete(replacement.file);
      } catch (thrown) {
        const error = localFault(thrown, replacement.file);
        const failures = replacement.abandon(error);
        const isUntold = failures.length === 0 && !replacement.hasFailure;
        outcomes.push(isUntold ? [{ status: 'failed', job: undefined, line: undefined, error }] : failures);
      }
    }
    return outcomes.flat();
  }

  #obstacleTo({ hasFailure, isFolder, entry }: Replacement, isListed: boolean): string | undefined {
    if (hasFailure || !isListed) return 'what is to replace it did not arrive whole';
    const completeness = isFolder ? this.#listing.completenessOf(entry) : undefined;
    return completeness?.isComplete === false ? completeness.why : undefined;
  }
}
