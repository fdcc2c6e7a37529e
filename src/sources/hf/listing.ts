import { BlockhaulError } from '../../common/errors.js';
import { encodePath, isPlainPath, joinPath, parentOf } from '../../common/paths.js';
import {
  COMPLETE,
  incomplete,
  type Completeness,
  type Endpoint,
  type FileEntry,
  type ListedEntry,
  type Listing,
} from '../../engine/source.js';
import { pagesOf, type Page } from '../pages.js';
import { wildcardAdvice } from '../wildcards.js';
import { encodeRevision, formatHubUrl, type HubAddress } from './address.js';
import { hubEndpoint } from './endpoint.js';
import { isCommit, notTheHub, type Hub, type HubCall } from './hub.js';
import { entriesIn, nextPage } from './tree-page.js';

const FULL_PAGE = 1_000;
const MOST_LOOKS = 4;
const MOST_CACHED_FOLDERS = 16;
/** Ten times what the Hub allows. */
const MOST_IN_FOLDER = 100_000;

/** What the listings of an engine share, so that a list of a repository's files stays within the API's rate limit. */
export class HubCache {
  /** A revision keeps its commit for as long as any listing of it is open. */
  readonly pins = new Map<string, { commit?: string; users: number }>();
  /** By the URL of their listing, which names a commit and so never changes. */
  readonly folders = new Map<string, Map<string, ListedEntry>>();
  /** How many files of each folder have been asked for by themselves. */
  readonly looks = new Map<string, number>();
}

/** A file or folder of a repository, at one commit. */
export class HubListing implements Listing {
  readonly #hub: Hub;
  readonly #cache: HubCache;
  readonly #call: HubCall;
  readonly #api: string;
  readonly #revisionUrl: string;
  readonly #pin: { commit?: string; users: number };
  #isLastPageFull = true;

  constructor(hub: Hub, cache: HubCache, call: HubCall) {
    const { kind, repo, revision } = call.address;
    this.#hub = hub;
    this.#cache = cache;
    this.#call = call;
    this.#api = `${hub.base}/api/${kind}/${repo}`;
    this.#revisionUrl = `${this.#api}/revision/${encodeRevision(revision)}`;
    this.#pin = cache.pins.get(this.#revisionUrl) ?? { commit: isCommit(revision) ? revision : undefined, users: 0 };
    this.#pin.users++;
    cache.pins.set(this.#revisionUrl, this.#pin);
  }

  async *entries(depth: number, signal: AbortSignal): AsyncGenerator<ListedEntry[]> {
    const root = await this.stat('', signal);
    if (root.kind !== 'folder' || depth === 0) return yield [root];
    const { path: top } = this.#call.address;
    const prefix = top && `${top}/`;
    const folders = new Set(['']);
    let entries: ListedEntry[] = [root];
    // The Hub lists in no set order, and a folder has to come before its content.
    const enter = (folder: string): void => {
      if (folders.has(folder)) return;
      enter(parentOf(folder));
      folders.add(folder);
      entries.push({ kind: 'folder', path: folder });
    };
    for await (const page of this.#pages(this.#treeUrl(top) + (depth > 1 ? '?recursive=true' : ''), signal)) {
      this.#isLastPageFull = page.length === FULL_PAGE;
      for (const entry of page) {
        if (entry.path === top) continue;
        const path = entry.path.slice(prefix.length);
        if (path === '' || !entry.path.startsWith(prefix) || !isPlainPath(path)) {
          entries.push({ kind: 'error', path: entry.path, message: 'it is not a plain path inside the folder' });
        } else if (path.split('/').length <= depth) {
          enter(entry.kind === 'folder' ? path : parentOf(path));
          if (entry.kind !== 'folder') entries.push({ ...entry, path });
        }
      }
      yield entries;
      entries = [];
    }
  }

  /** A mirror of the Hub may lose the header that leads to the next page. */
  completenessOf(): Completeness {
    return this.#isLastPageFull ? incomplete('the last page of its listing is full, so more may follow') : COMPLETE;
  }

  async stat(path: string, signal: AbortSignal): Promise<ListedEntry> {
    const alone = await this.#lookAlone(path, signal);
    if (alone) return alone;
    if (this.#pin.commit === undefined) {
      const commit = await this.#get(this.#revisionUrl, signal, (json) => {
        const { sha } = Object(json) as { sha?: unknown };
        if (!isCommit(sha)) throw notTheHub();
        return sha;
      });
      this.#pin.commit ??= commit;
    }
    const full = this.#addressOf(path).path;
    if (full === '') return { kind: 'folder', path };
    const entry = (await this.#folder(parentOf(full), signal)).get(full);
    if (entry) return { ...entry, path };
    const advice = wildcardAdvice(full, (folder) => formatHubUrl({ ...this.#call.address, path: folder }));
    throw new BlockhaulError(
      'NOT_FOUND',
      `${this.labelOf(path)} is not in the repository. ${advice ?? 'Check the path.'}`,
    );
  }

  labelOf(path: string): string {
    return formatHubUrl({ ...this.#addressOf(path), revision: this.#call.address.revision });
  }

  urlOf(path: string): string {
    return formatHubUrl(this.#addressOf(path));
  }

  locate(entry: FileEntry): Endpoint {
    return hubEndpoint(this.#hub, { ...this.#call, address: this.#addressOf(entry.path) }, entry);
  }

  close(): void {
    const { pins, looks } = this.#cache;
    if (--this.#pin.users === 0) pins.delete(this.#revisionUrl);
    if (pins.size === 0) looks.clear();
  }

  /** One file needs no listing, but for many of one folder that takes fewer requests. */
  async #lookAlone(path: string, signal: AbortSignal): Promise<ListedEntry | undefined> {
    const [hub, { looks }] = [this.#hub, this.#cache];
    const address = this.#addressOf(path);
    const folder = `${this.#revisionUrl} ${parentOf(address.path)}`;
    if (address.path === '' || looks.set(folder, (looks.get(folder) ?? 0) + 1).get(folder)! > MOST_LOOKS)
      return undefined;
    const { route } = hub.locate(hub.base, undefined);
    const found = await hub.api.withRetries(this.labelOf(path), route, signal, (each) =>
      hub.look({ ...this.#call, address }, each),
    );
    // Another listing may have pinned the revision meanwhile.
    return found && (this.#pin.commit ??= found.commit) === found.commit ? { ...found.entry, path } : undefined;
  }

  #addressOf(path: string): HubAddress {
    const { address } = this.#call;
    return { ...address, revision: this.#pin.commit ?? address.revision, path: joinPath(address.path, path) };
  }

  #treeUrl(folder: string): string {
    return `${this.#api}/tree/${this.#pin.commit}${folder && `/${encodePath(folder)}`}`;
  }

  async #folder(folder: string, signal: AbortSignal): Promise<Map<string, ListedEntry>> {
    const { folders } = this.#cache;
    const url = this.#treeUrl(folder);
    let entries = folders.get(url);
    if (entries) return entries;
    entries = new Map();
    for await (const page of this.#pages(url, signal)) {
      for (const entry of page) entries.set(entry.path, entry);
      if (entries.size <= MOST_IN_FOLDER) continue;
      const message = `The folder of ${this.labelOf('')} has more than ${MOST_IN_FOLDER} entries. Fetch it with --include.`;
      throw new BlockhaulError('LIMIT_EXCEEDED', message);
    }
    if (folders.set(url, entries).size > MOST_CACHED_FOLDERS) folders.delete(folders.keys().next().value!);
    return entries;
  }

  #pages(first: string, signal: AbortSignal): AsyncGenerator<ListedEntry[]> {
    const fetchPage = (next: string | undefined, until: AbortSignal): Promise<Page<ListedEntry>> =>
      this.#get(next ?? first, until, (json, link) => ({
        items: entriesIn(json),
        next: nextPage(link, next ?? first),
      }));
    return pagesOf(this.labelOf(''), fetchPage, signal);
  }

  #get<T>(url: string, signal: AbortSignal, read: (json: unknown, link: string | undefined) => T): Promise<T> {
    const hub = this.#hub;
    return hub.api.withRetries(this.labelOf(''), hub.locate(url, undefined).route, signal, async (each) => {
      const { json, head } = await hub.get(url, this.#call, each);
      return read(json, head.headers.get('link'));
    });
  }
}
