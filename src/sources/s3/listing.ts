import { parseDate } from '../../common/dates.js';
import { asBlockhaulError, BlockhaulError } from '../../common/errors.js';
import { printable } from '../../common/text.js';
import type { HeaderValues } from '../../engine/options.js';
import {
  COMPLETE,
  incomplete,
  type Completeness,
  type Endpoint,
  type FileEntry,
  type ListedEntry,
  type Listing,
} from '../../engine/source.js';
import type { ApiClient } from '../api-client.js';
import { pagesOf, type Page } from '../pages.js';
import { cannot } from '../retries.js';
import { formatS3Url } from './address.js';
import type { Bucket } from './bucket.js';
import { S3Endpoint } from './endpoint.js';
import { fileEntry, KeyTree } from './key-tree.js';
import { parseListPage, type ListPage, type S3Object } from './xml.js';

const FOLDER: ListedEntry = { kind: 'folder', path: '' };

/** An object, or all objects below a prefix. Where a key is both, the object is meant, unless it is empty or ends in `/`. */
export class S3Listing implements Listing {
  readonly #api: ApiClient;
  readonly #bucket: Bucket;
  readonly #key: string;
  readonly #prefix: string;
  readonly #headers: HeaderValues;
  #hasSeenLastPage = false;

  constructor(api: ApiClient, bucket: Bucket, key: string, headers: HeaderValues) {
    this.#api = api;
    this.#bucket = bucket;
    this.#key = key;
    this.#prefix = key === '' || key.endsWith('/') ? key : `${key}/`;
    this.#headers = headers;
  }

  async *entries(depth: number, signal: AbortSignal): AsyncGenerator<ListedEntry[]> {
    const prefix = this.#prefix;
    let denial: unknown;
    let marker: FileEntry | undefined;
    try {
      const object = prefix !== this.#key && (await this.#withRetries('', signal, (each) => this.#find('', each)));
      if (object && object.size !== 0) return yield [object];
      // Some tools mark a folder with an empty object of its name.
      if (object) marker = object;
    } catch (error) {
      // A policy may allow `a/` and not `a`.
      if (asBlockhaulError(error).status !== 403) throw error;
      denial = error;
    }
    const query = { prefix, delimiter: depth <= 1 ? '/' : undefined, 'max-keys': depth === 0 ? '1' : undefined };
    const fetchPage = async (next: string | undefined, until: AbortSignal): Promise<Page<S3Object>> => {
      const page = await this.#withRetries('', until, (each) =>
        this.#list({ ...query, 'continuation-token': next }, each),
      ).catch((error: BlockhaulError) => {
        if (marker && next === undefined && error.status === 403) return { items: [], next, isLast: false };
        throw error;
      });
      if (depth > 0) this.#hasSeenLastPage = page.isLast;
      return page;
    };
    const tree = new KeyTree(prefix);
    const within = (entries: ListedEntry[]): ListedEntry[] =>
      depth === Infinity ? entries : entries.filter(({ path }) => path.split('/').filter(Boolean).length <= depth);
    let exists = prefix === '';
    let hasBegun = false;
    for await (const objects of pagesOf(this.labelOf(''), fetchPage, signal)) {
      if (!(exists ||= objects.length > 0)) continue;
      if (!hasBegun) yield [FOLDER];
      if (depth === 0) return;
      hasBegun = true;
      yield within(tree.add(objects));
    }
    if (!exists && marker) return yield [marker];
    if (!exists) throw denial ?? this.#notFound('');
    yield within(tree.finish());
  }

  completenessOf(): Completeness {
    return this.#hasSeenLastPage ? COMPLETE : incomplete('the store did not say that its listing had ended');
  }

  async stat(path: string, signal: AbortSignal): Promise<ListedEntry> {
    if (path === '' && this.#prefix === this.#key) return FOLDER;
    const found = await this.#find(path, signal).catch((thrown: unknown) => {
      const error = cannot('read', this.labelOf(path), thrown);
      // A store that is only busy has not been lost.
      if (error.retryable && error.status) return this.#withRetries(path, signal, (each) => this.#find(path, each));
      throw error;
    });
    if (!found) throw this.#notFound(path);
    return found;
  }

  labelOf(path: string): string {
    return printable(`s3://${this.#bucket.name}/${this.#keyOf(path)}`);
  }

  urlOf(path: string): string {
    return formatS3Url({ bucket: this.#bucket.name, key: this.#keyOf(path) });
  }

  locate(entry: FileEntry): Endpoint {
    return new S3Endpoint(this.#bucket, this.#keyOf(entry.path), this.#headers, entry);
  }

  close(): void {}

  #keyOf(path: string): string {
    return path === '' ? this.#key : this.#prefix + path;
  }

  /** By a listing if that is allowed, so that an object has the same exact time however it is reached. */
  async #find(path: string, signal: AbortSignal): Promise<FileEntry | undefined> {
    const key = this.#keyOf(path);
    try {
      const { items, next } = await this.#list({ prefix: key, 'max-keys': '1' }, signal);
      // No key with this prefix sorts before the prefix itself.
      if (items[0] || next === undefined) return items[0]?.key === key ? fileEntry(path, items[0]) : undefined;
    } catch (error) {
      if (asBlockhaulError(error).status !== 403) throw error;
    }
    const request = { key, headers: this.#headers };
    try {
      const { content } = await this.#bucket.send({ ...request, range: { start: 0, end: 1 } }, signal).catch(
        // An empty object has no range.
        (error: BlockhaulError) => (error.status === 416 ? this.#bucket.send(request, signal) : Promise.reject(error)),
      );
      const { size, etag, lastModified } = content!;
      return { kind: 'file', path, size, etag, modifiedMs: parseDate(lastModified) };
    } catch (error) {
      if (asBlockhaulError(error).status === 404) return undefined;
      throw error;
    }
  }

  async #list(query: Record<string, string | undefined>, signal: AbortSignal): Promise<ListPage> {
    const request = { key: '', query: { 'list-type': '2', 'encoding-type': 'url', ...query }, headers: this.#headers };
    return parseListPage((await this.#bucket.send(request, signal)).body);
  }

  #withRetries<T>(path: string, signal: AbortSignal, attempt: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return this.#api.withRetries(this.labelOf(path), this.#bucket.target.route, signal, attempt);
  }

  #notFound(path: string): BlockhaulError {
    const hasEscapes = path === '' && /%[\da-f]{2}/i.test(this.#key);
    const advice = hasEscapes
      ? 'A key is taken as written: end the URL with ?encoded to have %XX decoded'
      : 'Check the key';
    return new BlockhaulError('NOT_FOUND', `${this.labelOf(path)} is neither an object nor a prefix. ${advice}.`);
  }
}
