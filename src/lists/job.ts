import { BlockhaulError, invalidInput } from '../common/errors.js';
import type { ConnectionLimits } from '../common/connection-limits.js';
import type { Pieces } from '../store/checksum.js';

/** One file of a batch, or one folder of a source that can list. */
export interface DownloadJob {
  url: string;
  /** Other URLs of the same file. */
  mirrors?: readonly string[];
  /** A folder inside the batch's folder. */
  dir?: string;
  /** The file's path below `dir`; it cannot leave the batch's folder. Default: the name that the source offers. */
  out?: string;
  /** `sha256=HEX`, or `sha512`, `sha384`, `sha1` or `md5`. */
  checksum?: string;
  /** Request headers for this file, on top of those of the batch. */
  headers?: Readonly<Record<string, string>>;
  /** The line of the list that the job came from, counted from 1. */
  line?: number;
  /** @internal From a Metalink. */
  pieces?: Pieces;
  /** @internal From a Metalink. */
  exactSize?: number;
  /** @internal From a Metalink. */
  connectionLimits?: ConnectionLimits;
  /** @internal From a Metalink: what filters go by. */
  metalinkName?: string | undefined;
  /** @internal For a queue: an empty folder to make. */
  isFolder?: true;
  /** @internal For a file of a folder: its path in the listing. */
  entry?: string;
  /** @internal For a folder of a listing: its path from the folder that filters are relative to. */
  listedAs?: string | undefined;
}

/** An entry of a list that cannot be understood. A batch reports it as a failure and goes on. */
export interface BadLine {
  error: BlockhaulError;
  line: number;
  /** @internal */
  metalinkName?: string | undefined;
}

export type ListEntry = DownloadJob | BadLine;

/** Jobs in any iterable, which is read only as far as needed. A string is a job with nothing but a URL. */
export type Jobs = Iterable<string | ListEntry> | AsyncIterable<string | ListEntry>;

/** Jobs as they are at hand. A step of an async iterator for each would show in a list of small files. */
export type JobGroups = AsyncIterable<Iterable<string | ListEntry>>;

/** Whatever is not a bad line counts as a job, to be checked when it is placed. */
export function toEntry(item: string | ListEntry): ListEntry {
  if (typeof item === 'string' || item instanceof URL) return { url: String(item) };
  const entry = Object(item) as Partial<DownloadJob & BadLine>;
  return 'url' in entry || entry.error instanceof BlockhaulError ? item : { url: '' };
}

export async function* groupsOf(jobs: Jobs): JobGroups {
  if (typeof jobs !== 'object' || jobs === null || !(Symbol.iterator in jobs || Symbol.asyncIterator in jobs)) {
    throw invalidInput('Jobs come in an array or another iterable. For a list in a file, pass readList(path).');
  }
  if (Symbol.asyncIterator in jobs) for await (const job of jobs) yield [job];
  else yield jobs;
}

const isOptionalText = (value: unknown): boolean => value === undefined || typeof value === 'string';

export function checkJob({ url, out, dir }: DownloadJob): void {
  if (typeof url === 'string' && url !== '' && isOptionalText(out) && isOptionalText(dir)) return;
  throw invalidInput('A job is a URL, or an object whose url, out and dir are strings.');
}
