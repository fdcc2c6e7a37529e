import { joinPath } from '../../common/paths.js';
import type { ListedEntry } from '../../engine/source.js';
import { levelOf, type Filters } from '../filter.js';

/** Applies the filters of a run to one listing. */
export class Selection<Entry extends ListedEntry = ListedEntry> {
  readonly #filters: Filters;
  readonly #outerLevels: number;
  readonly #within: string;
  /** Folders that are wanted only if something in them is. */
  readonly #waiting = new Map<string, Entry>();
  hasLeftOut = false;

  /** Globs are relative to the folders that lie `outerLevels` down, or to one in which the listed folder is `within`. */
  constructor(filters: Filters, outerLevels: number = 0, within: string = '') {
    this.#filters = filters;
    this.#outerLevels = outerLevels;
    this.#within = within;
  }

  /** How many levels of the listing can be wanted. */
  get depth(): number {
    return Math.max(1, this.#filters.maxDepth + this.#outerLevels - levelOf(this.#within));
  }

  wants(path: string, isFolder: boolean): boolean {
    return this.#filters.wants(this.#inner(path, isFolder), isFolder);
  }

  /** Whether nothing in this folder can be wanted. */
  readonly excludes = (folder: string): boolean => !this.#filters.mayWantIn(this.#inner(folder, true));

  /** For each entry of the listing, once. */
  admits(entry: ListedEntry): boolean {
    const { kind, path } = entry;
    // What cannot be read may be a folder with wanted files.
    const isWanted =
      kind === 'error' ? this.#filters.mayWant(this.#inner(path, false)) : this.wants(path, kind === 'folder');
    this.hasLeftOut ||= !isWanted;
    // A folder from a list of failures is only a part of what the globs were written for.
    if (path === '' || this.#within !== '') return isWanted;
    if (!isWanted) this.#filters.noteLeftOut(kind === 'link' && this.#mayHideMatches(entry) ? path : undefined);
    else if (kind !== 'folder') this.#filters.noteTakenFile();
    return isWanted;
  }

  /** Calls `take` for an entry that is wanted, and before that for the folders that have waited for it. */
  offer(entry: Entry, take: (entry: Entry) => void): void {
    const { kind, path } = entry;
    if (!this.admits(entry)) {
      if (kind === 'folder' && !this.excludes(path)) this.#waiting.set(path, entry);
      return;
    }
    for (let end = 0; this.#waiting.size > 0 && (end = path.indexOf('/', end + 1)) > 0;) {
      const folder = this.#waiting.get(path.slice(0, end));
      if (folder && this.#waiting.delete(folder.path)) take(folder);
    }
    take(entry);
  }

  #mayHideMatches({ path }: ListedEntry): boolean {
    return !this.excludes(path) && this.#filters.mayWant(this.#inner(path, false));
  }

  /** A file at an outer level goes by its name. */
  #inner(path: string, isFolder: boolean): string {
    if (this.#outerLevels === 0) return joinPath(this.#within, path);
    const names = path.split('/');
    return names.slice(isFolder ? this.#outerLevels : Math.min(this.#outerLevels, names.length - 1)).join('/');
  }
}
