import { invalidInput } from '../../common/errors.js';

const MOST_URLS = 1_000_000;
/** An escaped bracket, a set, a range, or a brace that belongs to no set. The brackets of IPv6 are none of these. */
const PATTERN = /(\\[[\]{}]|\{[^{}]*\}|\[\w+-\w+(?::\d+)?\]|[{}])/;

const tooMany = (): Error => invalidInput('--glob gives more than a million URLs. Pipe them into -i - instead.');

function rangeOf(pattern: string): string[] {
  const [first = '', last = '', stepText = '1'] = pattern.slice(1, -1).split(/[-:]/);
  const isNumeric = /^\d{1,15}-\d{1,15}$/.test(`${first}-${last}`);
  const isLetters = /^(?:[a-z]{2}|[A-Z]{2})$/.test(first + last);
  const [from = 0, to = 0] = [first, last].map((end) => (isNumeric ? Number(end) : end.charCodeAt(0)));
  const step = Number(stepText);
  if (!(isNumeric || isLetters) || to < from || step < 1) {
    throw invalidInput(`${pattern} is not a range. Write it as [1-20], [001-100], [0-100:5] or [a-z].`);
  }
  const length = Math.floor((to - from) / step) + 1;
  if (length > MOST_URLS) throw tooMany();
  return Array.from({ length }, (_, index) => {
    const value = from + index * step;
    return isNumeric ? String(value).padStart(first.length, '0') : String.fromCharCode(value);
  });
}

function choicesOf(pattern: string): string[] {
  if (pattern.startsWith('\\')) return [pattern.slice(1)];
  if (pattern.startsWith('[')) return rangeOf(pattern);
  if (pattern.length > 1) return pattern.slice(1, -1).split(',');
  throw invalidInput('A brace in the URL has no partner, or sets are nested. Write \\{ or \\} for a plain one.');
}

/** Expands curl's patterns. The last one in a URL changes fastest. */
export function expandGlobs(urls: readonly string[]): string[] {
  let count = 0;
  return urls.flatMap((url) => {
    const parts = url.split(PATTERN).map((part, index) => (index % 2 === 0 ? [part] : choicesOf(part)));
    count += parts.reduce((product, choices) => product * choices.length, 1);
    if (count > MOST_URLS) throw tooMany();
    return parts.reduce((starts, choices) => starts.flatMap((start) => choices.map((choice) => start + choice)));
  });
}
