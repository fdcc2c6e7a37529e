import { invalidInput, messageOf } from '../common/errors.js';

type Matcher = (path: string) => boolean;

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

/** From the first name of a glob that has one of these, it is not known how many names of a path it takes. */
const SPANS_NAMES = /\*\*|[[{(\\|"]/;

interface Rule {
  glob: string;
  matches: Matcher;
  /** For each of its first names. None if it matches at any depth. */
  leads: Matcher[];
  isAnchored: boolean;
  isForFolders: boolean;
  hasMatched: boolean;
}

function ruleOf(glob: string, compile: (glob: string) => Matcher): Rule {
  const bare = typeof glob === 'string' ? glob.replace(/\/+$/, '') : '';
  const relative = comparable(bare.replace(/^\.?\/+/, ''));
  if (relative === '') throw invalidInput(`"${glob}" is not a glob. Write one such as '*.tmp' or 'docs/**'.`);
  const isAnchored = bare.includes('/');
  const names = isAnchored && !relative.includes('|') ? relative.split('/') : [];
  const end = [...names, ''].findIndex((name) => /^\.{0,2}$/.test(name) || SPANS_NAMES.test(name));
  try {
    const leads = names.slice(0, end).map(compile);
    return { glob, matches: compile(relative), leads, isAnchored, isForFolders: bare !== glob, hasMatched: false };
  } catch (error) {
    throw invalidInput(`"${glob.slice(0, 100)}" is not a glob: ${messageOf(error)}.`);
  }
}

/** The globs of one option. */
export class Globs {
  readonly #rules: readonly Rule[];
  #last = { folder: '', isMatched: false };

  private constructor(rules: readonly Rule[]) {
    this.#rules = rules;
  }

  static async of(globs: readonly string[]): Promise<Globs | undefined> {
    if (globs.length === 0) return undefined;
    const { default: picomatch } = await import('picomatch');
    const compile = (glob: string): Matcher => {
      const matches = picomatch(readingsOf(glob), { dot: true, nonegate: true, posix: true, windows: false });
      return (path) => matches(path);
    };
    return new Globs(globs.map((glob) => ruleOf(glob, compile)));
  }

  /** Those that no path has matched so far. */
  get unmatched(): string[] {
    return this.#rules.filter(({ hasMatched }) => !hasMatched).map(({ glob }) => glob);
  }

  /** Whether one matches the path, or a folder on the way to it. */
  matches(path: string, isFolder: boolean): boolean {
    const folder = path.slice(0, path.lastIndexOf('/') + 1);
    if (folder !== this.#last.folder) {
      const above = [...folder.matchAll(/\//g)].map(({ index }) => this.#matchesItself(path.slice(0, index), true));
      this.#last = { folder, isMatched: above.includes(true) };
    }
    return this.#matchesItself(path, isFolder) || this.#last.isMatched;
  }

  /** False only where none can match the path or anything in it, so that a folder need not be listed. */
  mayMatchAtOrBelow(path: string): boolean {
    const names = comparable(path).split('/');
    return this.#rules.some(({ leads }) => leads.every((lead, at) => at >= names.length || lead(names[at]!)));
  }

  #matchesItself(path: string, isFolder: boolean): boolean {
    const line = comparable(path);
    const name = line.slice(line.lastIndexOf('/') + 1);
    let isMatched = false;
    for (const rule of this.#rules) {
      if ((isMatched && rule.hasMatched) || (rule.isForFolders && !isFolder)) continue;
      if (rule.matches(rule.isAnchored ? line : name)) isMatched = rule.hasMatched = true;
    }
    return isMatched;
  }
}
