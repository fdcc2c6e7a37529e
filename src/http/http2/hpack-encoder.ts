import { DEFAULT_TABLE_BYTES, HeaderTable, sizeOf, type HeaderField } from './hpack-table.js';

/** The size of a block would tell whether a guess at one of these was in the table (RFC 7541, 7.1). */
const SECRET = /^(?:authorization|proxy-authorization|cookie)$/;
/** These belong to an HTTP/1.1 connection (RFC 9113, 8.2.2). */
const HOP_BY_HOP = /^(?:connection|keep-alive|proxy-connection|http2-settings|te|transfer-encoding|upgrade)$/;
/** Indices of the static table. */
const METHOD_GET = 2;
const PATH = 4;
const SCHEME_HTTP = 6;
const SCHEME_HTTPS = 7;

function integer(pattern: number, mask: number, value: number): string {
  if (value < mask) return String.fromCharCode(pattern | value);
  let text = String.fromCharCode(pattern | mask);
  for (value -= mask; value >= 0x80; value >>= 7) text += String.fromCharCode(0x80 | (value & 0x7f));
  return text + String.fromCharCode(value);
}

const indexed = (index: number): string => integer(0x80, 0x7f, index);
const literal = (text: string): string => integer(0, 0x7f, text.length) + text;
const unindexed = (nameIndex: number, value: string): string => integer(0, 0x0f, nameIndex) + literal(value);

function fieldsOf(lines: string): HeaderField[] {
  const fields: HeaderField[] = [];
  for (const line of lines.split('\r\n')) {
    const colon = line.indexOf(':');
    if (colon < 1) continue;
    const name = line.slice(0, colon).toLowerCase();
    const value = line.slice(colon + 2);
    if (name === 'host') fields.unshift({ name: ':authority', value });
    else if (!HOP_BY_HOP.test(name)) fields.push({ name, value });
  }
  return fields;
}

/** Turns the HTTP/1.1 text of requests into the header blocks of one connection. Characters stand for bytes. */
export class HpackEncoder {
  readonly #table = new HeaderTable();
  readonly #scheme: string;
  /** The least capacity since the latest block, if the server has changed it (RFC 7541, 4.2). */
  #leastCapacity: number | undefined;
  /** Header lines that left the table as it was, so that their encoding holds for the next request too. */
  #repeatable: string | undefined;
  #encodedLines = '';

  constructor(isSecure: boolean) {
    this.#scheme = indexed(isSecure ? SCHEME_HTTPS : SCHEME_HTTP);
  }

  /** Follows the server's SETTINGS_HEADER_TABLE_SIZE. */
  limitTable(bytes: number): void {
    const capacity = Math.min(bytes, DEFAULT_TABLE_BYTES);
    if (capacity === this.#table.capacity) return;
    this.#leastCapacity = Math.min(capacity, this.#leastCapacity ?? capacity);
    this.#table.resize(capacity);
    this.#repeatable = undefined;
  }

  encode(request: string): string {
    const pathAt = request.indexOf(' ') + 1;
    const pathEnd = request.indexOf(' ', pathAt);
    const lines = request.slice(request.indexOf('\n', pathEnd) + 1);
    if (lines !== this.#repeatable) this.#encodeLines(lines);
    const sizes = this.#leastCapacity === undefined ? '' : this.#announceCapacity(this.#leastCapacity);
    const method = request.startsWith('GET ')
      ? indexed(METHOD_GET)
      : unindexed(METHOD_GET, request.slice(0, pathAt - 1));
    return sizes + method + this.#scheme + unindexed(PATH, request.slice(pathAt, pathEnd)) + this.#encodedLines;
  }

  #announceCapacity(least: number): string {
    const { capacity } = this.#table;
    this.#leastCapacity = undefined;
    return (least < capacity ? integer(0x20, 0x1f, least) : '') + integer(0x20, 0x1f, capacity);
  }

  #encodeLines(lines: string): void {
    this.#repeatable = lines;
    this.#encodedLines = fieldsOf(lines)
      .map((field) => this.#encodeField(field))
      .join('');
  }

  #encodeField(field: HeaderField): string {
    const table = this.#table;
    const index = table.indexOf(field);
    if (index > 0) return indexed(index);
    const { name, value } = field;
    const nameIndex = table.indexOfName(name);
    const strings = (nameIndex === 0 ? literal(name) : '') + literal(value);
    if (SECRET.test(name)) return integer(0x10, 0x0f, nameIndex) + strings;
    // Either would only push out the fields that do repeat.
    const isOneOff = name === 'range' && !value.startsWith('bytes=0-');
    if (isOneOff || sizeOf(field) > table.capacity / 2) return integer(0, 0x0f, nameIndex) + strings;
    table.add(field);
    this.#repeatable = undefined;
    return integer(0x40, 0x3f, nameIndex) + strings;
  }
}
