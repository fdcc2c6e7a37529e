// When a batch that keeps the calling thread busy moves to the pool. Times are in milliseconds.
import { KiB } from '../common/units.js';

export interface BatchLoad {
  /** For how long files have been waiting, and how many were answered in that time. */
  busyMs: number;
  files: number;
  /** NaN if nobody knows. */
  filesLeft: number;
  /** Of the latest response. */
  bodyBytes: number;
}

/** A file below this takes more time in JavaScript than its bytes take. */
const MOSTLY_CODE_BYTES = 128 * KiB;
/** Each thread compiles that code anew, which takes long where no core is free for it. */
const START_MS = { usually: 100, forSmallFilesOnTwoCores: 1_000 };
/** How many times that a batch must still last. Its pace so far is that of cold code, and a poor guess. */
const PAYBACK = 4;

export function areThreadsWorthIt({ busyMs, files, filesLeft, bodyBytes }: BatchLoad, cores: number): boolean {
  const isCrowded = cores <= 2 && bodyBytes < MOSTLY_CODE_BYTES;
  // A file that is only being checked leaves a thread nothing to write.
  if (isCrowded && bodyBytes <= 1) return false;
  const costMs = isCrowded ? START_MS.forSmallFilesOnTwoCores : START_MS.usually;
  // Of work whose length nobody knows, the best guess is that it lasts as long again.
  return Number.isNaN(filesLeft) ? busyMs >= costMs : (filesLeft * busyMs) / files >= PAYBACK * costMs;
}
