import { parseUrl } from '../../common/url.js';
import type { ChecksumFile } from '../../lists/checksum-file.js';
import type { DownloadJob } from '../../lists/job.js';
import { nameFromUrl } from '../../store/safe-name.js';
import { lastSegment, urlSegments, wantedPath, type PathRules } from './job-path.js';
import { claimantOf, nameKey, NameMap, taggedName, type Claimant } from './name-map.js';
import { RECORD_NAME, type NameRecord } from './name-record.js';
import type { Names, Placement } from './names.js';
import type { BatchOptions } from '../options.js';

export type ClaimedPlacement = Placement & Claimant;

export interface PlacerOptions extends PathRules {
  record?: NameRecord;
  checksums?: ChecksumFile;
}

export async function readChecksums({
  checksumFile,
  encoding,
  onWarning,
}: Pick<BatchOptions, 'checksumFile' | 'encoding' | 'onWarning'>): Promise<ChecksumFile | undefined> {
  if (checksumFile === undefined) return undefined;
  return (await import('../../lists/checksum-file.js')).ChecksumFile.read(checksumFile, { encoding, onWarning });
}

/** Decides each job's path and checksum, in the order of the list. */
export class Placer implements Names<ClaimedPlacement> {
  readonly #options: PlacerOptions;
  readonly #names: NameMap;

  constructor(options: PlacerOptions) {
    this.#options = options;
    this.#names = new NameMap(options.record?.wasEmpty ? undefined : options.record);
    this.#names.claim('', RECORD_NAME, { owner: 1, identity: 1 });
  }

  place(job: DownloadJob, listedName?: string): ClaimedPlacement | undefined {
    const parsed = parseUrl(job.url);
    const { url } = parsed;
    const wanted = wantedPath(job, url, this.#options);
    const folder = this.#names.claimFolder(wanted.folder);
    const name = wanted.name ?? listedName ?? nameFromUrl(url);
    const claimant = claimantOf(url, job.checksum);
    // A root has no name: its content goes into the folder, which any number of them may share.
    const path = name === '' ? folder : this.#claim(job, folder, name, claimant);
    if (path === undefined) return undefined;
    this.#options.record?.confirm(path, claimant.owner);
    const listed = job.checksum ? undefined : this.#listedChecksum(path, wanted.name, url);
    const isSettled = (wanted.name ?? listedName) !== undefined || listed !== undefined;
    const { owner, identity } = claimant;
    return {
      job,
      parsed,
      host: `${url.protocol}//${url.host}`,
      owner,
      identity,
      folder,
      name,
      path,
      isSettled,
      checksum: job.checksum || listed,
    };
  }

  settle(placement: ClaimedPlacement, offered: string): void {
    const { folder, owner } = placement;
    placement.isSettled = true;
    if (offered === placement.name || nameKey(offered) === nameKey(placement.name)) return;
    // The same URL may have this name already through `out`, and two transfers cannot share a file.
    const claimant = { owner, identity: -placement.identity };
    placement.name = offered;
    placement.path = this.#names.claim(folder, offered, claimant) ?? folder + taggedName(offered, owner);
    this.#options.record?.add(placement.path, owner);
    placement.checksum ??= this.#options.checksums?.find([placement.path, folder + offered, offered]);
  }

  holderOf(path: string, url: string): 'same' | 'other' | undefined {
    const holder = this.#names.holderOf(path);
    if (holder === undefined) return undefined;
    return holder === claimantOf(parseUrl(url).url).identity ? 'same' : 'other';
  }

  /** A list of failures may lack the job that took the plain name, so a tagged name is written down. */
  noteFailure({ folder, name, path, owner }: ClaimedPlacement): void {
    if (path !== folder + name) this.#options.record?.add(path, owner);
  }

  /** A folder from a list of failures shares its name with the files of that list which lie in it. */
  #claim({ listedAs }: DownloadJob, folder: string, name: string, claimant: Claimant): string | undefined {
    if (listedAs === undefined) return this.#names.claim(folder, name, claimant);
    return this.#names.claimFolder(`${folder}${name}/`).slice(0, -1);
  }

  /** A checksum file may name a file as it is saved here, or by any end of its URL's path. */
  #listedChecksum(path: string, out: string | undefined, url: URL): string | undefined {
    const { checksums } = this.#options;
    if (!checksums) return undefined;
    const ends = checksums.hasFolders ? urlSegments(url) : [lastSegment(url)];
    for (let at = ends.length - 2; at >= 0; at--) ends[at] = `${ends[at]}/${ends[at + 1]}`;
    const isTelling = out !== undefined || path !== ends.at(-1);
    return checksums.find(isTelling ? [path, ...ends] : ends);
  }
}
