import { invalidInput, messageOf } from '../common/errors.js';
import { toEntry, type ListEntry } from '../lists/job.js';

export interface FilterOptions {
  /**
   * Take only the files that match one of these globs, or lie in a folder that does. Globs are relative to the
   * folder that is fetched; one without a slash matches at any depth, and one that ends in a slash only folders.
   */
  include?: readonly string[] | undefined;
  /** Leave out what matches one of these globs, and all that is in it. It wins over `include`. */
  exclude?: readonly string[] | undefined;
}

/** Whether a path, relative to what was listed, is wanted. A folder that is not may still hold files that are. */
export type PathFilter = (path: string, isFolder?: boolean) => boolean;

type Compile = (glob: string) => (path: string) => boolean;

/** A name may hold a line break, which `*` would not match, and macOS may spell an accent in its own way. */
const comparable = (text: string): string =>
  /^[ -~]*$/.test(text) ? text : text.replace(/[\n\r\u2028\u2029]/g, ' ').normalize();

/** Marks that are common in names, and mean something in a glob. */
const MARKS = [/\\.|[()|"]/gs, /\\.|[[\]]/gs, /\\.|[{}]/gs];

/** The ways in which a glob may be meant: as it is, and with any kinds of brackets taken as plain characters. */
export function readingsOf(glob: string): string[] {
  const readings = [glob];
  for (const marks of MARKS)
    readings.push(...readings.map((each) => each.replace(marks, (mark) => (mark.length > 1 ? mark : `\\${mark}`))));
  const allPlain = glob.replace(/[()[\]{}|"!+@^$]|\\(?![*?])/g, (mark) => (mark === '\\' ? '[\\\\]' : `\\${mark}`));
  return [...new Set([...readings, allPlain])];
}

/** Whether one of the globs matches the path, or a folder on the way to it. */
function matcherFor(globs: readonly string[], compile: Compile): PathFilter {
  const rules = globs.map((glob) => {
    const bare = typeof glob === 'string' ? glob.replace(/\/+$/, '') : '';
    const relative = bare.replace(/^\.?\/+/, '');
    if (relative === '') throw invalidInput(`"${glob}" is not a glob. Write one such as '*.tmp' or 'docs/**'.`);
    try {
      return { matches: compile(comparable(relative)), isAnchored: bare.includes('/'), isForFolders: bare !== glob };
    } catch (error) {
      throw invalidInput(`"${glob.slice(0, 100)}" is not a glob: ${messageOf(error)}.`);
    }
  });
  const matches = (path: string, isFolder: boolean): boolean => {
    const line = comparable(path);
    const name = line.slice(line.lastIndexOf('/') + 1);
    return rules.some((rule) => (isFolder || !rule.isForFolders) && rule.matches(rule.isAnchored ? line : name));
  };
  let last = { folder: '', isMatched: false };
  return (path, isFolder = false) => {
    const folder = path.slice(0, path.lastIndexOf('/') + 1);
    if (folder !== last.folder) {
      last = {
        folder,
        isMatched: [...folder.matchAll(/\//g)].some(({ index }) => matches(path.slice(0, index), true)),
      };
    }
    return last.isMatched || matches(path, isFolder);
  };
}

/** The listed thing itself, whose path is empty, is always wanted. */
export async function pathFilter({ include = [], exclude = [] }: FilterOptions): Promise<PathFilter> {
  if (![include, exclude].every(Array.isArray)) throw invalidInput('include and exclude are arrays of globs.');
  if (include.length + exclude.length === 0) return () => true;
  const { default: picomatch } = await import('picomatch');
  const compile: Compile = (glob) =>
    picomatch(readingsOf(glob), { dot: true, nonegate: true, posix: true, windows: false });
  const [isIncluded, isExcluded] = [matcherFor(include, compile), matcherFor(exclude, compile)];
  return (path, isFolder) =>
    path === '' || (!isExcluded(path, isFolder) && (include.length === 0 || isIncluded(path, isFolder)));
}

/** Chooses among the files of a Metalink. Other jobs all pass, and `warn` hears once if that leaves the globs idle. */
export async function entryFilter(
  options: FilterOptions & { recursive?: boolean | undefined },
  warn: (message: string) => void,
): Promise<(item: string | ListEntry) => boolean> {
  const isWanted = await pathFilter(options);
  if (!options.include?.length && !options.exclude?.length) return () => true;
  let mayWarn = !options.recursive;
  return (item) => {
    const entry = toEntry(item);
    if (entry.metalinkName !== undefined) return isWanted(entry.metalinkName);
    if (mayWarn && 'url' in entry && /^\s*https?:/i.test(entry.url)) {
      mayWarn = false;
      warn(
        'Filters choose within a folder or a Metalink, so plain URLs are not filtered. For a web folder, add -r (recursive).',
      );
    }
    return true;
  };
}
