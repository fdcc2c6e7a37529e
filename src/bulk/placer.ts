import { invalidInput } from '../common/errors.js';
import { maskUrl, printable } from '../common/text.js';
import { nameFromUrl } from '../engine/naming.js';
import { parseAddress, type Address } from '../http/address.js';
import type { ChecksumFile } from './checksum-file.js';
import { urlSegments, wantedPath, type PathRules } from './job-path.js';
import type { DownloadJob } from './job.js';
import { claimantOf, nameKey, NameMap, taggedName, type Claimant } from './name-map.js';
import { RECORD_NAME, type NameRecord } from './name-record.js';
import type { BatchOptions } from './options.js';

/** A job with its place in the folder. */
export interface Placement extends Claimant {
  job: DownloadJob;
  address: Address;
  host: string;
  folder: string;
  /** The name that was asked for. */
  name: string;
  /** The relative path that was given. */
  path: string;
  /** False while the source may still offer another name. */
  isSettled: boolean;
  checksum: string | undefined;
  /** It was fetched without a transfer, and could not be saved. */
  needsTransfer: boolean;
}

export interface PlacerOptions extends PathRules {
  record?: NameRecord;
  checksums?: ChecksumFile;
}

const isOptionalText = (value: unknown): boolean => value === undefined || typeof value === 'string';

export async function readChecksums({
  checksumFile,
  encoding,
  onWarning,
}: Pick<BatchOptions, 'checksumFile' | 'encoding' | 'onWarning'>): Promise<ChecksumFile | undefined> {
  if (checksumFile === undefined) return undefined;
  return (await import('./checksum-file.js')).ChecksumFile.read(checksumFile, { encoding, onWarning });
}

export function renameWarning({
  job,
  folder,
  name,
  path,
}: Pick<Placement, 'job' | 'folder' | 'name' | 'path'>): string | undefined {
  if (path === folder + name) return undefined;
  return printable(`${maskUrl(job.url)} is saved as ${path}, since ${folder + name} belongs to another URL.`);
}

/** Decides each job's path and checksum, in the order of the list. */
export class Placer {
  readonly #options: PlacerOptions;
  readonly #names: NameMap;

  constructor(options: PlacerOptions) {
    this.#options = options;
    this.#names = new NameMap(options.record?.wasEmpty ? undefined : options.record);
    this.#names.claim('', RECORD_NAME, { owner: 1, identity: 1 });
  }

  /** Returns undefined for a job that repeats an earlier one. */
  place(job: DownloadJob): Placement | undefined {
    if (typeof job.url !== 'string' || job.url === '' || !isOptionalText(job.out) || !isOptionalText(job.dir)) {
      throw invalidInput('A job is a URL, or an object whose url, out and dir are strings.');
    }
    const address = parseAddress(job.url);
    const { url } = address;
    const wanted = wantedPath(job, url, this.#options);
    const folder = this.#names.claimFolder(wanted.folder);
    const name = wanted.name ?? nameFromUrl(url);
    const claimant = claimantOf(url, job.checksum);
    const path = this.#names.claim(folder, name, claimant);
    if (path === undefined) return undefined;
    this.#options.record?.confirm(path, claimant.owner);
    const listed = job.checksum ? undefined : this.#listedChecksum(path, wanted.name, url);
    const isSettled = wanted.name !== undefined || listed !== undefined;
    const { owner, identity } = claimant;
    return {
      job,
      address,
      host: url.origin,
      owner,
      identity,
      folder,
      name,
      path,
      isSettled,
      checksum: job.checksum || listed,
      needsTransfer: false,
    };
  }

  /** Moves a placement to the name that its source offers. */
  settle(placement: Placement, offered: string): void {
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

  /** A list of failures may lack the job that took the plain name, so a tagged name is written down. */
  noteFailure({ folder, name, path, owner }: Placement): void {
    if (path !== folder + name) this.#options.record?.add(path, owner);
  }

  /** A checksum file may name a file as it is saved here, or by any end of its URL's path. */
  #listedChecksum(path: string, out: string | undefined, url: URL): string | undefined {
    const { checksums } = this.#options;
    if (!checksums) return undefined;
    const segments = urlSegments(url);
    const ends = segments.map((_, index) => segments.slice(index).join('/'));
    const isTelling = out !== undefined || path !== ends.at(-1);
    return checksums.find(isTelling ? [path, ...ends] : ends);
  }
}
