import { BlockhaulError, messageOf, type ErrorCode } from '../common/errors.js';
import { printable } from '../common/text.js';
import { HOST_AND_PATH, resolverFor, STARTS_AS_URL, withScheme } from './address.js';
import type { BadLine, DownloadJob, ListEntry } from './job.js';
import { resolveBytes } from './legacy-text.js';
import { setField, type Field } from './list-fields.js';

const MOST_WARNINGS = 100;
const MOST_FIELDS = 1000;

/** Collects the entries of a list, whatever its format. An entry with one bad value is bad as a whole. */
export class ListBuilder {
  readonly name: string;
  /** The column or key that the user named for the URLs. */
  readonly column: string | undefined;
  readonly #resolve: ((path: string) => string) | undefined;
  readonly #onWarning: ((message: string) => void) | undefined;
  readonly #warned = new Set<string>();
  #ready: ListEntry[] = [];
  #open: ListEntry | undefined;
  #fields = 0;
  /** The line that is being read. */
  line = 0;
  /** That of the Metalink's file that is being read. */
  metalinkName: string | undefined;
  /** The good entries so far. */
  jobs = 0;
  /** The first address decides: among full URLs, one without a scheme is more likely a slip. */
  #impliesHttps: boolean | undefined;

  constructor(name: string, onWarning?: (message: string) => void, shape: { column?: string; base?: string } = {}) {
    this.name = name;
    this.column = shape.column;
    this.#resolve = shape.base === undefined ? undefined : resolverFor(shape.base);
    this.#onWarning = onWarning;
  }

  get hasOpenEntry(): boolean {
    return this.#open !== undefined;
  }

  get hasBase(): boolean {
    return this.#resolve !== undefined;
  }

  /** Takes a job that is whole, and has been checked. */
  add(job: DownloadJob): void {
    this.finish();
    this.#open = { ...job, ...this.#place };
    this.finish();
  }

  begin(url = ''): void {
    this.finish();
    this.#open = { url, line: this.line };
    this.#fields = 0;
  }

  set(field: Field, text: string): void {
    const value = text.trim();
    if (value === '' || this.#open === undefined || 'error' in this.#open) return;
    if (++this.#fields > MOST_FIELDS) return this.reject(`one file has more than ${MOST_FIELDS} options.`);
    try {
      const decoded = resolveBytes(value, this.warn);
      setField(this.#open, field, field === 'url' ? this.#inFull(decoded) : decoded);
    } catch (error) {
      this.reject(messageOf(error));
    }
  }

  /** Makes the open entry a bad one, which is reported at once and swallows the options that follow. */
  reject(cause: string, code?: ErrorCode): void {
    if (this.#open !== undefined && 'error' in this.#open) return;
    const bad: BadLine = { error: this.error(cause, code), ...this.#place };
    this.#ready.push(bad);
    this.#open = bad;
  }

  /** Reports a line that is bad by itself. */
  rejectLine(cause: string, code?: ErrorCode): void {
    this.finish();
    this.reject(cause, code);
  }

  finish(): void {
    const entry = this.#open;
    if (entry !== undefined && 'url' in entry) {
      if (entry.url === '') this.reject('it has no URL.');
      else {
        this.#ready.push(entry);
        this.jobs++;
      }
    }
    this.#open = undefined;
  }

  /** Says each thing once, at the first line that it applies to. */
  readonly warn = (message: string): void => {
    if (this.#warned.has(message) || this.#warned.size >= MOST_WARNINGS) return;
    this.#warned.add(message);
    this.#onWarning?.(printable(`${this.name}, line ${this.line}: ${message}`));
  };

  error(cause: string, code: ErrorCode = 'INVALID_INPUT'): BlockhaulError {
    return new BlockhaulError(code, `${this.name}, line ${this.line}: ${cause}`);
  }

  take(): ListEntry[] {
    const ready = this.#ready;
    this.#ready = [];
    return ready;
  }

  get #place(): Omit<BadLine, 'error'> {
    const { line, metalinkName } = this;
    return metalinkName === undefined ? { line } : { line, metalinkName };
  }

  #inFull(address: string): string {
    this.#impliesHttps ??= HOST_AND_PATH.test(address);
    if (STARTS_AS_URL.test(address)) return address;
    if (this.#resolve) return this.#resolve(address.replace(/^"(.*)"$/, '$1'));
    if (!this.#impliesHttps) return address;
    this.warn('addresses without a scheme are read as https. For relative paths or another scheme, use --base.');
    return withScheme(address);
  }
}
