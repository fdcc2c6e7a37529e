import path from 'node:path';
import { lstat } from '../../store/file-calls.js';
import { fingerprint, FingerprintTable } from '../../common/fingerprints.js';
import { nameKey } from '../naming/name-map.js';

/** `ALIKE` marks the folded spelling of a path. */
const [FILE, FOLDER, ALIKE] = [1, 2, 3];
const FOLDS_NAMES = process.platform === 'darwin' || process.platform === 'win32';

/** The absolute paths that the sources of a batch have. */
export class KeptPaths {
  readonly #kinds = new FingerprintTable();
  #lastParent = '';

  /** Adds the folders above it too. */
  add(file: string, isFolder: boolean): void {
    const key = fingerprint(file);
    if (this.#kinds.get(key) === FOLDER) return;
    this.#kinds.set(key, isFolder ? FOLDER : FILE);
    const folded = nameKey(file);
    if (!this.#kinds.get(folded)) this.#kinds.set(folded, ALIKE);
    const parent = path.dirname(file);
    if (parent !== this.#lastParent) this.add(parent, true);
    this.#lastParent = parent;
  }

  /** On a file system that ignores case, a listed name may be here under another spelling. It then counts as a file. */
  kindOf(file: string): 'file' | 'folder' | undefined {
    const kind = this.#kinds.get(fingerprint(file));
    if (kind === FILE || kind === FOLDER) return kind === FILE ? 'file' : 'folder';
    if (!this.#kinds.get(nameKey(file))) return undefined;
    const swapped = path.basename(file).replace(/[a-z]/gi, (letter) => String.fromCharCode(letter.charCodeAt(0) ^ 32));
    const isFolded = FOLDS_NAMES || lstat(path.join(path.dirname(file), swapped))?.ino === lstat(file)?.ino;
    return isFolded ? 'file' : undefined;
  }
}
