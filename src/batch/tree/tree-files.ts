import { folderOf } from '../../engine/download/destination.js';
import type { FileGuard } from '../../engine/download/file-guard.js';
import type { DownloadResult } from '../../engine/options.js';
import type { FileEntry, Listing } from '../../engine/source.js';
import type { Stop } from '../../engine/stop.js';
import type { BatchSetting, FileOrder } from '../batch-destination.js';
import type { FileListener } from '../file-task.js';
import type { Placement } from '../naming/names.js';
import type { Listed } from '../outcome.js';
import { bringFile, isNewAndPlain, type ListedFile } from './listed-file.js';
import { fetchNewerVersion } from './versions.js';

/** An endpoint tells of its entry only where requests are tied to that version. */
export type ListedOrder = FileOrder & { entry?: FileEntry };

/** What the files of a listing need of their batch. */
export interface FileTaker {
  readonly setting: BatchSetting;
  readonly listed: Listed;
  fetch(order: ListedOrder, listener: FileListener): void;
  /** How many files of a host are worth handing over at a time. */
  mostPending(host: string): number;
}

/** Hears how each file has ended. */
interface Endings {
  onResult(result: DownloadResult, placement: Placement): void;
  onError(error: unknown, entry: FileEntry): void;
}

/** Files are added in runs, which is quicker than one by one. */
const RUN = 64;

export function fetchFile(batch: FileTaker, order: ListedOrder): Promise<DownloadResult> {
  return new Promise((onResult, onError) => batch.fetch(order, { onResult, onError }));
}

/** The files of one listing that have been handed to the batch, until they end. */
export class TreeFiles {
  /** The folder that the listing goes into, with a separator at its end. */
  root = '';
  readonly #batch: FileTaker;
  readonly #listing: Listing;
  readonly #stop: Stop;
  readonly #endings: Endings;
  readonly #guard: FileGuard;
  /** Those of the latest file. */
  #host = '';
  #folder = '';
  #pending = 0;
  #waiting: { pending: number; resolve: () => void } | undefined;

  constructor(batch: FileTaker, listing: Listing, stop: Stop, guard: FileGuard, endings: Endings) {
    this.#guard = guard;
    this.#batch = batch;
    this.#listing = listing;
    this.#stop = stop;
    this.#endings = endings;
  }

  get isFull(): boolean {
    return this.#pending >= this.#batch.mostPending(this.#host);
  }

  room(): Promise<void> {
    return this.#fallTo(this.#pending - RUN);
  }

  ended(): Promise<void> {
    return this.#fallTo(0);
  }

  /** `isNew`: this run has made its folder. */
  add(listed: ListedFile, placement: Placement, isNew: boolean): void {
    const { entry, file } = listed;
    if (isNewAndPlain(listed)) this.#batch.fetch(this.#orderFor(entry, placement, file, isNew, true), this.#ofAbsent);
    else this.#endWith(this.fetch(listed, placement, isNew), entry, placement);
    this.#pending++;
  }

  /** Fetches the version that was listed, or the one that has taken its place. */
  fetch(listed: ListedFile, placement: Placement, isNew: boolean): Promise<DownloadResult> {
    return this.#bring(listed, placement, isNew).catch((error: unknown) =>
      this.#fetchNewer(listed, placement, isNew, error),
    );
  }

  /** One for all of them: thousands are under way, and the collector would copy what each has of its own. */
  readonly #ofAbsent: FileListener = {
    onResult: (result, { placement }) => this.#complete(result, placement),
    onError: (error, { placement, entry, path, isNew }: ListedOrder) => {
      const listed = { entry: entry!, file: path!, found: undefined, hasChecksum: !!placement.checksum };
      this.#endWith(this.#fetchNewer(listed, placement, isNew!, error), entry!, placement);
    },
  };

  #endWith(fetching: Promise<DownloadResult>, entry: FileEntry, placement: Placement): void {
    fetching.then(
      (result) => this.#complete(result, placement),
      (error: unknown) => (this.#endings.onError(error, entry), this.#remove()),
    );
  }

  #complete(result: DownloadResult, placement: Placement): void {
    this.#endings.onResult(result, placement);
    this.#remove();
  }

  #fetchNewer(listed: ListedFile, placement: Placement, isNew: boolean, error: unknown): Promise<DownloadResult> {
    return fetchNewerVersion(this.#listing, this.#stop, { entry: listed.entry, error }, (entry, before) => {
      this.#batch.listed.size += (entry.size ?? 0) - (before.size ?? 0);
      return this.#bring({ ...listed, entry }, placement, isNew);
    });
  }

  #bring(listed: ListedFile, placement: Placement, isNew: boolean): Promise<DownloadResult> {
    const batch = this.#batch;
    return bringFile(listed, {
      options: batch.setting.options,
      guard: this.#guard,
      fetch: (to, replaces) => fetchFile(batch, { ...this.#orderFor(listed.entry, placement, to, isNew), replaces }),
    });
  }

  #orderFor(entry: FileEntry, placement: Placement, to: string, isNew: boolean, isAbsent = false): ListedOrder {
    const endpoint = this.#listing.locate(entry);
    this.#host = endpoint.route.key;
    const { root } = this;
    const folder = (this.#folder = folderOf(to, this.#folder));
    return { placement, path: to, folder, root, entry, endpoint, isNew, isAbsent, stop: this.#stop };
  }

  #remove(): void {
    if (--this.#pending === this.#waiting?.pending) this.#waiting.resolve();
  }

  async #fallTo(pending: number): Promise<void> {
    if (this.#pending > pending) await new Promise<void>((resolve) => (this.#waiting = { pending, resolve }));
  }
}
