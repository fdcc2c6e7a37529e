import { printable } from '../common/text.js';

const WILDCARD = /[*?]|\[[^/[]+\]|\{[^/{,]*,[^/{]*\}/;

/** For a path that was not found: a sentence with the command that does what its wildcards were meant to. */
export function wildcardAdvice(path: string, urlOf: (folder: string) => string): string | undefined {
  const at = path.search(WILDCARD);
  if (at < 0) return undefined;
  const start = path.lastIndexOf('/', at) + 1;
  const [url, glob] = [urlOf(path.slice(0, start)), `/${path.slice(start)}`].map(
    (word) => `'${printable(word).replaceAll("'", String.raw`'\''`)}'`,
  );
  return `A URL has no wildcards. For what matches, use: -r ${url} --include ${glob}`;
}
