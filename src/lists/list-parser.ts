import { looksLikeAddress, STARTS_AS_URL } from './address.js';
import { LINE_TOO_LONG, LineSplitter } from './line-splitter.js';
import type { ListBuilder } from './list-builder.js';
import { namedUrlColumn } from './list-columns.js';
import type { ListFormat } from './list-format.js';
import { readJsonLine, readOptionLine, readUrlLine } from './list-rows.js';
import { Table } from './list-table.js';
import { readNamedRow, shapeOf, type RowShape } from './named-rows.js';

const MOST_TITLE_LINES = 50;
/** Most lines are this, and need no closer look. */
const CLEAN_URL = /^https?:\/\/[\w!$%&(-+\-./:=?@~]+$/;
/** Nothing but separators, a comment, or the fence of a list that was pasted from Markdown. */
const SAYS_NOTHING = /^(?:[\s,;"]*$|#|```)/;
const LONE_NAME = /^"?\p{L}[\p{L}\d _-]*"?$/u;

/** Tells the format of a list from its first lines, and hands each line to the reader of that format. */
export class ListParser implements ListFormat {
  readonly #list: ListBuilder;
  readonly #lines: LineSplitter;
  /** Until the format is known: lines that are a title if a header follows, and bad lines if not. */
  #titles: { raw: string; text: string; line: number }[] | undefined = [];
  #table: Table | undefined;
  #shape: RowShape | undefined;
  #hasRows = false;
  /** Whether any URL had an option below it, so that the next may have one too. */
  #hasOptions = false;

  constructor(list: ListBuilder) {
    this.#list = list;
    this.#lines = new LineSplitter(list.name, this.#read);
  }

  get mayLetGo(): boolean {
    return this.#list.hasOpenEntry && !this.#hasOptions && this.#lines.isBetweenLines;
  }

  push(bytes: Buffer): void {
    this.#lines.push(bytes);
  }

  end(): void {
    this.#lines.end();
    this.#letGo();
  }

  readonly #read = (raw: string | undefined, line: number): void => {
    if (raw === undefined) {
      this.#letGo();
      this.#list.line = line;
      return this.#list.rejectLine(LINE_TOO_LONG, 'LIMIT_EXCEEDED');
    }
    this.#list.line = line;
    if (this.#hasRows && !this.#shape && CLEAN_URL.test(raw)) return this.#list.begin(raw);
    if (this.#table?.isInsideRow) return this.#table.read(raw, line);
    const text = raw.trim();
    if (this.#titles && this.#readHeader(raw, text)) return;
    if (this.#table && /^#[^\s,;]*[\t,;].*:\/\//.test(text) && !STARTS_AS_URL.test(text.slice(1))) {
      // A first cell such as "#12" does not make its row a comment.
      return this.#table.read(raw, line);
    }
    if (SAYS_NOTHING.test(text)) return;
    if (this.#table) return this.#table.read(raw, line);
    if (this.#titles && this.#readBeforeRows(raw, text, line)) return;
    this.#rejectTitles();
    this.#readRow(text, line);
  };

  /** Lets go of whatever waits for a further line. */
  #letGo(): void {
    if (this.#titles?.length) this.#rejectTitles();
    this.#table?.end();
    this.#list.finish();
  }

  #readHeader(raw: string, text: string): boolean {
    // A comment is no header, but "#" is a usual name for a first column.
    if (/^#(?![\t,;])/.test(text) || STARTS_AS_URL.test(text) || text.startsWith('{')) return false;
    this.#table = Table.below(raw.replace(/^\ufeff/, ''), this.#list);
    if (!this.#table && namedUrlColumn([text.replaceAll('"', '')], this.#list.column) < 0) return false;
    this.#titles = undefined;
    return true;
  }

  /** Returns false at the first row of a list that is no table. */
  #readBeforeRows(raw: string, text: string, line: number): boolean {
    const list = this.#list;
    const titles = this.#titles!;
    if (text === '{') list.warn("if this is one JSON object, take its array of files out, as with jq '.files'.");
    if (/^\[\s*(?:[{"]|$)/.test(text)) throw list.error('nothing may stand before a JSON array. Remove those lines.');
    if (text.includes('\0')) throw list.error('this is not text, so it cannot be a list.');
    if (text.startsWith('{')) return false;
    const above = titles.map((title) => title.raw);
    const found = list.column === undefined ? Table.around(raw, above, list) : undefined;
    if (found) {
      this.#table = found.table;
      this.#titles = undefined;
      for (const row of [...titles.slice(found.at + 1), { raw, line }]) found.table.read(row.raw, row.line);
      return true;
    }
    if (list.column === undefined && list.hasBase && !/[\s,;|]/.test(text)) return false;
    if (!looksLikeAddress(text)) return titles.length < MOST_TITLE_LINES && titles.push({ raw, text, line }) > 0;
    if (list.column !== undefined) throw this.#noColumn();
    if (!list.hasBase && titles.length === 1 && LONE_NAME.test(titles[0]!.text)) {
      list.line = titles.pop()!.line;
      list.warn('this is not a URL, and is taken as a header.');
    }
    return false;
  }

  #rejectTitles(): void {
    const titles = this.#titles;
    if (!titles) return;
    const list = this.#list;
    const [first] = titles;
    if (first && list.column !== undefined) throw this.#noColumn();
    this.#titles = undefined;
    for (const { text, line } of titles) this.#readRow(text, line);
    const isTabular =
      titles.some(({ text }) => /[\t,;]\s*"?https?:\/\//i.test(text)) || /[\t,;]/.test(first?.text ?? '');
    if (isTabular && !this.#shape) {
      list.line = first!.line;
      list.warn('if this is a table, it needs a header with a "url" column, or --column NAME.');
    }
  }

  #noColumn(): Error {
    this.#list.line = this.#titles?.[0]?.line ?? this.#list.line;
    return this.#list.error(`no header has the column "${this.#list.column}". Give --column a name from the header.`);
  }

  #readRow(text: string, line: number): void {
    const list = this.#list;
    list.line = line;
    if (text.startsWith('{')) return readJsonLine(text, list);
    if (readOptionLine(text, list)) return void (this.#hasOptions = true);
    if (!this.#hasRows) this.#shape = shapeOf(text, list);
    this.#hasRows = true;
    if (!this.#shape || !readNamedRow(text, this.#shape, list)) readUrlLine(text, list);
  }
}
