// What makes the fields of a response malformed (RFC 9113, 8.2 and 8.3).
import { trimBlanks } from '../../common/text.js';
import { REMEMBERED_FIELDS, type Head } from '../head.js';
import { Violation } from './frames.js';
import type { HeaderField } from './hpack-table.js';

/** Visible ASCII without capitals and the colon, and none of the names that belong to an HTTP/1.1 connection. */
const NAME = /^(?!(?:connection|keep-alive|proxy-connection|transfer-encoding|upgrade)$)[!-9;-@[-~]+$/;
// oxlint-disable-next-line no-control-regex
const NOT_IN_VALUE = /[\0\r\n]/;
const STATUS = /^[1-9]\d\d$/;

function check({ name, value }: HeaderField): void {
  if (!NAME.test(name)) throw new Violation(`a header name that HTTP/2 does not allow there (${name.slice(0, 40)})`);
  if (NOT_IN_VALUE.test(value)) throw new Violation('a header with a line break or NUL in it');
}

/** The decoder gives the same object for a field that repeats. */
const latest: { field: HeaderField; value: string }[] = [];

function checkedValue(field: HeaderField, place: number): string {
  const known = latest[place];
  if (known?.field === field) return known.value;
  check(field);
  // The RFC forbids blanks around a value. They are harmless, and gateways pass them on from HTTP/1.1.
  const value = trimBlanks(field.value, 0, field.value.length);
  if (place < REMEMBERED_FIELDS) latest[place] = { field, value };
  return value;
}

export function headOf(fields: readonly HeaderField[]): Head {
  const first = fields[0];
  if (first?.name !== ':status' || !STATUS.test(first.value)) throw new Violation('an answer without a valid status');
  const headers = new Map<string, string>();
  for (let index = 1; index < fields.length; index++) {
    const field = fields[index]!;
    const value = checkedValue(field, index - 1);
    const earlier = headers.get(field.name);
    headers.set(field.name, earlier === undefined ? value : `${earlier}\n${value}`);
  }
  return { status: Number(first.value), headers, isKeptAlive: true, isHttp2: true };
}

export function checkTrailers(fields: readonly HeaderField[]): void {
  fields.forEach(check);
}
