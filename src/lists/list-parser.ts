import { LINE_TOO_LONG } from './line-splitter.js';
import type { ListBuilder } from './list-builder.js';
import { fieldNamed, STARTS_AS_URL } from './list-fields.js';
import { readJsonLine, readOptionLine, readUrlLine } from './list-rows.js';
import { Table } from './list-table.js';

const MOST_TITLE_LINES = 50;
/** Most lines are this, and need no closer look. */
const CLEAN_URL = /^https?:\/\/[\w!$%&(-+\-./:=?@~]+$/;
/** Nothing but separators, a comment, or the fence of a list that was pasted from Markdown. */
const SAYS_NOTHING = /^(?:[\s,;"]*$|#|```)/;

/** Tells the format of a list from its first lines, and hands each line to the reader of that format. */
export class ListParser {
  readonly #list: ListBuilder;
  /** Until the format is known: lines that are a title if a header follows, and bad lines if not. */
  #titles: { text: string; line: number }[] | undefined = [];
  #table: Table | undefined;
  /** Whether any URL had an option below it, so that the next may have one too. */
  hasOptions = false;

  constructor(list: ListBuilder) {
    this.#list = list;
  }

  readonly read = (raw: string | undefined, line: number): void => {
    if (raw === undefined) {
      this.end();
      this.#list.line = line;
      return this.#list.rejectLine(LINE_TOO_LONG, 'LIMIT_EXCEEDED');
    }
    this.#list.line = line;
    if (!this.#titles && !this.#table && CLEAN_URL.test(raw)) return this.#list.begin(raw);
    if (this.#table?.isInsideRow) return this.#table.read(raw, line);
    const text = raw.trim();
    if (this.#titles && this.#readHeader(raw, text)) return;
    if (this.#table && /^#[^\s,;]*[\t,;].*:\/\//.test(text) && !STARTS_AS_URL.test(text.slice(1))) {
      // A first cell such as "#12" does not make its row a comment.
      return this.#table.read(raw, line);
    }
    if (SAYS_NOTHING.test(text)) return;
    if (this.#table) return this.#table.read(raw, line);
    if (this.#titles && this.#titles.length < MOST_TITLE_LINES && !text.startsWith('{') && !STARTS_AS_URL.test(text)) {
      if (/^\[\s*(?:[{"]|$)/.test(text)) {
        throw this.#list.error("this is a JSON array. Write one object on each line, as jq -c '.[]' does.");
      }
      if (text.includes('\0\0\0')) throw this.#list.error('this is not text, so it cannot be a list.');
      return void this.#titles.push({ text, line });
    }
    this.#rejectTitles();
    this.#readRow(text, line);
  };

  /** Lets go of whatever waits for a further line. */
  end(): void {
    if (this.#titles?.length) this.#rejectTitles();
    this.#table?.end();
    this.#list.finish();
  }

  #readHeader(raw: string, text: string): boolean {
    // A comment is no header, but "#" is a usual name for a first column.
    if (/^#(?![\t,;])/.test(text) || STARTS_AS_URL.test(text) || text.startsWith('{')) return false;
    this.#table = Table.below(raw.replace(/^\ufeff/, ''), this.#list);
    if (!this.#table && fieldNamed(text.replaceAll('"', '')) !== 'url') return false;
    this.#titles = undefined;
    return true;
  }

  #rejectTitles(): void {
    const titles = this.#titles;
    this.#titles = undefined;
    if (titles?.some(({ text }) => /[\t,;]\s*"?https?:\/\//i.test(text)) || /[\t,;]/.test(titles?.[0]?.text ?? '')) {
      this.#list.line = titles?.[0]?.line ?? 0;
      this.#list.warn('if this is a table, it needs a header with a "url" column.');
    }
    for (const { text, line } of titles ?? []) this.#readRow(text, line);
  }

  #readRow(text: string, line: number): void {
    this.#list.line = line;
    if (text.startsWith('{')) readJsonLine(text, this.#list);
    else if (readOptionLine(text, this.#list)) this.hasOptions = true;
    else readUrlLine(text, this.#list);
  }
}
