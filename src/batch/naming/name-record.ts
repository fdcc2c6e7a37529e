import fs from 'node:fs';
import path from 'node:path';
import { BlockhaulError, fileError } from '../../common/errors.js';
import { FingerprintTable } from '../../common/fingerprints.js';
import { FolderContents } from './folder-contents.js';
import { LineSplitter } from '../../lists/line-splitter.js';
import { nameKey, type EarlierRuns } from './name-map.js';

export const RECORD_NAME = '.blockhaul-names';
const FORMAT = 1;
const ENTRY = /^([\da-z]{1,11}) ([\da-z]{1,11});$/;
const { O_APPEND, O_CREAT, O_NOFOLLOW, O_WRONLY } = fs.constants;

/**
 * Remembers the names that the order of the list does not settle, such as those from Content-Disposition, which go to
 * whoever is answered first. Once every file is there the tagged files tell the same story, and the record is removed.
 */
export class NameRecord implements EarlierRuns {
  readonly contents: FolderContents;
  readonly #file: string;
  /** The owner of each name. It is negated once this run has given the name to the same owner. */
  readonly #owners = new FingerprintTable();
  #confirmed = 0;
  #bytes = 0;
  #fd: number | undefined;
  #isReadOnly = false;

  private constructor(root: string) {
    this.contents = new FolderContents(path.join(root, '/'));
    this.#file = path.join(root, RECORD_NAME);
  }

  static async open(root: string, isReadOnly = false): Promise<NameRecord> {
    const record = new NameRecord(root);
    record.#isReadOnly = isReadOnly;
    if (record.hasFile(RECORD_NAME)) await record.#load();
    return record;
  }

  get wasEmpty(): boolean {
    return this.contents.wasEmpty;
  }

  get gaveNoTag(): boolean {
    return this.contents.isPlain;
  }

  gave(tagged: string, owner: number): boolean {
    return (this.#owners.size > 0 && this.ownerOf(nameKey(tagged)) === owner) || this.hasFile(tagged);
  }

  hasFile(name: string): boolean {
    return this.contents.has(name);
  }

  ownerOf(key: number): number | undefined {
    const owner = this.#owners.get(key);
    return owner === undefined ? undefined : Math.abs(owner);
  }

  /** Writes down who has a name. It must come before the file does. */
  add(name: string, owner: number): void {
    if (this.#isReadOnly) return;
    const key = nameKey(name);
    if (this.ownerOf(key) !== owner) {
      const heading = this.#bytes === 0 ? `blockhaul names ${FORMAT}` : '';
      try {
        this.#fd ??= fs.openSync(this.#file, O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW);
        // The line break comes first, so that a torn entry does not spoil the next.
        const entry = `${heading}\n${key.toString(36)} ${owner.toString(36)};`;
        fs.appendFileSync(this.#fd, entry);
        this.#bytes += entry.length;
      } catch (error) {
        throw fileError(error, this.#file);
      }
      this.#owners.set(key, owner);
    }
    this.confirm(name, owner);
  }

  /** Notes that this run covers the entry for a name, if there is one. */
  confirm(name: string, owner: number): void {
    if (this.#owners.size === 0 || this.#owners.get(nameKey(name)) !== owner) return;
    this.#owners.set(nameKey(name), -owner);
    this.#confirmed++;
  }

  close(isEverythingThere: boolean): void {
    if (this.#fd !== undefined) fs.closeSync(this.#fd);
    if (this.#isReadOnly || !isEverythingThere || this.#bytes === 0 || this.#confirmed < this.#owners.size) return;
    try {
      // Another size means that another run has entries in it.
      if (fs.statSync(this.#file).size === this.#bytes) fs.unlinkSync(this.#file);
    } catch {
      // A record that stays does no harm.
    }
  }

  async #load(): Promise<void> {
    const lines = new LineSplitter(this.#file, (text = '') => {
      const [, key, owner] = ENTRY.exec(text) ?? [];
      if (key && owner) return this.#owners.set(parseInt(key, 36), parseInt(owner, 36));
      if (Number(/^blockhaul names (\d+)/.exec(text)?.[1]) > FORMAT) {
        throw new BlockhaulError('FILE_SYSTEM', `${this.#file} is from a newer Blockhaul. Upgrade to use this folder.`);
      }
    });
    try {
      for await (const chunk of fs.createReadStream(this.#file) as AsyncIterable<Buffer>) {
        this.#bytes += chunk.length;
        lines.push(chunk);
      }
      lines.end();
    } catch (error) {
      throw fileError(error, this.#file);
    }
  }
}
