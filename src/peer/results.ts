import type { TreeOptions } from '../batch/options.js';
import type { BlockhaulError } from '../common/errors.js';
import type { DownloadOptions } from '../engine/options.js';
import type { Transfer } from '../engine/transfer.js';

/** What became of one file or link, or of a folder that failed. `path` is relative to the result's `path`. */
export type FileOutcome =
  | { status: 'done' | 'skipped'; path: string; size: number; movedBytes: number }
  | { status: 'failed'; path: string; error: BlockhaulError };

export interface TreeProgress {
  /** Files and links that are listed so far, and their size. */
  files: number;
  size: number;
  /** Whether the listing has ended, so that those two are final. */
  isListed: boolean;
  /** How many of them are settled, for better or worse, and how many bytes are in place. */
  filesSettled: number;
  bytes: number;
}

export interface TreeResult {
  /** Files and links that arrived. */
  done: number;
  /** Those that were there already. */
  skipped: number;
  /** What did not arrive. The rest did. */
  failures: { path: string; error: BlockhaulError }[];
  /** The size of what is done or skipped. */
  size: number;
  /** The part of it that had to cross the network in this run. */
  movedBytes: number;
}

export interface TreeCallbacks {
  onFile?: (outcome: FileOutcome) => void;
  /** Hears why `delete` removed nothing. */
  onWarning?: (message: string) => void;
  /** Called up to five times a second, and once at the end. */
  onProgress?: (progress: TreeProgress) => void;
}

/** `out` names the file or folder itself. `checksum` and `mirrors` are for one file only. */
export interface GetOptions
  extends Omit<DownloadOptions, 'onProgress' | 'range' | 'limitRate'>, TreeOptions, TreeCallbacks {
  /** The most files at once. Default: 8 large ones, and as many small ones as the connections can carry. */
  concurrency?: number;
  /** Called as each file begins, for those who want its events. `path` is empty if the URL is that file. */
  onTransfer?: (transfer: Transfer, path: string) => void;
}

export interface GetResult extends TreeResult {
  kind: 'file' | 'folder';
  /** The absolute path of the file or folder. */
  path: string;
}

export function emptyResult(): TreeResult {
  return { done: 0, skipped: 0, failures: [], size: 0, movedBytes: 0 };
}

export function addOutcome(result: TreeResult, outcome: FileOutcome): TreeResult {
  if (outcome.status === 'failed') {
    result.failures.push({ path: outcome.path, error: outcome.error });
  } else {
    result[outcome.status]++;
    result.size += outcome.size;
    result.movedBytes += outcome.movedBytes;
  }
  return result;
}
