import { isPlainPath } from '../../common/paths.js';
import type { FileEntry, ListedEntry } from '../../engine/source.js';
import type { S3Object } from './xml.js';

export function fileEntry(path: string, { size, modifiedMs, etag }: S3Object): FileEntry {
  return { kind: 'file', path, size, modifiedMs, etag };
}

/** Turns the sorted keys below a prefix, which know no folders, into a tree that a file system can hold. */
export class KeyTree {
  readonly #prefix: string;
  /** Files that a later key may yet need as a folder: `a` and `a.txt` both sort before `a/b`. */
  readonly #held: FileEntry[] = [];
  /** That of the latest key, with its `/`. */
  #folder = '';

  constructor(prefix: string) {
    this.#prefix = prefix;
  }

  add(objects: readonly S3Object[]): ListedEntry[] {
    const entries: ListedEntry[] = [];
    for (const object of objects) {
      const { key, size } = object;
      const path = key.slice(this.#prefix.length);
      const isMarker = size === 0 && key.endsWith('/');
      if (isMarker && key === this.#prefix) continue;
      const name = isMarker ? path.slice(0, -1) : path;
      if (name === '' || !key.startsWith(this.#prefix) || !isPlainPath(name) || !name.isWellFormed()) {
        entries.push({ kind: 'error', path: path || '/', message: 'its key is not a plain path inside the folder' });
        continue;
      }
      this.#release(path, entries);
      this.#enter(path.slice(0, path.lastIndexOf('/') + 1), entries);
      if (!isMarker) this.#held.push(fileEntry(path, object));
    }
    return entries;
  }

  finish(): ListedEntry[] {
    return this.#held.splice(0);
  }

  #release(path: string, entries: ListedEntry[]): void {
    const at = entries.length;
    for (let file; (file = this.#held.at(-1)); this.#held.pop()) {
      const after = path.startsWith(file.path) ? path[file.path.length] : undefined;
      if (after !== undefined && after < '/') return;
      if (after !== '/') entries.splice(at, 0, file);
      // Some tools mark a folder with an empty object of its name.
      else if (file.size !== 0)
        entries.push({ kind: 'error', path: file.path, message: 'other keys need its name for a folder' });
    }
  }

  #enter(folder: string, entries: ListedEntry[]): void {
    if (folder === this.#folder) return;
    for (let end = folder.indexOf('/'); end >= 0; end = folder.indexOf('/', end + 1)) {
      if (!this.#folder.startsWith(folder.slice(0, end + 1)))
        entries.push({ kind: 'folder', path: folder.slice(0, end) });
    }
    this.#folder = folder;
  }
}
