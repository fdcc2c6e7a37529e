import fs from 'node:fs';
import { systemCode } from '../common/errors.js';
import * as files from './files.js';
import { sidecarOf } from './sidecars.js';

const { O_CREAT, O_EXCL, O_RDWR } = fs.constants;

/** Saves a file that is in memory. */
export function saveSmallFile(file: string, bytes: Uint8Array, finish: files.Finish): Promise<void> {
  return publishDraft(writeDraft(file, bytes, finish), file, finish);
}

/** Gives a whole draft its date and its final name. */
export async function publishDraft(draft: Draft, file: string, finish: files.Finish): Promise<void> {
  try {
    files.setMetadata(draft.fd, draft.name, finish);
    if (finish.fsync) await files.flushToDisk(draft.fd);
  } catch (error) {
    discardDraft(draft);
    throw error;
  }
  try {
    fs.closeSync(draft.fd);
    await files.publish(draft.name, file, finish);
  } catch (error) {
    // A draft that only lacks its name is kept, and the error says so.
    if (systemCode(error) !== 'FILE_SYSTEM') files.removeFile(draft.name);
    throw error;
  }
  if (draft.leftover) files.removeFile(draft.leftover);
  if (finish.fsync) await files.flushFolderOf(file);
}

/** Saves a file that is in memory, without waiting for the disk. */
export function saveSmallFileNow(file: string, bytes: Uint8Array, finish: files.Finish): void {
  const { name, fd, leftover } = writeDraft(file, bytes, finish);
  try {
    files.setMetadata(fd, name, finish);
    fs.closeSync(fd);
    files.publishNow(name, file, finish);
  } catch (error) {
    files.removeFile(name);
    throw error;
  }
  if (leftover) files.removeFile(leftover);
}

/** A file that is written under a name of its own, with no map and no lock. */
export interface Draft {
  name: string;
  fd: number;
  /** The usual name, if it was taken. */
  leftover?: string;
}

export function createDraft(file: string, { mode }: Pick<files.Finish, 'mode'>): Draft {
  const create = (name: string): Draft => ({
    name,
    fd: files.openOwnFile(name, files.modeWhileUnfinished(mode), O_RDWR | O_CREAT | O_EXCL),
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
  } catch (error) {
    discardDraft(draft);
    throw error;
  }
  return draft;
}

export function discardDraft({ name, fd }: Draft): void {
  try {
    fs.closeSync(fd);
  } finally {
    files.removeFile(name);
  }
}
