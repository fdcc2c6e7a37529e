import { parseDate } from '../../common/dates.js';
import { asBlockhaulError, BlockhaulError, invalidInput } from '../../common/errors.js';
import { printable } from '../../common/text.js';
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
import { wildcardAdvice } from '../wildcards.js';
import { formatS3Url } from './address.js';
import type { Bucket } from './bucket.js';
import { disprovesMd5 } from './digests.js';
import { mayBeRecoded, objectRequest, S3Endpoint, type S3File } from './endpoint.js';
import { fileEntry, KeyTree, mayBeMarker } from './key-tree.js';
import { reasonOf } from './refusal.js';
import { notAStore, parseListPage, type ListPage, type S3Object } from './xml.js';

const FOLDER: ListedEntry = { kind: 'folder', path: '' };
/** How a store answers that may not list, or cannot. */
const NO_LISTING: ReadonlySet<number | undefined> = new Set([401, 403, 404, 405, 501]);
const ALSO_AN_OBJECT = 'an object has the name of this folder. To fetch that, leave out -r, and give -o another name';

/**
 * An object, or all objects below a prefix. Where a key is both, the object is meant, unless it is empty, ends in `/`,
 * or the user has asked for a folder.
 */
export class S3Listing implements Listing {
  readonly #api: ApiClient;
  readonly #root: S3File;
  readonly #bucket: Bucket;
  readonly #key: string;
  readonly #prefix: string;
  readonly #wantsFolder: boolean;
  #tree: KeyTree;
  #hasSeenLastPage = false;

  constructor(api: ApiClient, root: S3File, wantsFolder: boolean) {
    const { bucket, key, versionId } = root;
    this.#api = api;
    this.#root = root;
    this.#bucket = bucket;
    this.#key = key;
    this.#prefix = key === '' || key.endsWith('/') ? key : `${key}/`;
    this.#wantsFolder = wantsFolder;
    this.#tree = new KeyTree(this.#prefix);
    if (versionId !== undefined && this.#prefix === key)
      throw invalidInput(`${this.labelOf('')} is a folder, and a version is of one object.`);
  }

  async *entries(depth: number, signal: AbortSignal): AsyncGenerator<ListedEntry[]> {
    const prefix = this.#prefix;
    const isVersion = this.#root.versionId !== undefined;
    let denial: unknown;
    let object: FileEntry | undefined;
    try {
      if (prefix !== this.#key) object = await this.#withRetries('', signal, (each) => this.#find('', each));
      // Some tools mark a folder with an empty object of its name.
      if (object && (isVersion || (!mayBeMarker(object) && !this.#wantsFolder))) return yield [object];
    } catch (error) {
      // A policy may allow `a/` and not `a`.
      if (asBlockhaulError(error).status !== 403 || isVersion) throw error;
      denial = error;
    }
    const query = { prefix, delimiter: depth <= 1 ? '/' : undefined, 'max-keys': depth === 0 ? '1' : undefined };
    const fetchPage = async (next: string | undefined, until: AbortSignal): Promise<Page<S3Object>> => {
      const [, name, value] = /^(.*?)=(.*)/s.exec(next ?? '') ?? [];
      const page = await this.#withRetries('', until, (each) =>
        this.#list({ ...query, ...(name && { [name]: value }) }, each),
      ).catch((error: BlockhaulError) => {
        if (next !== undefined || error.retryable) throw error;
        // An object needs no listing, and its own refusal says more.
        const isUnlisted = NO_LISTING.has(error.status) && !(this.#wantsFolder && object?.size === 0);
        if (object && isUnlisted) return { items: [], next, isLast: false };
        throw error.status === 403 ? (denial ?? error) : error;
      });
      if (depth > 0) this.#hasSeenLastPage = page.isLast;
      return page;
    };
    const tree = (this.#tree = new KeyTree(prefix));
    const within = (entries: ListedEntry[]): ListedEntry[] =>
      depth === Infinity ? entries : entries.filter(({ path }) => path.split('/').filter(Boolean).length <= depth);
    let exists = prefix === '';
    let hasBegun = false;
    for await (const objects of pagesOf(this.labelOf(''), fetchPage, signal)) {
      if (!(exists ||= objects.length > 0)) continue;
      if (!hasBegun) yield [FOLDER];
      if (depth === 0) return;
      if (!hasBegun && object && !mayBeMarker(object)) yield [{ kind: 'error', path: '', message: ALSO_AN_OBJECT }];
      hasBegun = true;
      yield within(tree.add(objects));
    }
    if (!exists && object) return yield [object];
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
    return new S3Endpoint({ ...this.#root, key: this.#keyOf(entry.path), listed: entry });
  }

  close(): void {}

  #keyOf(path: string): string {
    return path === '' ? this.#key : this.#prefix + this.#tree.keyOf(path);
  }

  async #find(path: string, signal: AbortSignal): Promise<FileEntry | undefined> {
    const file = { ...this.#root, key: this.#keyOf(path) };
    try {
      return await this.#look(file, path, signal);
    } catch (thrown) {
      const { status } = asBlockhaulError(thrown);
      if (status === 404 && file.versionId === undefined && reasonOf(thrown) !== 'NoSuchBucket') return undefined;
      if ((status !== 403 && reasonOf(thrown) !== 'InvalidRequest') || file.versionId !== undefined) throw thrown;
      // An object that is archived, or has a key of its owner's, can still be listed. No other key sorts before it.
      const { items } = await this.#list({ prefix: file.key, 'max-keys': '1' }, signal).catch(() =>
        Promise.reject(thrown),
      );
      if (items[0]?.key === file.key) return fileEntry(path, items[0]);
      if (status === 400 || items.length === 0) throw thrown;
      return undefined;
    }
  }

  /** Asks for one byte, of the object as it is stored. */
  async #look(file: S3File, path: string, signal: AbortSignal): Promise<FileEntry> {
    const response = await this.#bucket
      .send({ ...objectRequest(file, { start: 0, end: 1 }), acceptsGzip: true }, signal)
      .catch(
        // An empty object has no range.
        (error: BlockhaulError) =>
          error.status === 416 ? this.#bucket.send(objectRequest(file, undefined), signal) : Promise.reject(error),
      );
    const { size, etag, lastModified, isPage } = response.content!;
    if (isPage && etag === undefined && lastModified === undefined) throw notAStore();
    // A listing may have the same time in milliseconds.
    const entry: FileEntry = { kind: 'file', path, modifiedMs: parseDate(lastModified), timeStepMs: 1000 };
    return mayBeRecoded(response, undefined) ? entry : { ...entry, size, etag };
  }

  async #list(query: Record<string, string | undefined>, signal: AbortSignal): Promise<ListPage> {
    const bucket = this.#bucket;
    const isFirstKind = bucket.hasOnlyFirstList || query.marker !== undefined;
    const all = { 'list-type': isFirstKind ? undefined : '2', 'encoding-type': 'url', ...query };
    try {
      const page = parseListPage(
        (await bucket.send({ key: '', query: all, headers: this.#root.headers }, signal)).body,
      );
      if (page.items.some(disprovesMd5)) bucket.hasMd5Etags = false;
      return page;
    } catch (thrown) {
      const { status } = asBlockhaulError(thrown);
      const isUnknown =
        status === 501 ||
        (status === 400 && /^(?:InvalidArgument|InvalidRequest|NotImplemented)$/.test(reasonOf(thrown)));
      if (isFirstKind || !isUnknown || query['continuation-token'] !== undefined) throw thrown;
      bucket.hasOnlyFirstList = true;
      return this.#list(query, signal);
    }
  }

  #withRetries<T>(path: string, signal: AbortSignal, attempt: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return this.#api.withRetries(this.labelOf(path), this.#bucket.target.route, signal, attempt);
  }

  #notFound(path: string): BlockhaulError {
    const hasEscapes = path === '' && /%[\da-f]{2}/i.test(this.#key);
    const advice = this.#key.includes('?versionId=')
      ? 'For a version, use --version-id'
      : hasEscapes
        ? 'A key is taken as written: end the URL with ?encoded to have %XX decoded'
        : (path === '' && wildcardAdvice(this.#key, (key) => formatS3Url({ bucket: this.#bucket.name, key }))) ||
          'Check the key';
    return new BlockhaulError('NOT_FOUND', `${this.labelOf(path)} is neither an object nor a prefix. ${advice}.`);
  }
}
