import { Readable } from 'node:stream';
import type { ListEntry } from './job.js';
import { ListBuilder } from './list-builder.js';
import { detectFormat } from './detect-format.js';
import { openFile, readError, textBytes } from './text-source.js';

/** A path, or the bytes or text of a list, such as `process.stdin`. */
export type ListSource = string | AsyncIterable<Uint8Array | string>;

export interface ListOptions {
  /** What messages call the list. Default: its path, or "the list". */
  name?: string;
  /** The encoding of a list without a byte-order mark, such as `windows-1251`. Default: UTF-8. */
  encoding?: string;
  /** The column of a table, or the key of JSON objects, that holds the URLs. Default: `url`, or the only one with URLs. */
  column?: string;
  /** The URL of the folder that relative paths start from. */
  base?: string;
  /** Hears of options and columns that are ignored, and of a guessed encoding. */
  onWarning?: (message: string) => void;
  /** @internal Gives what chooses among the entries. */
  filter?: () => Promise<{ isWanted: (entry: ListEntry) => boolean; end(): void }>;
}

/** How long a URL from a silent pipe waits for options on the next line. */
const WAIT_FOR_OPTIONS_MS = 500;

function isSlow(promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    // The immediate lets input that arrived while the event loop was busy go first.
    const timer = setTimeout(() => setImmediate(resolve, true), WAIT_FOR_OPTIONS_MS);
    const settle = (): void => {
      clearTimeout(timer);
      resolve(false);
    };
    promise.then(settle, settle);
  });
}

/** Reads a list lazily, in any format, and knows roughly how long it is. It can be iterated once. */
export class ListReader implements AsyncIterable<ListEntry> {
  readonly #source: AsyncIterable<Uint8Array | string>;
  readonly #options: ListOptions;
  readonly name: string;
  readonly #size: number | undefined;
  #bytes = 0;
  #isWanted: ((entry: ListEntry) => boolean) | undefined;
  /** The entries so far, bad ones included. */
  length = 0;
  isFinished = false;

  constructor(source: ListSource, options: ListOptions = {}) {
    const { stream, size } = typeof source === 'string' ? openFile(source) : { stream: source, size: undefined };
    this.#source = stream;
    this.#size = size;
    this.#options = options;
    this.name = options.name ?? (typeof source === 'string' ? source : 'the list');
  }

  /** How many entries the list has, if its rest is like what was read. */
  get estimatedLength(): number | undefined {
    return this.#size && this.length ? Math.round(this.length * Math.max(1, this.#size / this.#bytes)) : undefined;
  }

  /** Also ends a read that waits for a silent pipe. */
  close(): void {
    if (this.#source instanceof Readable) this.#source.destroy();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<ListEntry, void> {
    for await (const entries of this.groups()) yield* entries;
  }

  /** The entries of each piece that is read. */
  async *groups(): AsyncGenerator<ListEntry[], void> {
    const chunks = textBytes(this.#counted(), this.name, this.#options.encoding)[Symbol.asyncIterator]();
    try {
      const list = new ListBuilder(this.name, this.#options.onWarning, this.#options);
      const filter = await this.#options.filter?.();
      this.#isWanted = filter?.isWanted;
      const { format, head } = await detectFormat(chunks, list);
      format.push(head);
      yield this.#take(list);
      while (!this.isFinished) {
        const next = chunks.next();
        if (this.#size === undefined && format.mayLetGo && (await isSlow(next))) {
          list.finish();
          yield this.#take(list);
        }
        const { done, value } = await next;
        if (done) {
          format.end();
          this.isFinished = true;
        } else {
          format.push(value);
        }
        yield this.#take(list);
      }
      filter?.end();
    } catch (error) {
      throw readError(error, this.name);
    } finally {
      this.close();
    }
  }

  async *#counted(): AsyncGenerator<Uint8Array | string> {
    for await (const chunk of this.#source) {
      this.#bytes += chunk.length;
      yield chunk;
    }
  }

  #take(list: ListBuilder): ListEntry[] {
    const entries = this.#isWanted ? list.take().filter(this.#isWanted) : list.take();
    this.length += entries.length;
    return entries;
  }
}
