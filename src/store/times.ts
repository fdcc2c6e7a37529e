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

/** Where times differ, it tries what this one becomes beside the file. `unknown`: times cannot be set there. */
export function compareTime(file: string, stats: fs.Stats, modifiedMs: number): 'same' | 'different' | 'unknown' {
  if (isSameTime(stats, modifiedMs)) return 'same';
  try {
    return withScratchFile(file, (fd, name) => {
      const before = fs.fstatSync(fd).mtimeMs;
      try {
        void setTime(BLOCKING, fd, name, modifiedMs);
      } catch {
        return 'unknown';
      }
      const after = fs.fstatSync(fd);
      if (isSameTime(after, modifiedMs)) return 'different';
      // A date that is out of the file system's range is clamped, so it stands for many.
      return after.mtimeMs === before || after.mtimeMs === stats.mtimeMs ? 'unknown' : 'different';
    });
  } catch {
    return 'different';
  }
}
