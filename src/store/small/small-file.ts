import fs from 'node:fs';
import { systemCode } from '../../common/errors.js';
import * as files from '../files.js';
import { sidecarOf } from '../sidecars.js';

const { O_CREAT, O_EXCL, O_WRONLY } = fs.constants;

/** Saves a file that came in one answer, with no map and no lock. */
export async function saveSmallFile(file: string, bytes: Uint8Array, finish: files.Finish): Promise<void> {
  if (!finish.fsync) return saveSmallFileNow(file, bytes, finish);
  const draft = writeDraft(file, bytes, finish);
  await files.flushToDisk(draft.fd).catch((error: unknown) => discard(draft, error));
  publish(draft, file, finish);
  await files.flushFolderOf(file);
}

/** The same, without waiting for the disk. */
export function saveSmallFileNow(file: string, bytes: Uint8Array, finish: files.Finish): void {
  publish(writeDraft(file, bytes, finish), file, finish);
}

interface Draft {
  name: string;
  fd: number;
  /** The usual name, if it was taken. */
  leftover?: string;
}

function createDraft(file: string, { mode }: files.Finish): Draft {
  const create = (name: string): Draft => ({
    name,
    fd: files.openOwnFile(name, files.modeWhileUnfinished(mode), O_WRONLY | O_CREAT | O_EXCL),
  });
  const usual = sidecarOf(file, 'tmp');
  try {
    return create(usual);
  } catch (error) {
    if (systemCode(error) !== 'EEXIST') throw error;
    // A killed run left it, or another run is writing it: either way it must not be shared.
    return { ...create(sidecarOf(`${file}.${Math.random().toString(36).slice(2)}`, 'tmp')), leftover: usual };
  }
}

function writeDraft(file: string, bytes: Uint8Array, finish: files.Finish): Draft {
  const draft = createDraft(file, finish);
  try {
    files.writeFully(draft.fd, bytes, 0);
    files.setMetadata(draft.fd, finish);
  } catch (error) {
    discard(draft, error);
  }
  return draft;
}

function discard({ name, fd }: Draft, cause: unknown): never {
  try {
    fs.closeSync(fd);
  } finally {
    files.removeFile(name);
  }
  throw cause;
}

function publish({ name, fd, leftover }: Draft, file: string, finish: files.Finish): void {
  try {
    fs.closeSync(fd);
    files.publish(name, file, finish);
  } catch (error) {
    files.removeFile(name);
    throw error;
  }
  if (leftover) files.removeFile(leftover);
}
