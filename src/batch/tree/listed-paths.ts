import { BlockhaulError } from '../../common/errors.js';
import { fingerprint, FingerprintTable } from '../../common/fingerprints.js';
import { parentOf } from './tree-writer.js';

const [FILE, FOLDER] = [1, 2];

/** The paths that a listing has named. Of two that cannot both exist, the first wins. */
export class ListedPaths {
  readonly #kinds = new FingerprintTable();
  #lastFolder = '';

  /** Throws if the path, or a folder on the way to it, is taken. */
  claim(path: string, isFolder: boolean): void {
    const folder = isFolder ? path : parentOf(path);
    if (folder !== this.#lastFolder) this.#claimFolder(folder, path);
    this.#lastFolder = folder;
    if (isFolder) return;
    const key = fingerprint(path);
    const known = this.#kinds.get(key);
    if (known) throw collision(path, known === FILE ? 'lists it twice' : 'also has a folder of that name');
    this.#kinds.set(key, FILE);
  }

  has(path: string): boolean {
    return this.#kinds.get(fingerprint(path)) !== undefined;
  }

  #claimFolder(folder: string, path: string): void {
    const unknown: number[] = [];
    for (let at = folder; at !== ''; at = parentOf(at)) {
      const key = fingerprint(at);
      const known = this.#kinds.get(key);
      if (known === FILE) throw collision(path, `also has a file or link named "${at}"`);
      if (known) break;
      unknown.push(key);
    }
    for (const key of unknown) this.#kinds.set(key, FOLDER);
  }
}

function collision(path: string, why: string): BlockhaulError {
  return new BlockhaulError('REFUSED', `The path "${path}" was left out: the source ${why}.`);
}
