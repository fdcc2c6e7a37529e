import fs from 'node:fs';
import { systemCode } from '../../common/errors.js';
import { nameKey } from './name-map.js';

/** Reading more would delay the first file. */
const MOST_LISTED = 10_000;
const TAGGED_OR_WORKING = /\.[\da-z]{11}(?:\.|$)|\.blockhaul-/i;
const SEPARATOR = /[/\\]/;

/** What a folder held when a batch began. Knowing it saves several system calls for each job. */
export class FolderContents {
  readonly #root: string;
  /** Of the names directly in the folder. Undefined if there are too many, or they cannot be read. */
  readonly #keys: Set<number> | undefined;

  #isPlain = true;

  /** `root` ends in a separator. */
  constructor(root: string) {
    this.#root = root;
    this.#keys = listKeys(root, (name) => (this.#isPlain &&= !TAGGED_OR_WORKING.test(name)));
  }

  get wasEmpty(): boolean {
    return this.#keys?.size === 0;
  }

  /** Whether it surely held no tagged name and no working file, directly inside. */
  get isPlain(): boolean {
    return this.#isPlain && this.#keys !== undefined;
  }

  /** `name` is relative, with `/`. What has been made since the beginning may be missed. */
  has(name: string): boolean {
    return this.mayHave(name) && fs.existsSync(this.#root + name);
  }

  /** False where it is sure without a look. */
  mayHave(name: string): boolean {
    if (this.wasEmpty) return false;
    const slash = name.search(SEPARATOR);
    if (slash < 0 && this.isPlain && name.includes('.blockhaul-')) return false;
    return this.#keys?.has(nameKey(slash < 0 ? name : name.slice(0, slash))) ?? true;
  }
}

function listKeys(folder: string, onName: (name: string) => unknown): Set<number> | undefined {
  const keys = new Set<number>();
  let listing: fs.Dir | undefined;
  try {
    listing = fs.opendirSync(folder, { bufferSize: 256 });
    for (let entry; (entry = listing.readSync());) {
      onName(entry.name);
      if (keys.add(nameKey(entry.name)).size > MOST_LISTED) return undefined;
    }
    return keys;
  } catch (error) {
    return systemCode(error) === 'ENOENT' ? keys : undefined;
  } finally {
    listing?.closeSync();
  }
}
