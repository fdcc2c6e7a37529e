import fs from 'node:fs';
import path from 'node:path';
import { toNative } from '../common/paths.js';
import type { DownloadResult } from '../engine/options.js';
import type { FileEntry } from '../engine/source.js';
import { digestOf } from '../store/checksum.js';
import { PERMISSIONS } from '../store/files.js';
import { sidecarOf } from '../store/sidecars.js';
import type { SharedOptions } from './options.js';
import { inTheWay, lstat, tryToChmod, tryToDate } from './tree-writer.js';
export interface ListedFile {
  entry: FileEntry;
  /** The absolute path to save at. */
  file: string;
  /** This run made its folder, so there is nothing to compare with. */
  isNew: boolean;
  hasChecksum: boolean;
}

type Fetch = (to: string) => Promise<DownloadResult>;

/** Brings one listed version of a file here. A copy that matches the listing costs no request. */
export function bringFile(listed: ListedFile, options: SharedOptions, fetch: Fetch): Promise<DownloadResult> {
  const found = listed.isNew ? undefined : lstat(listed.file);
  if (found) return bringOver(found, listed, options, fetch);
  return typeof toNative(listed.file) === 'string' ? fetch(listed.file) : byAlias(listed.file, options, fetch);
}

async function bringOver(
  found: fs.Stats,
  { entry, file, hasChecksum }: ListedFile,
  options: SharedOptions,
  fetch: Fetch,
): Promise<DownloadResult> {
  const isLink = found.isSymbolicLink();
  if (!isLink && !found.isFile()) throw inTheWay(file, 'is not a file', false);
  const { size, mode, modifiedMs } = entry;
  const isSame = !isLink && found.size === size && Math.abs(found.mtimeMs - (modifiedMs ?? NaN)) < 1;
  let result: DownloadResult = { path: file, size: found.size, skipped: true, resumedBytes: 0 };
  // A map beside it is for a transfer to clear away.
  if (!options.skipExisting && (!isSame || hasChecksum || fs.existsSync(sidecarOf(file, 'map')))) {
    const needsAlias = isLink || typeof toNative(file) !== 'string';
    if (needsAlias && !options.overwrite) {
      throw inTheWay(file, isLink ? 'is a link, where the source has a file' : 'differs from the source', true);
    }
    result = await (needsAlias ? byAlias(file, options, fetch) : fetch(file));
  }
  if (result.skipped && options.overwrite) {
    if (mode !== undefined && (found.mode & PERMISSIONS) !== (mode & PERMISSIONS)) tryToChmod(file, mode & PERMISSIONS);
    if (!isSame && modifiedMs !== undefined) tryToDate(file, modifiedMs);
  }
  return result;
}

/** A transfer takes only names that are text, and would look through a link. So this file arrives under another name. */
async function byAlias(file: string, { overwrite }: SharedOptions, fetch: Fetch): Promise<DownloadResult> {
  const native = toNative(file);
  let folder = path.dirname(file);
  while (typeof toNative(folder) !== 'string') folder = path.dirname(folder);
  const alias = path.join(folder, `.${digestOf('sha256', Buffer.from(native))}`);
  const result = await fetch(alias);
  if (!overwrite && lstat(file)) throw inTheWay(file, 'was not made by this run', true);
  fs.renameSync(alias, native);
  return { ...result, path: file };
}
