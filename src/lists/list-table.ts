import type { ListBuilder } from './list-builder.js';
import { fieldNamed, type Field } from './list-fields.js';

const SEPARATORS = ['\t', ';', ',', '|'];
/** A quote that stays open for longer is a slip, and must not swallow the rows after it. */
const MOST_LINES_A_ROW = 200;
const QUOTED_CELL = / *"([^"]*(?:""[^"]*)*)("?) */y;

/** Cuts a row as RFC 4180 does. Rows are cut one by one, so that a bad one never takes others with it. */
export function splitRow(row: string, separator: string): string[] | 'open' | 'broken' {
  if (!row.includes('"')) return row.split(separator);
  const cells: string[] = [];
  for (let start = 0, end; start <= row.length; start = end + 1) {
    QUOTED_CELL.lastIndex = start;
    const [whole, quoted = '', closing] = QUOTED_CELL.exec(row) ?? [];
    if (whole === undefined) {
      end = row.indexOf(separator, start);
      if (end < 0) end = row.length;
      cells.push(row.slice(start, end));
    } else {
      end = start + whole.length;
      if (!closing) return 'open';
      if (end < row.length && row[end] !== separator) return 'broken';
      cells.push(quoted.replaceAll('""', '"'));
    }
  }
  return cells;
}

/** The rows of CSV or TSV below a header. */
export class Table {
  readonly #list: ListBuilder;
  readonly #separator: string;
  readonly #columns: (Field | undefined)[];
  /** The lines of a row whose quote is still open. */
  #held: { text: string; line: number }[] = [];

  /** The table that this line is the header of, if it has a `url` column. */
  static below(header: string, list: ListBuilder): Table | undefined {
    for (const separator of SEPARATORS) {
      const names = splitRow(header, separator);
      if (Array.isArray(names) && names.length > 1 && names.some((name) => fieldNamed(name) === 'url')) {
        return new Table(names, separator, list);
      }
    }
    return undefined;
  }

  private constructor(names: string[], separator: string, list: ListBuilder) {
    this.#list = list;
    this.#separator = separator;
    this.#columns = names.map(fieldNamed);
    if (this.#columns.indexOf('url') !== this.#columns.lastIndexOf('url')) {
      throw list.error('the header has two "url" columns. Rename one, to "mirror" if it is the same file.');
    }
    const unknown = names.map((name) => name.trim()).filter((name) => name && !fieldNamed(name));
    if (unknown.length > 0) list.warn(`these columns are not known, and are ignored: ${unknown.join(', ')}.`);
  }

  get isInsideRow(): boolean {
    return this.#held.length > 0;
  }

  read(text: string, line: number): void {
    this.#held.push({ text, line });
    const mayClose = this.#held.length === 1 || text.includes('"');
    const cells = mayClose ? splitRow(this.#held.map((held) => held.text).join('\n'), this.#separator) : 'open';
    if (cells === 'open' && this.#held.length < MOST_LINES_A_ROW) return;
    if (typeof cells === 'string') return this.#dropFirstLine();
    this.#list.line = this.#held[0]?.line ?? line;
    this.#held = [];
    this.#addRow(cells);
  }

  end(): void {
    while (this.isInsideRow) this.#dropFirstLine();
  }

  #dropFirstLine(): void {
    const [first, ...rest] = this.#held.splice(0);
    this.#list.line = first?.line ?? 0;
    this.#list.rejectLine('a quote is not closed, or text follows it. Write a quote inside a cell as two.');
    for (const { text, line } of rest) this.read(text, line);
  }

  #addRow(cells: string[]): void {
    const isRepeatedHeader = /^\W*ur[li]s?\s*$/i.test(cells[this.#columns.indexOf('url')] ?? '');
    const last = cells.findLastIndex((cell) => cell.trim() !== '');
    if (isRepeatedHeader || last < 0) return;
    if (last >= this.#columns.length) {
      const mark = this.#separator === '\t' ? 'a TAB' : `"${this.#separator}"`;
      return this.#list.rejectLine(`it has more cells than the header. Put quotes around a cell that holds ${mark}.`);
    }
    this.#list.begin();
    this.#columns.forEach((field, index) => field && this.#list.set(field, cells[index] ?? ''));
    this.#list.finish();
  }
}
