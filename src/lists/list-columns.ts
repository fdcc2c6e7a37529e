// Which column of a table, or key of an object, holds what.
import { HEX_DIGITS } from '../store/checksum.js';
import { looksLikeAddress } from './address.js';
import { fieldNamed, plainName, type Field } from './list-fields.js';

/** Where the URLs are by name: in the column that the user asked for, else in `url`. -1 if there is none. */
export function namedUrlColumn(names: readonly string[], column: string | undefined): number {
  if (column === undefined) return names.findIndex((name) => fieldNamed(name) === 'url');
  return names.findIndex((name) => plainName(name) === plainName(column));
}

/** The columns whose name has no other meaning, and whose value looks like an address. */
export function likelyUrlColumns(names: readonly string[], values: readonly unknown[]): number[] {
  return names.flatMap((name, index) => {
    const value = values[index];
    return !fieldNamed(name) && typeof value === 'string' && looksLikeAddress(value.trim()) ? index : [];
  });
}

export function severalUrlColumns(names: readonly string[], columns: readonly number[]): string {
  return `URLs stand under ${columns.map((index) => `"${names[index]!.trim()}"`).join(' and ')}. Choose one with --column NAME.`;
}

export function isChecksum(field: Field | undefined): boolean {
  return field === 'checksum' || (field !== undefined && Object.hasOwn(HEX_DIGITS, field));
}

/** What each column says, given the one with the URLs. The sums of `fastq_ftp` are in `fastq_md5`. */
export function fieldsOf(names: readonly string[], urlColumn: number): (Field | undefined)[] {
  const own = names[urlColumn]?.trim() ?? '';
  if (urlColumn < 0 || fieldNamed(own) === 'url') return names.map(fieldNamed);
  const stems = [own, own.replace(/[\s_-][^\s_-]*$|(?<=[a-z])[A-Z][A-Za-z]*$/, '')].map(plainName);
  // Beside a `url` column that was passed over, a plain `md5` or `out` describes that other file.
  const hasOtherFile = namedUrlColumn(names, undefined) >= 0;
  return names.map((name, index) => {
    if (index === urlColumn) return 'url';
    const field = fieldNamed(name);
    if (field) return hasOtherFile && field !== 'dir' && field !== 'header' ? undefined : field;
    const plain = plainName(name);
    return stems
      .map((stem) => (plain.startsWith(stem) ? fieldNamed(plain.slice(stem.length)) : undefined))
      .find(isChecksum);
  });
}
