import fs from 'node:fs';
import { lstat } from '../../store/file-calls.js';
import { toNative } from '../../common/paths.js';
import type { FileGuard } from '../../engine/download/file-guard.js';
import { judgeByDate, renewNote, type SourceVersion } from '../../engine/download/saved-version.js';
import { SMALL_FILE_BYTES } from '../../engine/mirrors/first-response.js';
import type { DownloadResult } from '../../engine/options.js';
import type { FileEntry } from '../../engine/source.js';
import { createHash, type Algorithm } from '../../store/checksum.js';
import { PERMISSIONS } from '../../store/files.js';
import { sidecarOf } from '../../store/sidecars.js';
import { isSameTime } from '../../store/times.js';
import type { BatchOptions } from '../options.js';
import { aliasOf, inTheWay, tryToChmod, tryToDate } from './local-files.js';

export interface ListedFile {
  entry: FileEntry;
  /** The absolute path to save at, and what is there. */
  file: string;
  found: fs.Stats | undefined;
  /** The user has given one. */
  hasChecksum: boolean;
  hasExactTime?: boolean | undefined;
  /** What it will replace, if `file` is an alias. */
  replaces?: string | undefined;
}

/** What bringing a file needs. */
export interface Bringer {
  options: BatchOptions;
  guard: FileGuard;
  fetch(to: string, replaces?: string): Promise<DownloadResult>;
}

export async function digestOfFile(file: string, algorithm: Algorithm, signal?: AbortSignal): Promise<string> {
  const hash = createHash(algorithm);
  for await (const chunk of fs.createReadStream(toNative(file), { signal })) hash.update(chunk as Buffer);
  return hash.digest('hex');
}

/** The result for a copy that the listing alone shows to be right. */
export function skipUnchanged(listed: ListedFile, options: BatchOptions): DownloadResult | undefined {
  const { entry, file, found } = listed;
  if (!found || !(found.isFile() || found.isSymbolicLink())) return undefined;
  if (!options.skipExisting) {
    if (listed.hasChecksum || entry.checksum || options.compare === 'content') return undefined;
    if (!found.isFile() || found.size !== entry.size || !judgeByDate(file, found, versionOf(listed)).startsWith('same'))
      return undefined;
    // A map beside it is for a transfer to clear away.
    if (found.size > SMALL_FILE_BYTES && !options.dryRun && fs.existsSync(sidecarOf(file, 'map'))) return undefined;
  }
  updateMetadata(found, listed, options);
  return { path: file, size: found.size, skipped: true, resumedBytes: 0 };
}

/** Whether it needs nothing but a transfer to its own path. */
export function isNewAndPlain({ found, file, replaces }: ListedFile): boolean {
  return !found && replaces === undefined && typeof toNative(file) === 'string';
}

/** Brings one listed version of a file here. */
export function bringFile(listed: ListedFile, bringer: Bringer): Promise<DownloadResult> {
  if (listed.found) return bringOver(listed.found, listed, bringer);
  return typeof toNative(listed.file) === 'string'
    ? bringer.fetch(listed.file, listed.replaces)
    : byAlias(listed, bringer);
}

function versionOf({ entry: { size, modifiedMs, timeStepMs, etag }, hasExactTime }: ListedFile): SourceVersion {
  return { size, modifiedMs, timeStepMs, etag, hasExactTime };
}

function updateMetadata(found: fs.Stats, { entry, file }: ListedFile, options: BatchOptions): void {
  if (!options.overwrite || options.dryRun || !found.isFile()) return;
  const { mode, modifiedMs } = entry;
  if (mode !== undefined && (found.mode & PERMISSIONS) !== (mode & PERMISSIONS)) tryToChmod(file, mode & PERMISSIONS);
  if (modifiedMs !== undefined && !entry.timeStepMs && !isSameTime(found, modifiedMs)) tryToDate(file, modifiedMs);
}

async function bringOver(found: fs.Stats, listed: ListedFile, bringer: Bringer): Promise<DownloadResult> {
  const { options } = bringer;
  const { entry, file } = listed;
  const isLink = found.isSymbolicLink();
  if (!isLink && !found.isFile()) throw inTheWay(file, 'is not a file', false);
  if (isLink && !options.overwrite) throw inTheWay(file, 'is a link, where the source has a file', true);
  const mayBeSame = !isLink && (entry.size ?? found.size) === found.size;
  // Without a checksum, content is compared by fetching it.
  const needsSecondCopy = options.compare === 'content' && mayBeSame && !entry.checksum && !listed.hasChecksum;
  const needsAlias = isLink || needsSecondCopy || typeof toNative(file) !== 'string';
  if (needsAlias && !mayBeSame && !options.overwrite) throw inTheWay(file, 'differs from the source', true);
  const result = await (needsAlias ? byAlias(listed, bringer) : bringer.fetch(file));
  if (result.skipped) updateMetadata(found, listed, options);
  return result;
}

/** A transfer takes only names that are text, and would look through a link. So this file arrives under another name. */
async function byAlias(listed: ListedFile, bringer: Bringer): Promise<DownloadResult> {
  const { file, found, entry } = listed;
  const { options, guard } = bringer;
  if (options.dryRun) return bringer.fetch(file);
  const { checksum } = entry;
  if (checksum && found?.isFile() && (await digestOfFile(file, checksum.algorithm)) === checksum.hex) {
    return { path: file, size: found.size, skipped: true, resumedBytes: 0 };
  }
  const alias = aliasOf(file);
  // A transfer would take whatever has the name for its own, be it a link.
  fs.rmSync(alias, { force: true });
  const result = { ...(await bringer.fetch(alias, found && options.overwrite ? file : undefined)), path: file };
  try {
    const now = lstat(file);
    const mayBeSame = now?.isFile() && now.size === result.size;
    if (mayBeSame && (await digestOfFile(file, 'sha256')) === (await digestOfFile(alias, 'sha256'))) {
      renewNote(file, versionOf(listed));
      return { ...result, skipped: true, resumedBytes: 0 };
    }
    if (now && !options.overwrite)
      throw inTheWay(file, found ? 'differs from the source' : 'was not made by this run', true);
    if (now) guard.check(file);
    if (now) await guard.beforeReplacing(file);
    fs.renameSync(alias, toNative(file));
    return result;
  } finally {
    fs.rmSync(alias, { force: true });
  }
}
