// The formats in which each line speaks for itself: URLs, aria2's options below them, and JSON Lines.
import { STARTS_AS_URL } from './address.js';
import type { ListBuilder } from './list-builder.js';
import { fieldsOf, likelyUrlColumns, namedUrlColumn, severalUrlColumns } from './list-columns.js';
import { fieldNamed } from './list-fields.js';

const OPTION = /^([a-z][\w-]*)\s*=(.*)$/is;
/** aria2's options that are a header by another name. */
const HEADER_OPTIONS: ReadonlyMap<string, string> = new Map([
  ['referer', 'Referer'],
  ['user-agent', 'User-Agent'],
]);

export function readUrlLine(text: string, list: ListBuilder): void {
  list.begin();
  const [first = '', ...mirrors] = text.replace(/\s#.*/s, '').split('\t');
  const url = first.trimEnd().replace(/(?<![;,])[;,]+$/, '');
  if (url.length < first.trimEnd().length)
    list.warn('a ; or , that ends a URL is dropped. Write %3B or %2C to keep it.');
  if (url.includes(' ') && STARTS_AS_URL.test(url) && url.indexOf('://') === url.lastIndexOf('://')) {
    list.warn('a space is taken as a part of the URL. If a file name follows it, put a TAB between them.');
  }
  list.set('url', url);
  for (const mirror of mirrors.map((each) => each.trim())) {
    if (mirror === '' || STARTS_AS_URL.test(mirror)) list.set('mirrors', mirror);
    else list.reject('what follows a TAB must be the URL of a mirror. For other columns, add a header: url TAB out.');
  }
}

/** Returns false if the line is not `name=value`. */
export function readOptionLine(text: string, list: ListBuilder): boolean {
  const [, name, value = ''] = OPTION.exec(text) ?? [];
  if (name === undefined) return false;
  const field = fieldNamed(name);
  const header = HEADER_OPTIONS.get(name.toLowerCase());
  // A relative path such as year=2026/a.csv.
  if (list.hasBase && !field && !header && value.includes('/')) return false;
  if (!list.hasOpenEntry) list.reject(`the option "${name}" does not come right after a URL.`);
  else if (header) list.set('header', `${header}: ${value}`);
  else if (field) list.set(field, value);
  else list.warn(`the option "${name}" is not supported, and is ignored.`);
  return true;
}

function stringsOf(value: unknown, isHeaders: boolean): unknown[] {
  if (Array.isArray(value)) return value;
  if (value === null) return [];
  if (!isHeaders || typeof value !== 'object') return [value];
  return Object.entries(value).map(([name, text]) => (typeof text === 'object' ? text : `${name}: ${text}`));
}

export function readJsonLine(text: string, list: ListBuilder): void {
  let record: object;
  try {
    record = JSON.parse(text.replace(/,$/, '')) as object;
  } catch {
    return list.rejectLine('it is not valid JSON. Write one whole object on each line.');
  }
  readJsonRecord(record, list);
}

export function readJsonRecord(record: object, list: ListBuilder): void {
  const keys = Object.keys(record);
  const values: unknown[] = Object.values(record);
  let urlKey = namedUrlColumn(keys, list.column);
  if (urlKey < 0 && list.column !== undefined) return list.rejectLine(`it has no key "${list.column}".`);
  if (urlKey < 0) {
    const likely = likelyUrlColumns(keys, values);
    if (likely.length > 1) return list.rejectLine(severalUrlColumns(keys, likely));
    const inner = keys.find((key, index) => !fieldNamed(key) && Array.isArray(values[index]));
    if (likely.length === 0 && inner !== undefined) {
      return list.rejectLine(`it has no URL. If the list is under "${inner.slice(0, 40)}", take it out with jq.`);
    }
    urlKey = likely[0] ?? -1;
  }
  const fields = fieldsOf(keys, urlKey);
  list.begin();
  for (const [index, key] of keys.entries()) {
    const [field, value] = [fields[index], values[index]];
    if (field === undefined) {
      list.warn(`the key "${key.slice(0, 40)}" is not known, and is ignored.`);
      continue;
    }
    for (const item of stringsOf(value, field === 'header')) {
      if (typeof item === 'string') list.set(field, item);
      else list.reject(`"${key}" must be text.`);
    }
  }
  list.finish();
}
