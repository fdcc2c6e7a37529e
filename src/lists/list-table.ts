import { addressesIn, looksLikeAddress } from './address.js';
import type { ListBuilder } from './list-builder.js';
import { fieldsOf, isChecksum, likelyUrlColumns, namedUrlColumn, severalUrlColumns } from './list-columns.js';
import { plainName, type Field } from './list-fields.js';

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

const filled = (cells: readonly string[]): number => cells.filter((cell) => cell.trim() !== '').length;

/** The cells of a line that could be a header. */
function namesIn(line: string, separator: string): string[] {
  const names = splitRow(line, separator);
  return Array.isArray(names) && !names.some((name) => looksLikeAddress(name.trim())) ? names : [];
}

/** The rows of CSV or TSV below a header. */
export class Table {
  readonly #list: ListBuilder;
  readonly #separator: string;
  readonly #columns: (Field | undefined)[];
  readonly #urlColumn: number;
  readonly #urlName: string;
  /** The lines of a row whose quote is still open. */
  #held: { text: string; line: number }[] = [];

  /** The table that this line is the header of, if it names the column of URLs. */
  static below(header: string, list: ListBuilder): Table | undefined {
    for (const separator of SEPARATORS) {
      const names = splitRow(header, separator);
      const urlColumn = Array.isArray(names) && names.length > 1 ? namedUrlColumn(names, list.column) : -1;
      if (urlColumn >= 0) return new Table(names as string[], urlColumn, separator, list);
    }
    return undefined;
  }

  /** The table whose first row with an address this is, and which of the lines above is its header. */
  static around(row: string, above: readonly string[], list: ListBuilder): { table: Table; at: number } | undefined {
    for (const separator of SEPARATORS) {
      const cells = splitRow(row, separator);
      if (!Array.isArray(cells) || cells.length < 2 || !cells.some((cell) => looksLikeAddress(cell.trim()))) continue;
      const headers = above.map((line) => namesIn(line, separator));
      // A title has another number of cells than the row, or fewer names than the header.
      const fits = headers.some((names) => names.length === cells.length)
        ? (names: string[]) => names.length === cells.length
        : (names: string[]) => names.length >= filled(cells);
      const counts = headers.map((names) => (fits(names) ? filled(names) : 0));
      const at = counts.indexOf(Math.max(1, ...counts));
      const names = headers[at] ?? [];
      const [urlColumn, ...others] = likelyUrlColumns(names, cells);
      if (urlColumn === undefined) continue;
      if (others.length > 0) throw list.error(severalUrlColumns(names, [urlColumn, ...others]));
      list.warn(`the URLs are taken from the column "${names[urlColumn]!.trim()}".`);
      return { table: new Table(names, urlColumn, separator, list), at };
    }
    return undefined;
  }

  private constructor(names: string[], urlColumn: number, separator: string, list: ListBuilder) {
    this.#list = list;
    this.#separator = separator;
    this.#urlColumn = urlColumn;
    this.#urlName = plainName(names[urlColumn]!);
    this.#columns = fieldsOf(names, urlColumn);
    if (this.#columns.indexOf('url') !== this.#columns.lastIndexOf('url')) {
      throw list.error('the header has two "url" columns. Rename one, to "mirror" if it is the same file.');
    }
    const unknown = names.map((name) => name.trim()).filter((name, index) => name && !this.#columns[index]);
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
    const cell = cells[this.#urlColumn] ?? '';
    const isRepeatedHeader = !cell.includes('/') && plainName(cell.replace(/^[#\ufeff]+/, '')) === this.#urlName;
    const last = cells.findLastIndex((each) => each.trim() !== '');
    if (isRepeatedHeader || last < 0) return;
    if (last >= this.#columns.length) {
      const mark = this.#separator === '\t' ? 'a TAB' : `"${this.#separator}"`;
      return this.#list.rejectLine(`it has more cells than the header. Put quotes around a cell that holds ${mark}.`);
    }
    const addresses = addressesIn(cell, this.#list.hasBase);
    if (addresses.length > 1) this.#addSeveral(addresses, cells);
    else this.#addJob(cells);
  }

  /** Each address is a file of its own, and takes its turn among the sums and names of the row. */
  #addSeveral(addresses: string[], cells: string[]): void {
    const shares = this.#columns.map((field, index) => {
      const text = cells[index]?.trim() ?? '';
      if (field === 'url') return addresses;
      if (text === '' || !(field === 'out' || field === 'mirrors' || isChecksum(field))) return undefined;
      return text.split(isChecksum(field) ? /\s*[;|,]\s*|\s+/ : /[;|]/);
    });
    const odd = shares.findIndex((share) => share && share.length !== addresses.length);
    if (odd >= 0) {
      return this.#list.rejectLine(
        `it has ${addresses.length} addresses, but not as many values for ${this.#columns[odd]}. Other URLs of one file go in a "mirror" column.`,
      );
    }
    for (const turn of addresses.keys()) this.#addJob(shares.map((share, index) => share?.[turn] ?? cells[index]));
  }

  #addJob(cells: readonly (string | undefined)[]): void {
    this.#list.begin();
    this.#columns.forEach((field, index) => field && this.#list.set(field, cells[index] ?? ''));
    this.#list.finish();
  }
}
