import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import type { BlockhaulError } from '../../common/errors.js';
import type { EngineCore } from '../../engine/core.js';
import type { Endpoint } from '../../engine/extension.js';
import type { DownloadOptions, DownloadResult } from '../../engine/options.js';
import type { Transfer } from '../../engine/transfer.js';
import { sidecarOf } from '../../store/sidecars.js';
import type { PeerClient } from '../client/client.js';
import type { FileEntry } from '../wire/listing.js';
import { toNative } from '../wire/names.js';
import { inTheWay, lstat, PERMISSIONS, tryToChmod, tryToDate } from './target.js';
import { endpointOf, engineUrl, extensionFor, notAsListed } from './vouching.js';

export interface FileJob {
  core: EngineCore;
  client: PeerClient;
  fileId: string;
  entry: FileEntry;
  /** The absolute path to save at. */
  file: string;
  /** This run made its folder, so there is nothing to compare with. */
  isInNewFolder: boolean;
  options: DownloadOptions;
  /** The endpoints of mirrors that are peers, by URL. */
  mirrors?: ReadonlyMap<string, Endpoint>;
  onTransfer: (transfer: Transfer) => void;
}

/** Brings one listed version of a file here, through the engine. A copy that matches the listing costs no request. */
export async function fetchFile(job: FileJob): Promise<DownloadResult> {
  const { entry, file, options } = job;
  const found = job.isInNewFolder ? undefined : lstat(file);
  const isSame = found?.isFile() && found.size === entry.size && Math.abs(found.mtimeMs - entry.modifiedMs) < 1;
  // A map beside it is for the engine to clear away.
  const isSettled = isSame && !options.checksum && !fs.existsSync(sidecarOf(file, 'map'));
  const result = isSettled ? { path: file, size: entry.size, skipped: true, resumedBytes: 0 } : await bring(job, found);
  if (found && result.skipped && options.overwrite) {
    if ((found.mode & PERMISSIONS) !== (entry.mode & PERMISSIONS)) tryToChmod(file, entry.mode & PERMISSIONS);
    if (!isSame) tryToDate(file, entry.modifiedMs);
  }
  return result;
}

async function bring(job: FileJob, found: fs.Stats | undefined): Promise<DownloadResult> {
  const { file, options } = job;
  const native = toNative(file);
  const isLink = found?.isSymbolicLink() ?? false;
  if (found && !isLink && !found.isFile()) throw inTheWay(file, 'is not a file', false);
  if (typeof native === 'string' && !isLink) return download(job, file, found !== undefined);

  // The engine takes only names that are text, and would look through a link. So this file arrives under another name.
  const difference = isLink ? 'is a link, where the source has a file' : 'differs from the source';
  if (found && !options.overwrite) throw inTheWay(file, difference, true);
  let folder = path.dirname(file);
  while (typeof toNative(folder) !== 'string') folder = path.dirname(folder);
  const alias = path.join(folder, `.${createHash('sha256').update(native).digest('hex')}`);
  const result = await download(job, alias, false);
  fs.renameSync(alias, native);
  return { ...result, path: file };
}

async function download(job: FileJob, out: string, isLikelyPresent: boolean): Promise<DownloadResult> {
  const { core, client, fileId, entry, options, mirrors } = job;
  const location = { remote: client.remote, fileId };
  const url = engineUrl(location);
  const endpoint = endpointOf(location, entry.etag);
  const locate = ({ href }: URL): Endpoint => mirrors?.get(href) ?? endpoint;
  const extension = extensionFor(client, fileId, entry, Boolean(options.mirrors?.length));
  const transfer = core.download(url, { ...options, out }, { ...extension, locate, isLikelyPresent });
  let lie: BlockhaulError | undefined;
  transfer.on('started', ({ size }) => {
    if (size === entry.size) return;
    lie = notAsListed(client, fileId);
    void transfer.cancel({ discard: true });
  });
  job.onTransfer(transfer);
  return transfer.done.catch((error: unknown) => Promise.reject(lie ?? error));
}
