import fs from 'node:fs';
import path from 'node:path';
import { digestOf, type Checksum } from '../checksum.js';
import { saveSmallFileNow } from '../draft.js';
import * as files from '../files.js';

/** A new file that is in memory. */
export interface SmallFile {
  file: string;
  bytes: Uint8Array;
  modifiedMs: number | undefined;
  mode: number | undefined;
  /** Still to be checked. */
  checksum: Checksum | undefined;
}

/** No download can have this name: see `safeName`. */
const STAGE_NAME = '.blockhaul-tmp';
const { O_CREAT, O_EXCL, O_WRONLY } = fs.constants;

/** Clears away what a killed run left. A run that is still at work only loses its short cut. */
export function sweepStage(folder: string): void {
  attempt(() => fs.rmSync(folder + STAGE_NAME, { recursive: true, force: true }));
}

export function makeStage(folder: string): void {
  attempt(() => fs.mkdirSync(folder + STAGE_NAME));
}

/** A path in the stage that no other writer has. */
export function newDraft(folder: string): string {
  return folder + STAGE_NAME + path.sep + Math.random().toString(36).slice(2);
}

/** It stays if another run is writing in it. */
export function removeStage(folder: string): void {
  attempt(() => fs.rmdirSync(folder + STAGE_NAME));
}

export function removeDraft(draft: string): void {
  attempt(() => fs.unlinkSync(draft));
}

export function isDirectlyIn(folder: string, file: string): boolean {
  return file.lastIndexOf(path.sep) + 1 === folder.length && file.startsWith(folder);
}

function attempt(action: () => void): boolean {
  try {
    action();
    return true;
  } catch {
    return false;
  }
}

/**
 * Saves the new small files of one folder by way of the stage, an empty folder inside it. Adding and removing a
 * temporary name among thousands costs the file system more than writing the file does.
 */
export class StagedWriter {
  readonly #folder: string;
  #draft: string | undefined;

  /** `folder` ends in a separator. */
  constructor(folder: string, draft: string) {
    this.#folder = folder;
    this.#draft = draft;
  }

  /** False if the file was not saved, for whatever reason, such as its checksum. It never replaces one. */
  save({ file, bytes, modifiedMs, mode, checksum }: SmallFile): boolean {
    if (checksum && digestOf(checksum.algorithm, bytes) !== checksum.hex) return false;
    const finish = { modifiedMs, mode, fsync: false, overwrite: false };
    // A file in a deeper folder must inherit that folder's group and permissions.
    const draft = isDirectlyIn(this.#folder, file) ? this.#draft : undefined;
    if (draft && saveByLink(draft, file, bytes, finish)) return true;
    const isSaved = attempt(() => saveSmallFileNow(file, bytes, finish));
    // The stage is gone, or this file system has no hard links.
    if (draft && isSaved) this.#draft = undefined;
    return isSaved;
  }
}

/** Unlike a rename, a link fails where the name is taken. */
function saveByLink(draft: string, file: string, bytes: Uint8Array, finish: files.Finish): boolean {
  try {
    const fd = fs.openSync(draft, O_WRONLY | O_CREAT | O_EXCL, files.modeWhileUnfinished(finish.mode));
    try {
      files.writeFully(fd, bytes, 0);
      files.setMetadata(fd, draft, finish);
    } finally {
      fs.closeSync(fd);
    }
    fs.linkSync(draft, file);
    return true;
  } catch {
    return false;
  } finally {
    removeDraft(draft);
  }
}
