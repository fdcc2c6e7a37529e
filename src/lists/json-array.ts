import { MiB } from '../common/units.js';
import { escapeBytes } from './legacy-text.js';
import type { ListBuilder } from './list-builder.js';
import type { ListFormat } from './list-format.js';
import { readJsonRecord } from './list-rows.js';

const MOST_ITEM_BYTES = MiB;

/** Cuts a JSON array into its items as it arrives, so that its length does not matter. */
export class JsonArray implements ListFormat {
  readonly #list: ListBuilder;
  /** The item so far, one character for each byte. */
  #item = '';
  #line = 1;
  #itemLine: number | undefined;
  #depth = 0;
  #isInString = false;
  #previous = '';
  #isEscaped = false;
  #items = 0;

  constructor(list: ListBuilder) {
    this.#list = list;
  }

  push(bytes: Buffer): void {
    const text = bytes.toString('latin1');
    let start = 0;
    for (let at = 0; at < text.length; at++) {
      const boundary = this.#step(text[at]!);
      if (!boundary) continue;
      if (boundary === 'end') this.#addItem(this.#item + text.slice(start, at));
      this.#item = '';
      start = at + 1;
    }
    this.#item += text.slice(start);
    if (this.#item.length > MOST_ITEM_BYTES) throw this.#error('an item of this JSON array is longer than 1 MiB.');
  }

  end(): void {
    if (this.#depth > 0) throw this.#error('the JSON array is not closed, so the list is incomplete.');
    if (this.#items > 0 && this.#list.jobs === 0) throw this.#error('no item of this JSON array can be used.');
  }

  /** Says whether an item ends at this character, or the array begins. */
  #step(mark: string): 'begin' | 'end' | undefined {
    if (mark === '\r' || (mark === '\n' && this.#previous !== '\r')) this.#line++;
    this.#previous = mark;
    if (this.#isInString) {
      this.#isInString = this.#isEscaped || mark !== '"';
      this.#isEscaped = !this.#isEscaped && mark === '\\';
      return undefined;
    }
    if (mark <= ' ') return undefined;
    // Arrays may follow each other, as the pages of an API do.
    if (this.#depth === 0 && mark !== '[') throw this.#error('text follows the end of the JSON array.');
    if (this.#depth === 1 && mark === ',') return 'end';
    if ((mark === '[' || mark === '{') && ++this.#depth === 1) return 'begin';
    if ((mark === ']' || mark === '}') && --this.#depth === 0) return 'end';
    this.#isInString = mark === '"';
    this.#itemLine ??= this.#line;
    return undefined;
  }

  #addItem(raw: string): void {
    if (this.#itemLine === undefined) return;
    this.#list.line = this.#itemLine;
    this.#itemLine = undefined;
    this.#items++;
    let item: unknown;
    try {
      item = JSON.parse(escapeBytes(Buffer.from(raw, 'latin1')).trim());
    } catch {
      return this.#list.rejectLine('this item is not valid JSON. Check its quotes and commas.');
    }
    const record = typeof item === 'string' ? { [this.#list.column ?? 'url']: item } : item;
    if (record && typeof record === 'object' && !Array.isArray(record)) readJsonRecord(record, this.#list);
    else this.#list.rejectLine('an item must be a URL, or an object with a "url" key.');
  }

  #error(cause: string): Error {
    this.#list.line = this.#itemLine ?? this.#line;
    return this.#list.error(cause);
  }
}
