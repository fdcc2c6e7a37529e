import path from 'node:path';
import {
  asBlockhaulError,
  BlockhaulError,
  cancelled,
  invalidInput,
  localFault,
  systemCode,
  type ErrorCode,
} from '../common/errors.js';
import { joinPath } from '../common/paths.js';
import type { DownloadResult } from '../engine/options.js';
import { checkDownloadOptions } from '../engine/settings.js';
import { unreadable } from '../engine/source-table.js';
import type { FileEntry, ListedEntry, Lister, Listing } from '../engine/source.js';
import { Stop } from '../engine/stop.js';
import type { DownloadJob } from '../lists/job.js';
import type { BatchSetting, FileOrder } from './batch-file.js';
import { bringFile } from './listed-file.js';
import type { Placement } from './names.js';
import { optionsFor } from './options.js';
import type { Listed, Outcome } from './outcome.js';
import { lstat, staysInside, TreeWriter } from './tree-writer.js';
/** How far a listing is read ahead of its files. */
const MOST_PENDING = 2_048;
const MOST_VERSIONS = 3;
const LOCAL_FAULTS: ReadonlySet<ErrorCode> = new Set<ErrorCode>([
  'CANCELLED',
  'DISK_FULL',
  'INVALID_INPUT',
  'FILE_EXISTS',
  'FILE_LOCKED',
  'FILE_SYSTEM',
  'CHECKSUM_MISMATCH',
]);

type LinkEntry = Extract<ListedEntry, { kind: 'link' }>;

/** What a tree needs of its batch. */
export interface TreeBatch {
  readonly setting: BatchSetting;
  readonly listed: Listed;
  readonly stop: Stop;
  fetch(order: FileOrder): Promise<DownloadResult>;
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
    listing = await lister.open(placement.job.url, {
      ...batch.setting.options,
      ...optionsFor(batch.setting.options, placement.job),
    });
    return await new Tree(batch, placement, listing, stop).run();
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
  readonly #listing: Listing;
  /** For what concerns all its files, such as a source that is lost. */
  readonly #stop: Stop;
  readonly #links: LinkEntry[] = [];
  #writer!: TreeWriter;
  /** Where in the writer's folder the listed one goes. If empty, that takes the content and is itself left as it is. */
  #name = '';
  #pending = 0;
  #onFileEnd: (() => void) | undefined;

  constructor(batch: TreeBatch, placement: Placement, listing: Listing, stop: Stop) {
    this.#batch = batch;
    this.#placement = placement;
    this.#listing = listing;
    this.#stop = stop;
  }

  async run(): Promise<DownloadResult | undefined> {
    const [batch, placement, stop] = [this.#batch, this.#placement, this.#stop];
    const { listed } = batch;
    let root: ListedEntry | undefined;
    try {
      for await (const entries of this.#entries()) {
        for (const entry of entries) {
          if (!root) this.#begin((root = entry));
          else if (root.kind === 'folder') this.#take(entry);
          stop.check();
        }
        batch.setting.folder.saver.expect(listed.files);
        if (this.#pending >= MOST_PENDING) await this.#until(MOST_PENDING / 2);
        await batch.consumerCatchesUp();
      }
      listed.open--;
    } catch (error) {
      stop.trigger(localFault(error, batch.setting.folder.root));
    }
    await this.#until(0);
    if (root?.kind === 'folder' && this.#writer) {
      // Links come last, so that none can stand in the way of a file of the same listing.
      for (const link of this.#links) if (!stop.reason) this.#attempt(link, () => this.#link(link));
      this.#writer.finish();
    }
    stop.check();
    if (!root) return batch.fetch({ placement, stop });
    return root.kind === 'file' ? this.#fetch(root, placement, this.#writer.place(this.#name), false) : undefined;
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
    setting.folder.check(folder);
    const destination = path.resolve(setting.folder.root, relative);
    // A folder that the user named and that is there may well be a link. It is taken as it is.
    const isGiven =
      name === '' || (kind === 'folder' && setting.names.isTrusted && job.out !== undefined && lstat(destination));
    this.#name = isGiven ? '' : path.basename(destination);
    const base = isGiven ? destination : path.dirname(destination);
    this.#writer = new TreeWriter(base, setting.options.overwrite ?? false, this.#listing.protectedPaths ?? []);
    listed.root = { kind, path: destination };
    listed.jobs++;
    if (root.kind === 'file') this.#count(root.size);
    else if (root.kind === 'folder' && this.#name) this.#writer.folder(this.#name, root);
  }

  #take(entry: ListedEntry): void {
    const at = joinPath(this.#name, entry.path);
    if (entry.kind !== 'folder') this.#count(entry.kind === 'file' ? entry.size : 0);
    if (entry.kind === 'link') return void this.#links.push(entry);
    this.#attempt(entry, () => {
      if (entry.kind === 'error') throw unreadable(this.#listing, entry);
      if (entry.kind === 'folder') return at && this.#writer.folder(at, entry);
      const placement = this.#place(entry);
      const fetching = this.#fetch(entry, placement, this.#writer.place(at), this.#writer.isInNewFolder(at));
      this.#pending++;
      return fetching
        .then(
          (result) => this.#batch.complete(placement, result),
          (error: unknown) => this.#fail(entry, error),
        )
        .then(() => (this.#pending--, this.#onFileEnd?.()));
    });
  }

  #count(size = 0): void {
    this.#batch.listed.files++;
    this.#batch.listed.size += size;
  }

  /** An entry as a job of its own, which a list of failures can hold. */
  #jobOf({ path: entry }: ListedEntry): DownloadJob {
    const { job, path: folder } = this.#placement;
    return {
      url: this.#listing.urlOf(entry),
      out: joinPath(folder.replace(/\/$/, ''), entry),
      line: job.line,
      headers: job.headers,
      entry,
    };
  }

  #place(entry: FileEntry): Placement {
    const job = this.#jobOf(entry);
    const name = job.out!;
    const checksum = this.#batch.setting.checksums?.findExactly([name, entry.path]);
    return { job, host: this.#placement.host, folder: '', name, path: name, isSettled: true, checksum };
  }

  #link(link: LinkEntry): void {
    const levels = link.path.split('/').length - 1 - (this.#listing.outerLevels ?? 0);
    if (!staysInside(link.target, levels)) {
      throw new BlockhaulError(
        'REFUSED',
        `The link ${link.path} was left out: ${link.target} may lead out of the folder.`,
      );
    }
    const at = joinPath(this.#name, link.path);
    const skipped = !this.#writer.link(at, link.target, link.modifiedMs);
    this.#batch.report({
      status: 'completed',
      job: this.#jobOf(link),
      path: path.join(this.#writer.base, at),
      size: 0,
      skipped,
      resumedBytes: 0,
    });
  }

  #attempt(entry: ListedEntry, step: () => unknown): void {
    try {
      step();
    } catch (error) {
      this.#fail(entry, error);
    }
  }

  #fail(entry: ListedEntry, error: unknown): void {
    if (!this.#stop.reason) this.#batch.fail(this.#jobOf(entry), localFault(error, entry.path));
  }

  async #until(pending: number): Promise<void> {
    if (this.#pending > pending)
      await new Promise<void>((resolve) => (this.#onFileEnd = () => this.#pending <= pending && resolve()));
  }

  /** Fetches the version that was listed, or the one that has taken its place. */
  async #fetch(listed: FileEntry, placement: Placement, file: string, isNew: boolean): Promise<DownloadResult> {
    for (let entry = listed, versions = 1; ; versions++) {
      try {
        const fetch = (to: string): Promise<DownloadResult> =>
          this.#batch.fetch({ placement, path: to, endpoint: this.#listing.locate(entry), isNew, stop: this.#stop });
        return await bringFile(
          { entry, file, isNew, hasChecksum: placement.checksum !== undefined },
          this.#batch.setting.options,
          fetch,
        );
      } catch (error) {
        const current = await this.#lookAgain(entry, error);
        if (current.etag === entry.etag) throw error;
        if (versions === MOST_VERSIONS) {
          throw new BlockhaulError(
            'SOURCE_CHANGED',
            `${this.#listing.labelOf(entry.path)} keeps changing. Try again once it is still.`,
          );
        }
        this.#batch.listed.size += (current.size ?? 0) - (entry.size ?? 0);
        entry = current;
      }
    }
  }

  /** After a failure, a new look at the file tells whether it changed, went away, or the whole source did. */
  async #lookAgain({ path }: FileEntry, failure: unknown): Promise<FileEntry> {
    if (!(failure instanceof BlockhaulError) || LOCAL_FAULTS.has(failure.code) || this.#stop.reason) throw failure;
    const entry = await this.#listing.stat(path, this.#stop.signal).catch((error: unknown) => {
      if (systemCode(error) !== 'NOT_FOUND') this.#stop.trigger(asBlockhaulError(error));
      throw error;
    });
    if (entry.kind === 'file') return entry;
    throw entry.kind === 'error' ? unreadable(this.#listing, entry) : failure;
  }
}
