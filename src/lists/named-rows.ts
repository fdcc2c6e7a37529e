// Lists without a header that have a URL and a file name on each line. The first line tells the shape.
import { STARTS_AS_URL } from './address.js';
import type { ListBuilder } from './list-builder.js';
import { ALGORITHM_OF_LENGTH } from './list-fields.js';
import { splitRow } from './list-table.js';

export interface RowShape {
  separator: string;
  isUrlFirst: boolean;
}

const SEPARATORS = { '\t': 'a TAB', ',': 'a comma', ';': 'a semicolon', '|': 'a bar', ' ': 'a space' };
const EXTENSION = /\.(?:[a-z][a-z\d]{0,7}|[A-Z][A-Z\d]{0,3}|7z)$/;

/** The URL and the name, if the line has just those two. */
function cut(text: string, { separator, isUrlFirst }: RowShape): [string, string] | undefined {
  const cells =
    separator === ' '
      ? (isUrlFirst ? /^(\S+) +(?!#)(.+)$/ : /^(.*\S) +(\S+)$/).exec(text)?.slice(1)
      : splitRow(text, separator);
  if (!Array.isArray(cells) || cells.slice(2).some((cell) => cell.trim() !== '')) return undefined;
  const [first = '', second = ''] = cells.map((cell) => cell.trim().replace(/^"(.*)"$/, '$1'));
  const [url, name] = isUrlFirst ? [first, second] : [second, first];
  return STARTS_AS_URL.test(url) && name !== '' && !name.includes('://') ? [url, name] : undefined;
}

export function shapeOf(text: string, list: ListBuilder): RowShape | undefined {
  const isUrlFirst = STARTS_AS_URL.test(text);
  for (const [separator, called] of Object.entries(SEPARATORS)) {
    const [url, name] = cut(text, { separator, isUrlFirst }) ?? [];
    if (url === undefined || name === undefined) continue;
    if (/^[\da-f]+$/i.test(name) && ALGORITHM_OF_LENGTH.has(name.length)) return undefined;
    if (separator === '\t') return { separator, isUrlFirst };
    // Any other separator can be a part of a URL, so both sides must look like files.
    if (!EXTENSION.test(name) || (isUrlFirst && (!EXTENSION.test(url) || url.includes('?')))) continue;
    if (isUrlFirst) {
      const escape = encodeURIComponent(separator);
      list.warn(`what follows ${called} is taken as the file's name. If it is a part of the URL, write ${escape}.`);
    }
    return { separator, isUrlFirst };
  }
  return undefined;
}

/** Returns false for a line that lacks the shape. */
export function readNamedRow(text: string, shape: RowShape, list: ListBuilder): boolean {
  const [url, name] = cut(text.replace(/\s#\s.*/s, ''), shape) ?? [];
  if (url === undefined || name === undefined) return false;
  list.begin();
  list.set('url', url);
  list.set('out', name);
  return true;
}
