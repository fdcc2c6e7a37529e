import fs from 'node:fs';
import { systemCode } from '../../common/errors.js';
import { FingerprintTable } from '../../common/fingerprints.js';
import { nameKey } from './name-map.js';

/** Reading more would delay the first file. The rest is read bit by bit, so that a short batch never pays for it. */
const NAMES_READ = { atOnce: 4_096, aQuestion: 64 };
const TAGGED_OR_WORKING = /\.[\da-z]{11}(?:\.|$)|\.blockhaul-(?!tmp$)|.\.blockhaul-tmp$/i;
const SEPARATOR = /[/\\]/;

/** What a folder held when a batch began. Knowing it saves several system calls for each job. */
export class FolderContents {
  readonly wasEmpty: boolean;
  readonly #root: string;
  /** Of the names directly in the folder. */
  readonly #keys = new FingerprintTable();
  #listing: fs.Dir | undefined;
  #isComplete = false;
  #isPlain = true;

  /** `root` ends in a separator. */
  constructor(root: string) {
    this.#root = root;
    try {
      this.#listing = fs.opendirSync(root, { bufferSize: 256 });
      this.#read(NAMES_READ.atOnce);
    } catch (error) {
      this.#isComplete = systemCode(error) === 'ENOENT';
    }
    this.wasEmpty = this.#isComplete && this.#keys.size === 0;
  }

  /** Whether it surely held no tagged name and no working file, directly inside. */
  get isPlain(): boolean {
    return this.#isPlain && this.#isComplete;
  }

  /** `name` is relative, with `/`. What has been made since the beginning may be missed. */
  has(name: string): boolean {
    return this.mayHave(name) && fs.existsSync(this.#root + name);
  }

  /** False where it is sure without a look. */
  mayHave(name: string): boolean {
    if (this.wasEmpty) return false;
    if (this.#listing) this.#read(NAMES_READ.aQuestion);
    if (!this.#isComplete) return true;
    const slash = name.search(SEPARATOR);
    if (slash < 0 && this.#isPlain && name.includes('.blockhaul-')) return false;
    return this.#keys.get(nameKey(slash < 0 ? name : name.slice(0, slash))) !== undefined;
  }

  close(): void {
    this.#listing?.closeSync();
    this.#listing = undefined;
  }

  #read(most: number): void {
    try {
      for (let entry; (entry = this.#listing!.readSync());) {
        this.#isPlain &&= !TAGGED_OR_WORKING.test(entry.name);
        this.#keys.set(nameKey(entry.name), 1);
        if (--most === 0) return;
      }
      this.#isComplete = true;
    } catch {
      // Each name is looked up instead.
    }
    this.close();
  }
}
