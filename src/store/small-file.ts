import fs from 'node:fs';
import { systemCode } from '../common/errors.js';
import * as files from './files.js';
import { sidecarOf } from './sidecars.js';

const { O_CREAT, O_EXCL, O_WRONLY } = fs.constants;

/** Saves a file that came in one answer, with no map and no lock. */
export async function saveSmallFile(file: string, bytes: Uint8Array, finish: files.Finish): Promise<void> {
  const usual = sidecarOf(file, 'tmp');
  const create = (name: string): number =>
    files.openOwnFile(name, files.modeWhileUnfinished(finish.mode), O_WRONLY | O_CREAT | O_EXCL);
  let temporary = usual;
  let fd: number;
  try {
    fd = create(usual);
  } catch (error) {
    if (systemCode(error) !== 'EEXIST') throw error;
    // A killed run left it, or another run is writing it: either way it must not be shared.
    temporary = sidecarOf(`${file}.${Math.random().toString(36).slice(2)}`, 'tmp');
    fd = create(temporary);
  }
  try {
    try {
      files.writeFully(fd, bytes, 0);
      files.setMetadata(fd, finish);
      if (finish.fsync) await files.flushToDisk(fd);
    } finally {
      fs.closeSync(fd);
    }
    files.publish(temporary, file, finish);
  } catch (error) {
    files.removeFile(temporary);
    throw error;
  }
  if (temporary !== usual) files.removeFile(usual);
  if (finish.fsync) await files.flushFolderOf(file);
}
