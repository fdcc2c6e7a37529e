import type fs from 'node:fs';
import path from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { cancelled, invalidInput, localFault } from '../../common/errors.js';
import { joinPath } from '../../common/paths.js';
import type { DownloadResult } from '../../engine/options.js';
import type { ConfirmableListing } from '../../engine/receipt.js';
import { checkDownloadOptions } from '../../engine/settings.js';
import { unreadable } from '../../engine/source-table.js';
import type { FileEntry, ListedEntry, Lister, Listing } from '../../engine/source.js';
import { Stop } from '../../engine/stop.js';
import type { DownloadJob } from '../../lists/job.js';
import { jobOfEntry, placeEntry } from './entry-job.js';
import { skipUnchanged } from './listed-file.js';
import { ListedPaths } from './listed-paths.js';
import type { Placement } from '../naming/names.js';
import { optionsFor } from '../options.js';
import type { Outcome } from '../outcome.js';
import { Selection } from './selection.js';
import type { SweptFolder } from './deleter.js';
import { linksLeftOut, lstat, parentOf, staysInside, TreeWriter, type FolderEntry } from './tree-writer.js';
import { fetchFile, TreeFiles, type FileTaker } from './tree-files.js';

type LinkEntry = Extract<ListedEntry, { kind: 'link' }>;

/** What a tree needs of its batch. */
export interface TreeBatch extends FileTaker {
  readonly stop: Stop;
  complete(placement: Placement, result: DownloadResult): void;
  /** Reports a failure, or stops the batch for it. */
  fail(job: DownloadJob, error: unknown): void;
  report(outcome: Outcome): void;
  consumerCatchesUp(): Promise<void> | undefined;
}

/** Runs a job whose source can list. The result is that of a file; a folder has its files reported one by one. */
export async function fetchListed(
  batch: TreeBatch,
  placement: Placement,
  lister: Lister,
): Promise<DownloadResult | undefined> {
  const stop = new Stop();
  const unlisten = batch.stop.listen((reason) => stop.trigger(reason));
  let listing: Listing | undefined;
  try {
    stop.check();
    const { options } = batch.setting;
    // Without mirrors, a source can rely on the check of every block at the end.
    const compare = options.compare ?? (placement.job.mirrors?.length ? undefined : 'time');
    const { excludes } = await Selection.of(options);
    const ofListing = { ...options, ...optionsFor(options, placement.job), compare, excludes };
    listing = await lister.open(placement.job.url, ofListing);
    return await new Tree(batch, placement, listing, await Selection.of(options, listing.outerLevels), stop).run();
  } catch (error) {
    throw stop.reason ?? localFault(error, batch.setting.folder.root);
  } finally {
    unlisten();
    stop.trigger(cancelled());
    listing?.close();
  }
}

/** Turns a listing into folders, links and files for the batch, while it is still coming. */
class Tree {
  readonly #batch: TreeBatch;
  readonly #placement: Placement;
  readonly #listing: ConfirmableListing;
  readonly #selection: Selection;
  /** For what concerns all its files, such as a source that is lost. */
  readonly #stop: Stop;
  readonly #paths = new ListedPaths();
  readonly #links: LinkEntry[] = [];
  /** Files that wait for the end of the listing, since a folder has to go for them. */
  readonly #displacing: FileEntry[] = [];
  readonly #counts = { files: 0, failed: 0 };
  readonly #files: TreeFiles;
  #writer!: TreeWriter;
  /** Where in the writer's folder the listed one goes. If empty, that takes the content and is itself left as it is. */
  #name = '';

  constructor(batch: TreeBatch, placement: Placement, listing: Listing, selection: Selection, stop: Stop) {
    this.#batch = batch;
    this.#placement = placement;
    this.#listing = listing;
    this.#selection = selection;
    this.#stop = stop;
    this.#files = new TreeFiles(batch, listing, stop, {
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
      for (const entry of this.#displacing) this.#attempt(entry, () => this.#file(entry, true));
    } catch (error) {
      stop.trigger(localFault(error, batch.setting.folder.root));
    }
    await this.#files.ended();
    if (root?.kind === 'folder' && this.#writer) {
      // Links come last, so that none can stand in the way of a file of the same listing.
      if (!stop.reason) this.#makeLinks();
      for (const folder of this.#writer.datedTops()) await drafts.removeStages(folder);
      this.#writer.finish();
    }
    stop.check();
    if (!root) return fetchFile(batch, { placement, stop });
    const result = root.kind === 'file' ? await this.#loneFile(root) : undefined;
    const receipt = { ...this.#counts, isPartial: this.#selection.hasLeftOut };
    if (!batch.setting.options.dryRun) await this.#listing.confirm?.(receipt, stop.signal);
    return result;
  }

  /** Nothing, where the source cannot even say what the file is, but mirrors may have it. */
  async *#entries(): AsyncGenerator<ListedEntry[]> {
    const { signal } = this.#stop;
    if (!this.#placement.job.mirrors?.length) return yield* this.#listing.entries(Infinity, signal);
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
    if (relative === '') setting.deleter?.checkRoot(this.#listing.labelOf(''));
    setting.folder.check(folder);
    const destination = path.resolve(setting.folder.root, relative);
    // A folder that the user named and that is there may well be a link. It is taken as it is.
    const isGiven =
      name === '' || (kind === 'folder' && setting.names.isTrusted && job.out !== undefined && lstat(destination));
    this.#name = isGiven ? '' : path.basename(destination);
    const base = isGiven ? destination : path.dirname(destination);
    this.#writer = new TreeWriter(base, setting.options, this.#listing.protectedPaths ?? []);
    this.#files.root = this.#writer.prefix;
    if (setting.names.isTrusted && !setting.options.dryRun) setting.drafts.below(this.#writer.prefix).clearDeadRuns();
    listed.root = { kind, path: destination };
    listed.jobs++;
    if (root.kind === 'file') this.#count(root.size);
    else if (root.kind === 'folder') this.#folder(root);
  }

  readonly #take = (entry: ListedEntry): void => {
    const { deleter } = this.#batch.setting;
    if (entry.kind !== 'folder') this.#count(entry.kind === 'file' ? entry.size : 0);
    try {
      if (entry.kind === 'error') {
        deleter?.block(
          `${this.#listing.labelOf(entry.path)} cannot be read. Mend that, or leave it out with --exclude.`,
        );
        throw unreadable(this.#listing, entry);
      }
      if (entry.kind === 'folder' && entry.path === '') return;
      const file = this.#writer.resolve(entry.path && joinPath(this.#name, entry.path));
      this.#paths.claim(entry.path, entry.kind === 'folder');
      if (entry.kind === 'folder') return this.#folder(entry);
      deleter?.keep(file, false);
      if (entry.kind === 'link') this.#links.push(entry);
      else this.#file(entry, false, file);
    } catch (error) {
      this.#fail(entry, error);
    }
  };

  async #makeAhead(entry: FolderEntry): Promise<void> {
    if (this.#selection.wantsEntry(entry) && !this.#paths.has(entry.path))
      await this.#writer.makeAhead(joinPath(this.#name, entry.path), entry);
  }

  #folder(entry: FolderEntry): void {
    const { deleter } = this.#batch.setting;
    const at = joinPath(this.#name, entry.path);
    const folder = at ? this.#writer.resolve(at) : this.#writer.base;
    deleter?.keep(folder, true);
    if (at) this.#writer.folder(at, entry);
    const level = entry.path === '' ? 0 : entry.path.split('/').length;
    if (level === (this.#listing.outerLevels ?? 0) && !this.#writer.isNew(at)) deleter?.add(this.#swept(folder, entry));
  }

  #swept(folder: string, { path: entry }: ListedEntry): SweptFolder {
    const mayDelete: SweptFolder['mayDelete'] = (file, at, isFolder) =>
      !this.#writer.isProtected(file) && this.#selection.wants(at, isFolder);
    return { folder, entry, mayDelete };
  }

  /** What has the entry's place once a folder, if one was there, is out of the way. */
  #displace(entry: ListedEntry, file: string, found: fs.Stats | undefined): fs.Stats | undefined {
    const { deleter, options } = this.#batch.setting;
    if (!found?.isDirectory() || options.skipExisting) return found;
    const empty = deleter?.isBlocked === false ? () => deleter.empty(this.#swept(file, entry)) : undefined;
    this.#writer.removeFolder(file, found, entry.kind, empty);
    return undefined;
  }

  #file(entry: FileEntry, isListed: boolean, resolved?: string): void {
    const at = joinPath(this.#name, entry.path);
    const file = resolved ?? this.#writer.resolve(at);
    const there = this.#writer.prepare(at, file);
    if (!isListed && there?.isDirectory()) return void this.#displacing.push(entry);
    const placement = placeEntry(this.#jobOf(entry), this.#placement.host, this.#batch.setting.checksums);
    const listed = { entry, file, found: this.#displace(entry, file, there), hasChecksum: !!placement.checksum };
    const skipped = skipUnchanged(listed, this.#batch.setting.options);
    if (skipped) return this.#complete(placement, skipped);
    this.#files.add(listed, placement, this.#writer.isNew(parentOf(at)));
  }

  async #loneFile(entry: FileEntry): Promise<DownloadResult> {
    const placement = this.#placement;
    const file = this.#writer.resolve(this.#name);
    const there = this.#writer.prepare(this.#name, file);
    // A folder that the user named is never taken for an older version.
    const found = placement.job.out === undefined ? this.#displace(entry, file, there) : there;
    const listed = { entry, file, found, hasChecksum: !!placement.checksum };
    this.#counts.files++;
    return skipUnchanged(listed, this.#batch.setting.options) ?? this.#files.fetch(listed, placement, false);
  }

  #makeLinks(): void {
    const unsafe: LinkEntry[] = [];
    for (const link of this.#links) {
      const levels = link.path.split('/').length - 1 - (this.#listing.outerLevels ?? 0);
      if (this.#batch.setting.options.links !== 'keep' && !staysInside(link.target, levels)) unsafe.push(link);
      else this.#attempt(link, () => this.#link(link));
    }
    if (unsafe.length === 0) return;
    this.#batch.listed.files -= unsafe.length - 1;
    this.#fail(unsafe[0]!, linksLeftOut(unsafe, this.#batch.setting.options.links === 'follow'));
  }

  #link(link: LinkEntry): void {
    const at = joinPath(this.#name, link.path);
    const file = this.#writer.resolve(at);
    const found = this.#displace(link, file, this.#writer.prepare(at, file));
    const skipped = !this.#writer.link(file, found, link.target, link.modifiedMs);
    this.#counts.files++;
    this.#batch.report({ status: 'completed', job: this.#jobOf(link), path: file, size: 0, skipped, resumedBytes: 0 });
  }

  #count(size = 0): void {
    this.#batch.listed.files++;
    this.#batch.listed.size += size;
  }

  #jobOf(entry: ListedEntry): DownloadJob {
    return jobOfEntry(this.#placement, this.#listing, entry.path);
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
    this.#batch.complete(placement, result);
  }

  #fail(entry: ListedEntry, error: unknown): void {
    this.#counts.failed++;
    if (!this.#stop.reason) this.#batch.fail(this.#jobOf(entry), localFault(error, entry.path));
  }
}
