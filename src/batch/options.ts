import { invalidInput } from '../common/errors.js';
import type { DownloadOptions, HeaderFunction, HeaderValues } from '../engine/options.js';
import { checkCount } from '../engine/settings.js';
import type { Transfer } from '../engine/transfer.js';
import type { DownloadJob } from '../lists/job.js';
import { Filters, type DepthOption, type FilterOptions } from './filter.js';

/** What every file of a batch or of a queue shares. */
export type SharedOptions = Pick<
  DownloadOptions,
  | 'dir'
  | 'headers'
  | 'overwrite'
  | 'backupDir'
  | 'skipExisting'
  | 'fsync'
  | 'blockSize'
  | 'blocks'
  | 'partsDirs'
  | 'onRetriesSpent'
  | 'priority'
  | 'renewUrl'
> & {
  /** @internal For the lone URL of the command line. */
  versionId?: string | undefined;
};

/** Something that `delete` removed, or would remove in a dry run. */
export interface Deletion {
  path: string;
  isFolder: boolean;
  size: number;
}

/** For the folders of any source that can list. */
export interface TreeOptions extends FilterOptions {
  /** Change nothing, and report each file as it would end. One of unknown size counts as 0 bytes. Default false. */
  dryRun?: boolean | undefined;
  /**
   * At the end, remove from each folder what its source no longer has. What the filters leave out stays, links are
   * not followed, and nothing goes if anything failed, or from a folder whose listing may be incomplete. Default false.
   */
  delete?: boolean | undefined;
  /** Delete nothing, and report a failure, if more files, links and folders than this would go. Default: no limit. */
  maxDelete?: number | undefined;
  /** `time`, the default, skips a file with the source's size and time. `content` reads both sides afresh. */
  compare?: 'time' | 'content' | undefined;
  /**
   * `safe`, the default, makes only links that stay inside the folder. `keep` makes all. `follow` has a peer send
   * what they point to, within its share. Nothing is ever written through a link.
   */
  links?: 'safe' | 'keep' | 'follow' | undefined;
  onDelete?: ((deletion: Deletion) => void) | undefined;
}

export function checkMaxDelete(maxDelete: number | undefined): void {
  if (maxDelete !== Infinity) checkCount('maxDelete', maxDelete, 0);
}

/** An empty path is most often a variable that was not set, and would stand for the working folder. */
export function checkDeleteTarget(options: TreeOptions, { dir, out }: Pick<DownloadJob, 'dir' | 'out'>): void {
  if (!options.delete || (dir !== '' && out !== '')) return;
  throw invalidInput(
    `${dir === '' ? '-d (dir)' : '-o (out)'} is empty, so --delete might clear the wrong folder. Name the folder.`,
  );
}

export async function checkTreeOptions(options: TreeOptions & Pick<DownloadJob, 'dir' | 'out'>): Promise<void> {
  const { compare = 'time', links = 'safe' } = options;
  checkDeleteTarget(options, options);
  checkMaxDelete(options.maxDelete);
  if (!['time', 'content'].includes(compare)) throw invalidInput(`compare is time or content, not ${compare}.`);
  if (!['safe', 'keep', 'follow'].includes(links)) throw invalidInput(`links is safe, keep or follow, not ${links}.`);
  await Filters.of(options);
}

export interface BatchOptions extends SharedOptions, TreeOptions, DepthOption {
  /**
   * The most files at once. Default: 64, or four times `connections`, and more with many hosts or over HTTP/2.
   * Where only `connections` is set, no host gets more requests at once than that.
   */
  concurrency?: number;
  /** Save `https://host/a/b.txt` as `a/b.txt`. A job with `out` is not affected. Default false. */
  keepFolders?: boolean;
  /** Take web, FTP and SFTP URLs for folders, and fetch all that lies below them. Default false. */
  recursive?: boolean;
  /** A file in the format of sha256sum or md5sum, for jobs without a checksum of their own. */
  checksumFile?: string;
  /** The encoding of `checksumFile`, if it has no byte-order mark. Default: UTF-8. */
  encoding?: string;
  /** Stops the batch. What has arrived is kept for a later run. */
  signal?: AbortSignal;
  /** Called as each file begins, for those who want its progress and events. */
  onTransfer?: (transfer: Transfer, job: DownloadJob) => void;
  /** @internal Called as a bundle of files begins, with the bytes that it will have brought. With it, `onTransfer` does without those files. */
  onBundle?: ((files: number, bytes: Promise<number>) => void) | undefined;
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
  const { overwrite, skipExisting, fsync, blockSize, blocks, partsDirs, onRetriesSpent, priority, renewUrl } = shared;
  const headers = headersOf(shared.headers, job);
  return {
    mirrors: job.mirrors,
    pieces: job.pieces,
    exactSize: job.exactSize,
    connectionLimits: job.connectionLimits,
    headers,
    overwrite,
    skipExisting,
    fsync,
    blockSize,
    blocks,
    partsDirs,
    onRetriesSpent,
    priority,
    renewUrl,
    versionId: shared.versionId,
  };
}
