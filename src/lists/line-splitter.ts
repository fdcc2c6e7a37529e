import { isUtf8 } from 'node:buffer';
import { invalidInput } from '../common/errors.js';
import { KiB, MiB } from '../common/units.js';
import { escapeBytes } from './legacy-text.js';

const MOST_LINE_BYTES = 64 * KiB;
/** An over-long line is skipped, but not for ever. */
const MOST_SKIPPED_BYTES = 256 * MiB;
const LF = 0x0a;
const CR = 0x0d;
const NOTHING = Buffer.alloc(0);

export const LINE_TOO_LONG = `it is longer than ${MOST_LINE_BYTES / KiB} KiB, the most that a line may have.`;

/** `text` is undefined for an over-long line, which is reported before its end is seen. */
export type LineHandler = (text: string | undefined, line: number) => void;

/** Cuts bytes into lines at LF, CRLF or CR. A line that is not UTF-8 keeps its bytes, escaped. */
export class LineSplitter {
  readonly #name: string;
  readonly #onLine: LineHandler;
  #line = 0;
  #begun: Buffer = NOTHING;
  #skipped = 0;
  #afterCr = false;

  constructor(name: string, onLine: LineHandler) {
    this.#name = name;
    this.#onLine = onLine;
  }

  get isBetweenLines(): boolean {
    return this.#begun.length === 0;
  }

  push(chunk: Buffer): void {
    if (chunk.length === 0) return;
    const bytes = this.#afterCr && chunk[0] === LF ? chunk.subarray(1) : chunk;
    this.#afterCr = chunk.at(-1) === CR;
    const whole = Math.max(bytes.lastIndexOf(LF), bytes.lastIndexOf(CR)) + 1;
    if (whole > 0) this.#split(Buffer.concat([this.#begun, bytes.subarray(0, whole)]));
    this.#keep(bytes.subarray(whole));
  }

  end(): void {
    if (!this.isBetweenLines) this.#split(Buffer.concat([this.#begun, Buffer.of(LF)]));
  }

  #split(bytes: Buffer): void {
    const isClean = isUtf8(bytes);
    const lines = bytes.toString(isClean ? 'utf8' : 'latin1').split(/\r\n?|\n/);
    for (const text of lines.slice(this.#skipped > 0 ? 1 : 0, -1)) {
      const size = isClean && text.length > MOST_LINE_BYTES / 3 ? Buffer.byteLength(text) : text.length;
      if (size > MOST_LINE_BYTES) this.#onLine(undefined, ++this.#line);
      else this.#onLine(isClean ? text : escapeBytes(Buffer.from(text, 'latin1')), ++this.#line);
    }
    this.#begun = NOTHING;
    this.#skipped = 0;
  }

  #keep(bytes: Buffer): void {
    if (this.#skipped === 0 && this.#begun.length + bytes.length <= MOST_LINE_BYTES) {
      this.#begun = Buffer.concat([this.#begun, bytes]);
      return;
    }
    if (this.#skipped === 0) this.#onLine(undefined, ++this.#line);
    this.#begun = NOTHING;
    this.#skipped += bytes.length;
    if (this.#skipped > MOST_SKIPPED_BYTES) {
      throw invalidInput(`${this.#name} is not a list: line ${this.#line} has no end in sight.`);
    }
  }
}
