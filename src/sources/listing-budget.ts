import { BlockhaulError } from '../common/errors.js';
import { formatBytes } from '../common/text.js';
import { MiB } from '../common/units.js';

export const LIMITS = {
  depth: 100,
  entries: 10_000_000,
  entriesInFolder: 2_000_000,
  pagesOfFolder: 10_000,
  folderBytes: 256 * MiB,
  /** Without a new entry. A page may have this much of styles and scripts. */
  barrenBytes: 8 * MiB,
};

export function tooLarge(what: string): BlockhaulError {
  return new BlockhaulError('LIMIT_EXCEEDED', `${what}. Fetch smaller folders one by one`);
}

/** Ends the listing of one folder that is too large, or has no end. */
export class ListingBudget {
  readonly #seen = new Set<string>();
  #bytes = 0;
  #bytesAtEntry = 0;

  /** How many different ones there have been. */
  get entries(): number {
    return this.#seen.size;
  }

  noteEntry(name: string): void {
    if (this.#seen.size < this.#seen.add(name).size) this.#bytesAtEntry = this.#bytes;
    if (this.#seen.size > LIMITS.entriesInFolder) throw tooLarge(`it has more than ${LIMITS.entriesInFolder} entries`);
  }

  noteBytes(length: number): void {
    if ((this.#bytes += length) > LIMITS.folderBytes)
      throw tooLarge(`its listing is over ${formatBytes(LIMITS.folderBytes)}`);
    if (this.#bytes - this.#bytesAtEntry > LIMITS.barrenBytes) {
      const why = `its listing seems to have no end: ${formatBytes(LIMITS.barrenBytes)} of it name nothing new. Check the URL`;
      throw new BlockhaulError('LIMIT_EXCEEDED', why);
    }
  }
}
