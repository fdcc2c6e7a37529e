import path from 'node:path';
import { BlockhaulError } from '../../common/errors.js';
import { fingerprint, FingerprintTable } from '../../common/fingerprints.js';
import { maskUrl } from '../../common/text.js';

/** Any other value is the number of the listing that has a file there. */
const FOLDER = -1;

/** Gives the URL of what a listing has at an absolute path. */
export type UrlAt = (file: string) => string;

/** The absolute paths that the listings of a batch have named. Of two that cannot both exist, the first wins. */
export class ListedPaths {
  /** The paths whose alias a listing is filling. */
  readonly beingReplaced = new Set<string>();
  readonly #holders = new FingerprintTable();
  readonly #listings: UrlAt[] = [];
  #lastFolder = '';

  /** Returns the number that the listing claims under. */
  join(urlAt: UrlAt): number {
    return this.#listings.push(urlAt) - 1;
  }

  /** Throws if the path, or a folder on the way to it, is taken. False if another listing brings the very same file. */
  claim(file: string, isFolder: boolean, listing: number): boolean {
    const folder = isFolder ? file : file.slice(0, file.lastIndexOf(path.sep));
    if (folder !== this.#lastFolder) this.#claimFolder(folder, file, listing);
    this.#lastFolder = folder;
    if (isFolder) return true;
    const key = fingerprint(file);
    const holder = this.#holders.get(key);
    if (holder === FOLDER) throw collision(file, 'a folder of this run has that name');
    if (holder === listing) throw collision(file, 'the source lists it twice');
    if (holder !== undefined) return !this.isListed(file, this.#listings[listing]!(file));
    this.#holders.set(key, listing);
    return true;
  }

  /** Whether a listing brings this URL to this path. Throws if one brings another file there. */
  isListed(file: string, url: string | undefined): boolean {
    const holder = this.#holders.get(fingerprint(file)) ?? FOLDER;
    if (holder === FOLDER) return false;
    const theirs = this.#listings[holder]!(file);
    if (theirs === url) return true;
    throw wantedTwice(file, url, maskUrl(theirs));
  }

  has(file: string): boolean {
    return this.#holders.get(fingerprint(file)) !== undefined;
  }

  #claimFolder(folder: string, file: string, listing: number): void {
    const unknown: number[] = [];
    for (let at = folder; at !== path.dirname(at); at = path.dirname(at)) {
      const key = fingerprint(at);
      const holder = this.#holders.get(key);
      if (holder === FOLDER) break;
      if (holder !== undefined)
        throw collision(
          file,
          `${holder === listing ? 'the' : 'another'} source also has a file or link named "${path.basename(at)}"`,
        );
      unknown.push(key);
    }
    for (const key of unknown) this.#holders.set(key, FOLDER);
  }
}

function collision(file: string, why: string): BlockhaulError {
  return new BlockhaulError('REFUSED', `The path "${file}" was left out: ${why}.`);
}

export function wantedTwice(file: string, url: string | undefined, holder = 'another URL'): BlockhaulError {
  const what = url === undefined ? 'A file' : maskUrl(url);
  const advice = 'Fetch the two into different folders.';
  return new BlockhaulError('REFUSED', `${what} was left out: ${holder} is saved as ${file} in this run. ${advice}`);
}
