import type { BlockhaulError } from '../common/errors.js';
import type { DownloadResult } from '../engine/options.js';
import type { DownloadJob } from '../lists/job.js';

/** How a job ended. Every job has one outcome, but that of a folder has one for each file in it. */
export type Outcome =
  /** The file is in place: fetched now or, if `skipped`, there already. */
  | ({ status: 'completed'; job: DownloadJob } & DownloadResult)
  /** An earlier job has the same URL and name, and its outcome stands for both. */
  | { status: 'duplicate'; job: DownloadJob }
  /** `job` is undefined for a bad line, and for what could not be deleted. */
  | { status: 'failed'; job: DownloadJob | undefined; line: number | undefined; error: BlockhaulError };

/** What the listings of a batch have shown so far. */
export interface Listed {
  /** Files and links, and their size. */
  files: number;
  size: number;
  /** In a dry run: the files to fetch whose size nothing tells. */
  unsized: number;
  /** The jobs that those stand for. */
  jobs: number;
  /** Listings that have not reached their end. */
  open: number;
  /** What the latest job's URL proved to be, and its absolute path. */
  root: { kind: 'file' | 'folder'; path: string } | undefined;
}

export function nothingListed(): Listed {
  return { files: 0, size: 0, unsized: 0, jobs: 0, open: 0, root: undefined };
}
