import { wantedPath } from '../batch/naming/job-path.js';
import { optionsFor } from '../batch/options.js';
import type { Selection } from '../batch/tree/selection.js';
import { asBlockhaulError, BlockhaulError } from '../common/errors.js';
import { isPlainPath, joinPath, parentOf } from '../common/paths.js';
import { parseUrl } from '../common/url.js';
import type { EngineCore } from '../engine/core.js';
import { listerOf, unreadable } from '../engine/source-table.js';
import type { ListedEntry, Listing } from '../engine/source.js';
import { checkJob, type BadLine, type DownloadJob, type ListEntry } from '../lists/job.js';
import { safeName } from '../store/safe-name.js';
import { checkScheme } from './job-format.js';
import type { AddOptions } from './types.js';

/** How many URLs are looked up at once. */
const MOST_AHEAD = 16;

/** A job for one file or empty folder, or with `error` one that cannot be queued. */
export interface FileJob {
  job: DownloadJob;
  /** As its source names it. */
  name?: string | undefined;
  error?: BlockhaulError;
}

type Files = (FileJob | BadLine)[];

/** Turns the folders among jobs into their files, so that the fleet shares them. The order of the list is kept. */
export class FolderExpander {
  readonly #core: EngineCore;
  readonly #options: AddOptions;
  readonly #selection: Selection;
  readonly #signal: AbortSignal;
  readonly #take: (files: Files) => Promise<void>;
  readonly #ahead: Promise<void>[] = [];

  constructor(
    core: EngineCore,
    options: AddOptions,
    selection: Selection,
    signal: AbortSignal,
    take: (files: Files) => Promise<void>,
  ) {
    this.#core = core;
    this.#options = options;
    this.#selection = selection;
    this.#signal = signal;
    this.#take = take;
  }

  async add(entry: ListEntry): Promise<void> {
    if (this.#ahead.length >= MOST_AHEAD) await this.#ahead.shift();
    const groups = this.#filesOf(entry);
    const first = groups.next();
    const before = this.#ahead.at(-1);
    const taking = (async () => {
      try {
        await before;
        for (let step = await first; !step.done; step = await groups.next()) await this.#take(step.value);
      } finally {
        await groups.return(undefined);
      }
    })();
    // Its error comes out of a later `add`, or of `finish`.
    taking.catch(() => {});
    this.#ahead.push(taking);
  }

  async finish(): Promise<void> {
    await this.#ahead.at(-1);
  }

  async *#filesOf(job: ListEntry): AsyncGenerator<Files> {
    if (!('url' in job)) return yield [job];
    let listing: Listing | undefined;
    try {
      checkJob(job);
      checkScheme(job.url);
      const { recursive, onWarning } = this.#options;
      const { excludes } = this.#selection;
      const options = { recursive, excludes, onWarning, headers: optionsFor(this.#options, job).headers };
      const lister = listerOf(await this.#core.sources.for(job.url), job.url, options);
      const name = lister?.nameOf(job.url);
      // A checksum or a mirror is for one file.
      if (!lister || job.checksum || job.mirrors?.length) return yield [{ job, name }];
      listing = await lister.open(job.url, options);
      const wanted = wantedPath(job, parseUrl(job.url).url, this.#options);
      const folder = (wanted.folder + (wanted.name ?? name!)).replace(/\/$/, '');
      const empty = new Map<string, ListedEntry>();
      for await (const entries of listing.entries(this.#selection.depth, this.#signal)) {
        const [root] = entries;
        if (root?.path === '' && root.kind === 'file') return yield [{ job, name }];
        const chosen = entries.filter((entry) => this.#selection.admits(entry));
        for (const entry of chosen) {
          const { kind, path } = entry;
          empty.delete(parentOf(path));
          if (kind === 'folder' && path !== '') empty.set(path, entry);
        }
        yield chosen.filter(({ kind }) => kind !== 'folder').map((entry) => fileJob(listing!, job, folder, entry));
      }
      yield Array.from(empty.values(), (entry) => fileJob(listing!, job, folder, entry));
    } catch (error) {
      if (!this.#signal.aborted) yield [{ job, error: asBlockhaulError(error) }];
    } finally {
      listing?.close();
    }
  }
}

function fileJob(listing: Listing, { line, headers }: DownloadJob, folder: string, entry: ListedEntry): FileJob {
  const { path } = entry;
  // In `out`, a backslash would part two names.
  const names = path.split('/').map((name) => safeName(name.replaceAll('\\', '_')));
  const job = { url: listing.urlOf(path), out: joinPath(folder, names.join('/')), line, headers };
  if (entry.kind === 'error') return { job, error: unreadable(listing, entry) };
  if (entry.kind !== 'link' && isPlainPath(path))
    return { job: entry.kind === 'file' ? job : { ...job, isFolder: true } };
  const why = entry.kind === 'link' ? 'it is a link, and a queue holds files' : 'it is not a plain path';
  return { job, error: new BlockhaulError('REFUSED', `${listing.labelOf(path)} was left out: ${why}.`) };
}
