import { asBlockhaulError, BlockhaulError, systemCode, type ErrorCode } from '../../common/errors.js';
import type { DownloadResult } from '../../engine/options.js';
import { unreadable } from '../../engine/source-table.js';
import type { FileEntry, Listing } from '../../engine/source.js';
import type { Stop } from '../../engine/stop.js';
import { differ } from '../../plan/version.js';

const MOST_VERSIONS = 3;
const LOCAL_FAULTS: ReadonlySet<ErrorCode> = new Set<ErrorCode>([
  'CANCELLED',
  'DISK_FULL',
  'INVALID_INPUT',
  'FILE_EXISTS',
  'FILE_LOCKED',
  'FILE_SYSTEM',
]);

/** A size and a time count only where the source has no ETags. */
function isOtherVersion(before: FileEntry, now: FileEntry): boolean {
  if (differ(before.checksum?.hex, now.checksum?.hex)) return true;
  if (now.etag !== undefined) return now.etag !== before.etag;
  return differ(before.size, now.size) || differ(before.modifiedMs, now.modifiedMs);
}

/** After a listed file has failed: fetches the version that has taken its place, if that is the cause. */
export async function fetchNewerVersion(
  listing: Listing,
  stop: Stop,
  failed: { entry: FileEntry; error: unknown },
  fetch: (entry: FileEntry, before: FileEntry) => Promise<DownloadResult>,
): Promise<DownloadResult> {
  for (let { entry, error } = failed, versions = 1; ; versions++) {
    const current = await lookAgain(listing, stop, entry, error);
    if (!isOtherVersion(entry, current)) throw error;
    if (versions === MOST_VERSIONS) {
      const message = `${listing.labelOf(entry.path)} keeps changing. Try again once it is still.`;
      throw new BlockhaulError('SOURCE_CHANGED', message);
    }
    try {
      return await fetch(current, entry);
    } catch (thrown) {
      [entry, error] = [current, thrown];
    }
  }
}

/** A new look at the file tells whether it changed, went away, or the whole source did. */
async function lookAgain(listing: Listing, stop: Stop, { path }: FileEntry, failure: unknown): Promise<FileEntry> {
  if (!(failure instanceof BlockhaulError) || LOCAL_FAULTS.has(failure.code) || stop.reason) throw failure;
  const entry = await listing.stat(path, stop.signal).catch(async (error: unknown) => {
    const code = systemCode(error);
    if (code === 'NOT_FOUND') throw error;
    // One file's refusal says nothing of the others.
    if (code === 'NETWORK' || code === 'TIMEOUT' || code === 'UNTRUSTED') stop.trigger(asBlockhaulError(error));
    else await listing.stat('', stop.signal).catch((lost: unknown) => stop.trigger(asBlockhaulError(lost)));
    throw failure;
  });
  if (entry.kind === 'file') return entry;
  throw entry.kind === 'error' ? unreadable(listing, entry) : failure;
}
