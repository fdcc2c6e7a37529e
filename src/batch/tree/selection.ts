import { joinPath } from '../../common/paths.js';
import type { ListedEntry } from '../../engine/source.js';
import { pathFilter, type FilterOptions, type PathFilter } from '../filter.js';

/** Applies `include` and `exclude` to a listing. */
export class Selection<Entry extends ListedEntry = ListedEntry> {
  readonly #isWanted: PathFilter;
  readonly #isAllowed: PathFilter;
  readonly #outerLevels: number;
  readonly #within: string;
  /** Folders that are wanted only if something in them is. */
  readonly #waiting = new Map<string, Entry>();
  hasLeftOut = false;

  private constructor(isWanted: PathFilter, isAllowed: PathFilter, outerLevels: number, within: string) {
    this.#within = within;
    this.#isWanted = isWanted;
    this.#isAllowed = isAllowed;
    this.#outerLevels = outerLevels;
  }

  /** Globs are relative to the folders that lie `outerLevels` down, or to one in which the listed folder is `within`. */
  static async of<Entry extends ListedEntry>(
    options: FilterOptions,
    outerLevels = 0,
    within = '',
  ): Promise<Selection<Entry>> {
    return new Selection(
      await pathFilter(options),
      await pathFilter({ exclude: options.exclude }),
      outerLevels,
      within,
    );
  }

  wants(path: string, isFolder: boolean): boolean {
    return this.#isWanted(this.#inner(path, isFolder), isFolder);
  }

  /** Whether nothing in this folder can be wanted. */
  readonly excludes = (folder: string): boolean => !this.#isAllowed(this.#inner(folder, true), true);

  /** What cannot be read may be a folder with wanted files. */
  wantsEntry({ kind, path }: ListedEntry): boolean {
    if (kind !== 'error') return this.wants(path, kind === 'folder');
    return !this.excludes(path) && this.#isAllowed(this.#inner(path, false));
  }

  /** Calls `take` for an entry that is wanted, and before that for the folders that have waited for it. */
  offer(entry: Entry, take: (entry: Entry) => void): void {
    const { kind, path } = entry;
    if (!this.wantsEntry(entry)) {
      this.hasLeftOut = true;
      if (kind === 'folder' && !this.excludes(path)) this.#waiting.set(path, entry);
      return;
    }
    for (let end = 0; this.#waiting.size > 0 && (end = path.indexOf('/', end + 1)) > 0;) {
      const folder = this.#waiting.get(path.slice(0, end));
      if (folder && this.#waiting.delete(folder.path)) take(folder);
    }
    take(entry);
  }

  /** A file at an outer level goes by its name. */
  #inner(path: string, isFolder: boolean): string {
    if (this.#outerLevels === 0) return joinPath(this.#within, path);
    const names = path.split('/');
    return names.slice(isFolder ? this.#outerLevels : Math.min(this.#outerLevels, names.length - 1)).join('/');
  }
}
