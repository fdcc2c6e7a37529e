import { invalidInput } from '../common/errors.js';
import { printable } from '../common/text.js';
import { toEntry, type ListEntry } from '../lists/job.js';
import { Globs } from './globs.js';

export interface FilterOptions {
  /**
   * Take only the files that match one of these globs, or lie in a folder that does. Globs are relative to the
   * folder that is fetched; one without a slash matches at any depth, and one that ends in a slash only folders.
   */
  include?: readonly string[] | undefined;
  /** Leave out what matches one of these globs, and all that is in it. It wins over `include`. */
  exclude?: readonly string[] | undefined;
}

export interface DepthOption {
  /** Take only files this many levels down, or fewer. 1 is what lies directly in the folder. Default: no limit. */
  maxDepth?: number | undefined;
}

const EVERYTHING = /^\/?(?:\*\*\/)?\*\*?$/;
const asArguments = (flag: string, globs: readonly string[]): string =>
  printable(globs.map((glob) => `${flag} '${glob}'`).join(' '));

export const levelOf = (path: string): number => (path === '' ? 0 : path.split('/').length);

export function checkMaxDepth(maxDepth: number = Infinity): number {
  if (maxDepth === Infinity || (Number.isInteger(maxDepth) && maxDepth > 0)) return maxDepth;
  throw invalidInput(`maxDepth must be a whole number above 0, not ${maxDepth}.`);
}

/** What a run wants, by paths relative to what was listed, and whether it has found any. The listed thing itself is always wanted. */
export class Filters {
  readonly maxDepth: number;
  readonly #include: Globs | undefined;
  readonly #exclude: Globs | undefined;
  #hasLeftOut = false;
  #hasTakenFile = false;
  readonly #links = { first: '', count: 0 };

  private constructor(include: Globs | undefined, exclude: Globs | undefined, maxDepth: number) {
    this.#include = include;
    this.#exclude = exclude;
    this.maxDepth = maxDepth;
  }

  /** The depth is given apart, since a push cannot tell it to its receiver. */
  static async of({ include = [], exclude = [] }: FilterOptions, maxDepth?: number): Promise<Filters> {
    if (![include, exclude].every(Array.isArray)) throw invalidInput('include and exclude are arrays of globs.');
    const all = exclude.find((glob) => EVERYTHING.test(glob));
    if (all !== undefined && include.length > 0) {
      const ours = asArguments('--include', include);
      throw invalidInput(`--exclude '${all}' wins over --include here, and would leave nothing. Write only ${ours}`);
    }
    return new Filters(await Globs.of(include), await Globs.of(exclude), checkMaxDepth(maxDepth));
  }

  /** A folder that is not may still hold files that are. */
  wants(path: string, isFolder: boolean = false): boolean {
    if (path === '') return true;
    // First, so that a glob whose matches are all excluded is not said to have none.
    const isIncluded = this.#include?.matches(path, isFolder) ?? true;
    return isIncluded && !this.#exclude?.matches(path, isFolder) && this.#isNearEnough(path, isFolder);
  }

  /** Whether anything in this folder can be wanted. */
  mayWantIn(folder: string): boolean {
    return folder === '' || (this.#mayReach(folder, true) && this.#isNearEnough(folder, true));
  }

  /** For what may be a file or a folder. */
  mayWant(path: string): boolean {
    return (
      path === '' || (this.#mayReach(path, true) && this.#mayReach(path, false) && this.#isNearEnough(path, false))
    );
  }

  noteTakenFile(): void {
    this.#hasTakenFile = true;
  }

  /** `link` is the path of one that may lead to a folder with wanted files. */
  noteLeftOut(link?: string): void {
    this.#hasLeftOut = true;
    if (link !== undefined && this.#links.count++ === 0) this.#links.first = link;
  }

  /** What the user should hear at the end of the run. */
  remarks({ mayFollowLinks = true }: { mayFollowLinks?: boolean } = {}): string[] {
    if (!this.#hasLeftOut && !this.#hasTakenFile) return [];
    const idle = this.#include?.unmatched ?? [];
    const { first, count } = this.#links;
    const others = count > 1 ? `, and ${count - 1} more like it` : '';
    return [
      idle.length > 0 &&
        `Nothing matches ${asArguments('--include', idle)}. Globs are relative to the folder, and tell capitals apart.`,
      idle.length === 0 && !this.#hasTakenFile && 'No file is left by --include, --exclude and --max-depth.',
      count > 0 &&
        `The link ${printable(first)} was not entered${others}. To look for matches there, ${mayFollowLinks ? 'add --links follow' : 'give its own URL'}.`,
    ].filter((remark) => remark !== false);
  }

  #mayReach(path: string, isFolder: boolean): boolean {
    return !this.#exclude?.matches(path, isFolder) && (this.#include?.mayMatchAtOrBelow(path) ?? true);
  }

  #isNearEnough(path: string, isFolder: boolean): boolean {
    return this.maxDepth === Infinity || levelOf(path) + Number(isFolder) <= this.maxDepth;
  }
}

export interface EntryFilter {
  isWanted: (item: string | ListEntry) => boolean;
  /** The list has ended. */
  end: () => void;
}

/** Chooses among the files of a Metalink. Other jobs all pass, and `warn` hears once if that leaves the globs idle. */
export async function entryFilter(
  options: FilterOptions & { recursive?: boolean | undefined },
  warn: (message: string) => void,
): Promise<EntryFilter> {
  const filters = await Filters.of(options);
  if (!options.include?.length && !options.exclude?.length) return { isWanted: () => true, end() {} };
  let mayWarn = !options.recursive;
  const isWanted = (item: string | ListEntry): boolean => {
    const entry = toEntry(item);
    if (entry.metalinkName !== undefined) {
      if (filters.wants(entry.metalinkName)) return (filters.noteTakenFile(), true);
      return (filters.noteLeftOut(), false);
    }
    if (mayWarn && 'url' in entry && /^\s*(?:https?:|ftps?:|sftp:(?!.*\/\s*$))/i.test(entry.url)) {
      mayWarn = false;
      warn(
        'Filters choose within a folder or a Metalink, so plain URLs are not filtered. For a web folder, add -r (recursive).',
      );
    }
    return true;
  };
  return { isWanted, end: () => filters.remarks().forEach((remark) => warn(remark)) };
}
