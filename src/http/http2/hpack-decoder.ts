import { REMEMBERED_FIELDS } from '../head.js';
import { badCompression } from './frames.js';
import { DEFAULT_TABLE_BYTES, HeaderTable, sizeOf, STATIC_ENTRIES, type HeaderField } from './hpack-table.js';
import { decodeHuffman } from './huffman.js';
import { MOST_HEADER_LIST_BYTES } from './limits.js';

/** Four bytes after the prefix hold more than any length, index or size that is allowed. */
const MOST_INTEGER_BITS = 28;

/** Decodes the header blocks of one connection, in their order (RFC 7541, 6). After an error it is of no more use. */
export class HpackDecoder {
  readonly table = new HeaderTable();
  /** Literals by their place in a block, as they were encoded. Some servers never refer to the table. */
  readonly #latest: { encoded: string; field: HeaderField }[] = [];
  /** The block as text whose characters stand for bytes, and where it begins among those. */
  #text = '';
  #from = 0;
  #at = 0;
  #end = 0;

  /** Undefined if the list is too large. The block is read to its end all the same, which keeps the table in step. */
  decode(bytes: Buffer, from: number, to: number): HeaderField[] | undefined {
    const fields: HeaderField[] = [];
    let size = 0;
    this.#text = bytes.toString('latin1', from, to);
    this.#at = this.#from = from;
    this.#end = to;
    while (this.#at < to) {
      const first = bytes[this.#at]!;
      let field: HeaderField;
      if (first >= 0x80) field = this.#entry(this.#integer(bytes, 0x7f));
      else if (first >= 0x40) this.table.add((field = this.#literal(bytes, 0x3f, fields.length)));
      else if (first < 0x20) field = this.#literal(bytes, 0x0f, fields.length);
      else {
        if (size > 0) throw badCompression('a table size after a field');
        const capacity = this.#integer(bytes, 0x1f);
        if (capacity > DEFAULT_TABLE_BYTES) throw badCompression('a larger table than was offered');
        this.table.resize(capacity);
        continue;
      }
      size += sizeOf(field);
      if (size <= MOST_HEADER_LIST_BYTES) fields.push(field);
    }
    return size <= MOST_HEADER_LIST_BYTES ? fields : undefined;
  }

  #entry(index: number): HeaderField {
    const field = this.table.at(index);
    if (!field) throw badCompression('an index that is not in the table');
    return field;
  }

  #literal(bytes: Buffer, mask: number, place: number): HeaderField {
    const start = this.#at - this.#from;
    const known = this.#latest[place];
    if (known && this.#text.startsWith(known.encoded, start)) {
      this.#at += known.encoded.length;
      return known.field;
    }
    const index = this.#integer(bytes, mask);
    const name = index === 0 ? this.#string(bytes) : this.#entry(index).name;
    const field = { name, value: this.#string(bytes) };
    // An index of the dynamic table may name another field by the next block.
    if (index <= STATIC_ENTRIES && place < REMEMBERED_FIELDS)
      this.#latest[place] = { encoded: this.#text.slice(start, this.#at - this.#from), field };
    return field;
  }

  #string(bytes: Buffer): string {
    const start = this.#at;
    const length = this.#integer(bytes, 0x7f);
    const from = this.#at;
    const to = (this.#at = from + length);
    if (to > this.#end) throw badCompression('a field that is cut short');
    return bytes[start]! >= 0x80
      ? decodeHuffman(bytes, from, to)
      : this.#text.slice(from - this.#from, to - this.#from);
  }

  #integer(bytes: Buffer, mask: number): number {
    if (this.#at === this.#end) throw badCompression('a field that is cut short');
    let value = bytes[this.#at++]! & mask;
    if (value < mask) return value;
    for (let shift = 0; shift < MOST_INTEGER_BITS; shift += 7) {
      if (this.#at === this.#end) throw badCompression('a field that is cut short');
      const byte = bytes[this.#at++]!;
      value += (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw badCompression('a number that is too large');
  }
}
