import fs from 'node:fs';
import { BLOCKING } from './file-calls.js';
import { withScratchFile } from './files.js';
import { setTime } from './publish.js';

/** The steps in which file systems keep times: exFAT, HFS+ and old ext4, and FAT. */
const STEPS_MS = [10, 1000, 2000];

/** Whether a file has this modification time, as nearly as its file system may keep one. */
export function isSameTime({ mtimeMs }: fs.Stats, modifiedMs: number): boolean {
  const apart = Math.abs(mtimeMs - modifiedMs);
  return apart < 1 || STEPS_MS.some((step) => apart < step && mtimeMs % step === 0);
}

/** For a file that has another time: whether it could have had this one. It tries what the time becomes beside the file. */
export function canHaveTime(file: string, stats: fs.Stats, modifiedMs: number): boolean {
  try {
    return withScratchFile(file, (fd, name) => {
      const before = fs.fstatSync(fd).mtimeMs;
      try {
        void setTime(BLOCKING, fd, name, modifiedMs);
      } catch {
        return false;
      }
      const after = fs.fstatSync(fd);
      // A date that is out of the file system's range is clamped, so it stands for many.
      return isSameTime(after, modifiedMs) || (after.mtimeMs !== before && after.mtimeMs !== stats.mtimeMs);
    });
  } catch {
    return true;
  }
}
