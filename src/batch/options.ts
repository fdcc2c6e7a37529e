import { invalidInput } from '../common/errors.js';
import type { DownloadOptions, HeaderFunction, HeaderValues } from '../engine/options.js';
import type { Transfer } from '../engine/transfer.js';
import type { DownloadJob } from '../lists/job.js';

/** What every file of a batch or of a queue shares. */
export type SharedOptions = Pick<
  DownloadOptions,
  'dir' | 'headers' | 'overwrite' | 'skipExisting' | 'fsync' | 'blockSize' | 'blocks' | 'partsDirs' | 'onRetriesSpent'
>;

export interface BatchOptions extends SharedOptions {
  /**
   * The most files at once. One host never gets more requests at once than the engine's `connections`.
   * Default: four times `connections`, and at least 64.
   */
  concurrency?: number;
  /** Save `https://host/a/b.txt` as `a/b.txt`. A job with `out` is not affected. Default false. */
  keepFolders?: boolean;
  /** Take web and FTP URLs for folders, and fetch all that lies below them. Default false. */
  recursive?: boolean;
  /** A file in the format of sha256sum or md5sum, for jobs without a checksum of their own. */
  checksumFile?: string;
  /** The encoding of `checksumFile`, if it has no byte-order mark. Default: UTF-8. */
  encoding?: string;
  /** Stops the batch. What has arrived is kept for a later run. */
  signal?: AbortSignal;
  /** Called as each file begins, for those who want its progress and events. */
  onTransfer?: (transfer: Transfer, job: DownloadJob) => void;
  /** Hears of a file that got another name, and of one that `checksumFile` does not list. */
  onWarning?: (message: string) => void;
}

export function checkConcurrency(concurrency: number): void {
  if (Number.isInteger(concurrency) && concurrency > 0) return;
  throw invalidInput(`concurrency must be a whole number above 0, not ${concurrency}.`);
}

function merge(shared: HeaderValues, own: HeaderValues): HeaderValues {
  const replaced = new Set(Object.keys(own).map((name) => name.toLowerCase()));
  return {
    ...Object.fromEntries(Object.entries(shared).filter(([name]) => !replaced.has(name.toLowerCase()))),
    ...own,
  };
}

function headersOf(shared: SharedOptions['headers'], { url, headers: own }: DownloadJob): SharedOptions['headers'] {
  if (!own || !shared) return own ?? shared;
  if (typeof shared !== 'function') return merge(shared, own);
  const { origin } = new URL(url);
  const ask: HeaderFunction = async (asked) => merge(await shared(asked), asked.origin === origin ? own : {});
  return ask;
}

export function optionsFor(shared: SharedOptions, job: DownloadJob): DownloadOptions {
  const { overwrite, skipExisting, fsync, blockSize, blocks, partsDirs, onRetriesSpent } = shared;
  const headers = headersOf(shared.headers, job);
  return {
    mirrors: job.mirrors,
    pieces: job.pieces,
    headers,
    overwrite,
    skipExisting,
    fsync,
    blockSize,
    blocks,
    partsDirs,
    onRetriesSpent,
  };
}
