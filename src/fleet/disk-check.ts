import fs from 'node:fs';
import path from 'node:path';
import { fileError, type BlockhaulError } from '../common/errors.js';
import { withScratchFile, writeFully } from '../store/files.js';

/** Why these folders take no file at all. A worker with such a disk would fail every job of the fleet in no time. */
export function diskFault(folders: readonly string[]): BlockhaulError | undefined {
  for (const folder of folders) {
    try {
      fs.mkdirSync(folder, { recursive: true });
      withScratchFile(path.resolve(folder, 'trial'), (fd) => writeFully(fd, Buffer.alloc(1), 0));
    } catch (error) {
      return fileError((error as Error).cause ?? error, folder);
    }
  }
  return undefined;
}
