import { isPlainPath } from '../../common/paths.js';
import type { FileEntry, ListedEntry } from '../../engine/source.js';
import type { S3Object } from './xml.js';

/** Some tools put a line break, or a few words, into the object that marks a folder. */
const MOST_MARKER_BYTES = 64;
/** Stands for the empty name in `a//b`, `/a` and `a/`. */
const NO_NAME = '%2F';

/** So many objects that may be markers wait for the end of the listing. */
const MOST_WAITING = 100_000;

/** Some tools mark a folder with an object of its name, which is empty or holds a line break. */
export const mayBeMarker = ({ size }: FileEntry): boolean => size !== undefined && size <= 1;

export function fileEntry(path: string, { size, modifiedMs, etag }: S3Object): FileEntry {
  return { kind: 'file', path, size, modifiedMs, etag };
}

/** Turns the sorted keys below a prefix, which know no folders, into a tree that a file system can hold. */
export class KeyTree {
  readonly #prefix: string;
  /** Files that a later key may yet need as a folder: `a` and `a.txt` both sort before `a/b`. */
  readonly #held: FileEntry[] = [];
  /** Not every store lists in order, so a marker may stand anywhere. */
  readonly #tiny: FileEntry[] = [];
  readonly #folders = new Set<string>();
  /** By their paths, those that have `NO_NAME`. */
  readonly #keys = new Map<string, string>();
  /** That of the latest key, with its `/`. */
  #folder = '';

  constructor(prefix: string) {
    this.#prefix = prefix;
  }

  /** The key of a file or folder, below the prefix. */
  keyOf(path: string): string {
    return this.#keys.get(path) ?? path;
  }

  add(objects: readonly S3Object[]): ListedEntry[] {
    const entries: ListedEntry[] = [];
    for (const object of objects) {
      const { key, size } = object;
      const written = key.slice(this.#prefix.length);
      const isMarker = size <= MOST_MARKER_BYTES && key.endsWith('/');
      if (isMarker && key === this.#prefix) continue;
      const name = this.#nameFor(isMarker ? written.slice(0, -1) : written, isMarker);
      if (name === undefined || !key.startsWith(this.#prefix) || !isPlainPath(name) || !name.isWellFormed()) {
        entries.push({ kind: 'error', path: written || '/', message: 'its key is not a plain path inside the folder' });
        continue;
      }
      const path = isMarker ? `${name}/` : name;
      this.#release(path, entries);
      this.#enter(path.slice(0, path.lastIndexOf('/') + 1), entries);
      if (isMarker) continue;
      const file = fileEntry(path, object);
      (mayBeMarker(file) && this.#tiny.length < MOST_WAITING ? this.#tiny : this.#held).push(file);
    }
    return entries;
  }

  finish(): ListedEntry[] {
    return [...this.#held.splice(0), ...this.#tiny.splice(0).filter(({ path }) => !this.#folders.has(path))];
  }

  /** Undefined if another key has come to the same path. */
  #nameFor(key: string, isFolder: boolean): string | undefined {
    if (!/^$|^\/|\/$|\/\//.test(key) && !key.includes(NO_NAME)) return key;
    const name = key
      .split('/')
      .map((each, at, all) => each || (isFolder || at < all.length - 1 ? NO_NAME : `${NO_NAME}.object`))
      .join('/');
    if ((this.#keys.get(name) ?? key) !== key) return undefined;
    this.#keys.set(name, key);
    return name;
  }

  #release(path: string, entries: ListedEntry[]): void {
    const at = entries.length;
    for (let file; (file = this.#held.at(-1)); this.#held.pop()) {
      const after = path.startsWith(file.path) ? path[file.path.length] : undefined;
      if (after !== undefined && after < '/') return;
      if (after !== '/') entries.splice(at, 0, file);
      else if (!mayBeMarker(file))
        entries.push({ kind: 'error', path: file.path, message: 'other keys need its name for a folder' });
    }
  }

  #enter(folder: string, entries: ListedEntry[]): void {
    if (folder === this.#folder) return;
    for (let end = folder.indexOf('/'); end >= 0; end = folder.indexOf('/', end + 1)) {
      const path = folder.slice(0, end);
      if (this.#folders.size < this.#folders.add(path).size) entries.push({ kind: 'folder', path });
    }
    this.#folder = folder;
  }
}
