import type fs from 'node:fs';
import path from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { lstat } from '../../store/file-calls.js';
import { invalidInput, localFault } from '../../common/errors.js';
import { joinPath, parentOf } from '../../common/paths.js';
import type { FileGuard } from '../../engine/download/file-guard.js';
import type { DownloadResult } from '../../engine/options.js';
import type { ConfirmableListing } from '../../engine/receipt.js';
import { checkDownloadOptions } from '../../engine/settings.js';
import { unreadable } from '../../engine/source-table.js';
import type { FileEntry, ListedEntry, Listing } from '../../engine/source.js';
import type { Stop } from '../../engine/stop.js';
import type { DownloadJob } from '../../lists/job.js';
import { jobOfEntry, placeEntry } from './entry-job.js';
import { skipUnchanged, type ListedFile } from './listed-file.js';
import { ListedPaths, wantedTwice, type UrlAt } from './listed-paths.js';
import type { Placement } from '../naming/names.js';
import type { Outcome } from '../outcome.js';
import type { Selection } from './selection.js';
import type { MirroredFolder } from './deletion-plan.js';
import { LinksLeftOut, makeLink, staysInside, type LinkEntry } from './links.js';
import { inTheWay } from './local-files.js';
import { Replacements } from './replacements.js';
import { TreeWriter, type FolderEntry } from './tree-writer.js';
import { fetchFile, TreeFiles, type FileTaker } from './tree-files.js';

/** What a tree needs of its batch. */
export interface TreeBatch extends FileTaker {
  readonly stop: Stop;
  complete(placement: Placement, result: DownloadResult): void;
  /** Reports a failure, or stops the batch for it. */
  fail(job: DownloadJob, error: unknown): void;
  report(outcome: Outcome): void;
  consumerCatchesUp(): Promise<void> | undefined;
}

const entryAt = (destination: string, file: string): string =>
  path.relative(destination, file).replaceAll(path.sep, '/');

/** Apart from the tree, which it would keep alive until the batch ends. */
function urlsOf(listing: Listing, destination: string): UrlAt {
  return (file) => listing.urlOf(entryAt(destination, file));
}

interface TreeParts {
  listing: Listing;
  selection: Selection;
  stop: Stop;
  guard: FileGuard;
}

/** Turns a listing into folders, links and files for the batch, while it is still coming. */
export class Tree {
  readonly #batch: TreeBatch;
  readonly #placement: Placement;
  readonly #listing: ConfirmableListing;
  readonly #selection: Selection;
  /** For what concerns all its files, such as a source that is lost. */
  readonly #stop: Stop;
  readonly #guard: FileGuard;
  readonly #replacements: Replacements;
  readonly #mirrored: MirroredFolder[] = [];
  readonly #links: LinkEntry[] = [];
  readonly #counts = { files: 0, failed: 0 };
  readonly #files: TreeFiles;
  #writer!: TreeWriter;
  /** Where in the writer's folder the listed one goes. If empty, that takes the content and is itself left as it is. */
  #name = '';
  /** The absolute path of the listed folder, and the number under which it claims paths. */
  #destination = '';
  #claimant = 0;

  constructor(batch: TreeBatch, placement: Placement, { listing, selection, stop, guard }: TreeParts) {
    this.#batch = batch;
    this.#placement = placement;
    this.#listing = listing;
    this.#selection = selection;
    this.#stop = stop;
    this.#guard = guard;
    this.#replacements = new Replacements(batch.setting, guard, listing, selection);
    this.#files = new TreeFiles(batch, listing, stop, guard, {
      onResult: (result, ofFile) => this.#complete(ofFile, result),
      onError: (error, entry) => this.#fail(entry, error),
    });
  }

  async run(): Promise<DownloadResult | undefined> {
    const [batch, placement, stop] = [this.#batch, this.#placement, this.#stop];
    const { core, drafts } = batch.setting;
    let root: ListedEntry | undefined;
    const slice = core.newTimeSlice();
    try {
      for await (const entries of this.#entries()) {
        for (const entry of entries) {
          if (entry.kind === 'folder' && root?.kind === 'folder' && drafts.isDiskSlow) await this.#makeAhead(entry);
          if (!root) this.#begin((root = entry));
          else if (root.kind === 'folder') this.#selection.offer(entry, this.#take);
          stop.check();
          if (this.#files.isFull) await this.#files.room();
          // Making folders and looking at files blocks, which on a slow disk adds up.
          if (slice.isOver) await nextTurn();
        }
        await batch.consumerCatchesUp();
      }
      batch.listed.open--;
    } catch (error) {
      stop.trigger(localFault(error, batch.setting.folder.root));
    }
    await this.#files.ended();
    if (root?.kind === 'folder' && this.#writer) {
      // Links come last, so that none can stand in the way of a file of the same listing.
      if (!stop.reason) this.#makeLinks();
      for (const folder of this.#writer.datedTops()) await drafts.removeStages(folder);
      for (const outcome of await this.#replacements.finish(!stop.reason)) this.#reportReplaced(outcome);
      this.#writer.finish();
    }
    stop.check();
    for (const folder of this.#mirrored) batch.setting.deleter?.add(folder);
    if (!root) return fetchFile(batch, { placement, stop });
    const result = root.kind === 'file' ? await this.#loneFile(root) : undefined;
    const receipt = { ...this.#counts, isPartial: this.#selection.hasLeftOut };
    if (!batch.setting.options.dryRun) await this.#listing.confirm?.(receipt, stop.signal);
    return result;
  }

  /** Nothing, where the source cannot even say what the file is, but mirrors may have it. */
  async *#entries(): AsyncGenerator<ListedEntry[]> {
    const { signal } = this.#stop;
    if (!this.#placement.job.mirrors?.length) return yield* this.#listing.entries(this.#selection.depth, signal);
    yield await this.#listing.stat('', signal).then(
      (root) => [root],
      () => [],
    );
  }

  #begin(root: ListedEntry): void {
    const { setting, listed } = this.#batch;
    const { job, folder, name, path: relative } = this.#placement;
    if (root.kind === 'error') throw unreadable(this.#listing, root);
    const kind = root.kind === 'file' ? 'file' : 'folder';
    if (kind === 'folder' && (job.checksum || job.mirrors?.length)) {
      throw invalidInput(`${this.#listing.labelOf('')} is a folder, and a checksum or a mirror is for one file.`);
    }
    if (kind === 'file') checkDownloadOptions({ out: job.out });
    setting.folder.check(folder);
    const destination = (this.#destination = path.resolve(setting.folder.root, relative));
    if (kind === 'folder') setting.deleter?.checkTarget(destination, this.#listing.labelOf(''), job.out !== undefined);
    // A folder that the user named and that is there may well be a link. It is taken as it is.
    const isGiven =
      name === '' || (kind === 'folder' && setting.names.isTrusted && job.out !== undefined && lstat(destination));
    this.#name = isGiven ? '' : path.basename(destination);
    const base = isGiven ? destination : path.dirname(destination);
    this.#writer = new TreeWriter(base, setting.options, this.#guard.reservedIn(base), {
      begin: (file, found) => this.#replace(file, found, { kind: 'folder', path: this.#entryAt(file) }),
      detourFor: (file) => this.#replacements.detourFor(file),
    });
    this.#files.root = this.#writer.prefix;
    if (setting.names.isTrusted && !setting.options.dryRun) setting.drafts.below(this.#writer.prefix).clearDeadRuns();
    listed.root = { kind, path: destination };
    listed.jobs++;
    if (root.kind === 'file') return this.#count(root.size);
    const paths = (setting.paths ??= new ListedPaths());
    this.#claimant = paths.join(urlsOf(this.#listing, destination));
    paths.claim(destination, true, this.#claimant);
    if (root.kind === 'folder') this.#folder(root);
  }

  readonly #take = (entry: ListedEntry): void => {
    const { deleter, paths } = this.#batch.setting;
    if (entry.kind !== 'folder') this.#count(entry.kind === 'file' ? entry.size : 0);
    try {
      if (entry.kind === 'error') throw unreadable(this.#listing, entry);
      if (entry.kind === 'folder' && entry.path === '') return;
      const file = this.#writer.resolve(entry.path && joinPath(this.#name, entry.path));
      if (entry.kind === 'folder') return (paths!.claim(file, true, this.#claimant), this.#folder(entry));
      const job = this.#jobOf(entry);
      if (this.#isOfAnotherJob(file, job) || !paths!.claim(file, false, this.#claimant))
        return this.#batch.report({ status: 'duplicate', job });
      deleter?.keep(file, false);
      if (entry.kind === 'link') this.#links.push(entry);
      else this.#file(entry, file, job);
    } catch (error) {
      this.#fail(entry, error);
    }
  };

  /** Whether another job brings the same URL to this path. Throws if one brings something else. */
  #isOfAnotherJob(file: string, { out, url }: DownloadJob): boolean {
    const holder = this.#batch.setting.names.holderOf?.(out!, url);
    if (holder === 'other') throw wantedTwice(file, url);
    return holder === 'same';
  }

  async #makeAhead(entry: FolderEntry): Promise<void> {
    const at = joinPath(this.#name, entry.path);
    if (this.#selection.wants(entry.path, true) && !this.#batch.setting.paths!.has(path.join(this.#writer.base, at)))
      await this.#writer.makeAhead(at, entry);
  }

  #folder(entry: FolderEntry): void {
    const { deleter } = this.#batch.setting;
    const at = joinPath(this.#name, entry.path);
    const folder = at ? this.#writer.resolve(at) : this.#writer.base;
    deleter?.keep(folder, true);
    if (at) this.#writer.folder(at, entry);
    const level = entry.path === '' ? 0 : entry.path.split('/').length;
    if (!deleter || level !== (this.#listing.outerLevels ?? 0)) return;
    const isNew = this.#writer.isNew(at);
    this.#mirrored.push({ folder, entry: entry.path, isNew, listing: this.#listing, selection: this.#selection });
  }

  /** Returns the alias under which the entry is made. Throws unless what has its name may go. */
  #replace(file: string, found: fs.Stats, entry: Pick<ListedEntry, 'kind' | 'path'>): string {
    if (found.isDirectory() && this.#writer.hasFolder(found))
      throw inTheWay(file, `is a folder, where the source has a ${entry.kind}`, false);
    if (entry.kind === 'folder' && entry.path !== '' && this.#isOfAnotherJob(file, this.#jobOf(entry)))
      throw inTheWay(file, 'is a file of this run', false);
    return this.#replacements.begin(file, found, entry).alias;
  }

  #file(entry: FileEntry, file: string, job: DownloadJob): void {
    const { options, checksums } = this.#batch.setting;
    const at = joinPath(this.#name, entry.path);
    const found = this.#writer.prepare(at, file);
    if (found && !found.isFile()) this.#replacements.spareNamedFolder(file, entry);
    const placement = placeEntry(job, this.#placement.host, checksums);
    const listed = this.#listedAt(this.#replacements.detourFor(file), entry, found, placement);
    if (found?.isDirectory() && !options.skipExisting)
      Object.assign(listed, { file: this.#replace(file, found, entry), found: undefined, replaces: file });
    const skipped = skipUnchanged(listed, options);
    if (skipped) return this.#complete(placement, skipped);
    // A real run has removed what a killed one left under the alias.
    const isNew = this.#writer.isNew(parentOf(at)) || (options.dryRun === true && listed.replaces !== undefined);
    this.#files.add(listed, placement, isNew);
  }

  async #loneFile(entry: FileEntry): Promise<DownloadResult> {
    const placement = this.#placement;
    const file = this.#writer.resolve(this.#name);
    const found = this.#writer.prepare(this.#name, file);
    if (found) this.#replacements.spareNamedFolder(file, entry);
    this.#batch.setting.paths?.isListed(file, placement.job.url);
    const listed = this.#listedAt(file, entry, found, placement);
    this.#counts.files++;
    return skipUnchanged(listed, this.#batch.setting.options) ?? this.#files.fetch(listed, placement, false);
  }

  #listedAt(file: string, entry: FileEntry, found: fs.Stats | undefined, { checksum }: Placement): ListedFile {
    return {
      entry,
      file,
      found,
      hasChecksum: !!checksum,
      hasExactTime: this.#listing.hasExactTimes,
      replaces: undefined,
    };
  }

  #makeLinks(): void {
    const { links } = this.#batch.setting.options;
    const unsafe: LinkEntry[] = [];
    for (const link of this.#links) {
      const levels = link.path.split('/').length - 1 - (this.#listing.outerLevels ?? 0);
      if (links !== 'keep' && !staysInside(link.target, levels)) unsafe.push(link);
      else this.#attempt(link, () => this.#link(link));
    }
    const error = unsafe.length > 0 ? new LinksLeftOut(unsafe, links === 'follow') : undefined;
    for (const link of unsafe) this.#fail(link, error);
  }

  #link(link: LinkEntry): void {
    const at = joinPath(this.#name, link.path);
    const named = this.#writer.resolve(at);
    this.#writer.checkLink(named);
    const found = this.#writer.prepare(at, named);
    const place = {
      file: this.#replacements.detourFor(named),
      found,
      replace: () => this.#replace(named, found!, link),
    };
    const { file, skipped } = makeLink(link, place, this.#batch.setting.options);
    const outcome = {
      status: 'completed' as const,
      job: this.#jobOf(link),
      path: file,
      size: 0,
      skipped,
      resumedBytes: 0,
    };
    this.#counts.files++;
    if (!this.#replacements.hold(outcome)) this.#batch.report(outcome);
  }

  #count(size = 0): void {
    this.#batch.listed.files++;
    this.#batch.listed.size += size;
  }

  #jobOf(entry: Pick<ListedEntry, 'kind' | 'path'>): DownloadJob {
    return jobOfEntry(this.#placement, this.#listing, entry);
  }

  #entryAt(file: string): string {
    return entryAt(this.#destination, file);
  }

  #attempt(entry: ListedEntry, step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#fail(entry, error);
    }
  }

  #complete(placement: Placement, result: DownloadResult): void {
    this.#counts.files++;
    const isHeld =
      !this.#replacements.isEmpty && this.#replacements.hold({ status: 'completed', job: placement.job, ...result });
    if (!isHeld) this.#batch.complete(placement, result);
  }

  #reportReplaced(outcome: Outcome): void {
    if (outcome.status === 'failed') this.#counts.failed++;
    if (!this.#stop.reason) this.#batch.report(outcome);
  }

  #fail(entry: ListedEntry, error: unknown): void {
    this.#counts.failed++;
    if (!(error instanceof LinksLeftOut)) this.#replacements.noteFailure(path.join(this.#destination, entry.path));
    if (!this.#stop.reason) this.#batch.fail(this.#jobOf(entry), localFault(error, entry.path));
  }
}
