import { joinPath } from '../../common/paths.js';
import type { ListedEntry, Listing } from '../../engine/source.js';
import type { ChecksumFile } from '../../lists/checksum-file.js';
import type { DownloadJob } from '../../lists/job.js';
import type { Placement } from '../naming/names.js';

/** An entry of a folder's listing as a job of its own, which a list of failures can hold. */
export function jobOfEntry(
  { job, path: folder }: Placement,
  listing: Listing,
  { kind, path: entry }: Pick<ListedEntry, 'kind' | 'path'>,
): DownloadJob {
  const out = folder.endsWith('/') ? folder + entry : joinPath(folder, entry);
  const own: DownloadJob = { url: listing.urlOf(entry), out, line: job.line, headers: job.headers, entry };
  if (kind === 'folder' || kind === 'error') own.listedAs = joinPath(job.listedAs ?? '', entry);
  return own;
}

export function placeEntry(job: DownloadJob, host: string, checksums: ChecksumFile | undefined): Placement {
  const name = job.out!;
  const checksum = checksums?.findExactly([name, job.entry!]);
  return { job, host, folder: '', name, path: name, isSettled: true, checksum };
}
