import { asBlockhaulError, BlockhaulError, fromFailure, protocolError } from '../../common/errors.js';
import { encodePath, joinPath } from '../../common/paths.js';
import { formatBytes, maskUrl } from '../../common/text.js';
import { parseUrl } from '../../common/url.js';
import type { EngineCore } from '../../engine/core.js';
import {
  COMPLETE,
  incomplete,
  type Completeness,
  type Endpoint,
  type FileEntry,
  type ListedEntry,
  type Listing,
  type Source,
} from '../../engine/source.js';
import type { Verdict } from '../../engine/transport.js';
import { statusFailure } from '../../http/response.js';
import { ApiClient, type BodyReader, type PageReply, type PageRequest } from '../api-client.js';
import { cannot, withRetries } from '../retries.js';
import { AbsenceCheck } from './absence.js';
import { childIn, namesBelow, withSlash } from './href.js';
import { IndexEvidence } from './index-evidence.js';
import { IndexPage } from './index-page.js';
import { LIMITS, tooLarge, Walker, type FolderReader, type Reading, type WalkOptions } from './walk.js';
import { asPropfind, MultistatusParser, type DavResource } from './webdav.js';

type OnChild = (child: ListedEntry) => void;

const A_FILE: FileEntry = { kind: 'file', path: '' };
const OWN_PAGE = 'index.html';
const HIDDEN = 'the server shows a page of its own there, and no index of the folder';

const refused = (clause: string): BlockhaulError => new BlockhaulError('REFUSED', clause);

/** The same origin, or the usual step from HTTP to HTTPS. */
function isSameSite(from: URL, to: URL): boolean {
  return from.origin === to.origin || (to.protocol === 'https:' && from.host === to.host && to.port === '');
}

function entryOf({ isFolder, size, modifiedMs, etag, failure }: DavResource, path: string): ListedEntry {
  if (failure) return { kind: 'error', path, message: statusFailure(failure).message };
  return isFolder
    ? { kind: 'folder', path, modifiedMs }
    : { kind: 'file', path, size, modifiedMs, ...(etag && { etag }) };
}

function limited(reader: Required<BodyReader>): BodyReader {
  let length = 0;
  return {
    write(bytes) {
      if ((length += bytes.length) <= LIMITS.folderBytes) return reader.write(bytes);
      throw tooLarge(`its index is over ${formatBytes(LIMITS.folderBytes)}`);
    },
    end: () => reader.end(),
  };
}

/** A folder on a web server, listed by WebDAV where the server has it, and else by its index pages. */
class WebFolder implements Listing, FolderReader {
  readonly #core: EngineCore;
  readonly #source: Source;
  readonly #options: WalkOptions;
  readonly #client: ApiClient;
  readonly #walker: Walker;
  readonly #absence: AbsenceCheck;
  readonly #written: string;
  readonly #given: URL;
  /** Where the given URL has led, without a query. */
  #root: URL;
  #isDav = false;
  /** The files that stand for a page which a folder's own URL gave. */
  readonly #ownPages = new Set<string>();

  constructor(core: EngineCore, source: Source, url: string, options: WalkOptions) {
    this.#core = core;
    this.#source = source;
    this.#options = options;
    this.#client = new ApiClient(core);
    this.#walker = new Walker(this, options);
    this.#absence = new AbsenceCheck(core, this.#client, (path) => this.#endpointOf(this.urlOf(path)));
    this.#written = url;
    this.#given = parseUrl(url).url;
    this.#root = this.#asRoot(this.#given);
  }

  get concurrency(): number {
    return this.#client.concurrency;
  }

  async *entries(depth: number, signal: AbortSignal): AsyncGenerator<ListedEntry[]> {
    try {
      yield* this.#walker.entries(depth, signal);
    } finally {
      this.#client.rest();
    }
  }

  completenessOf(folder: string): Completeness {
    return this.#walker.completenessOf(folder);
  }

  async stat(path: string, signal: AbortSignal): Promise<ListedEntry> {
    if (path === '') for await (const [root] of this.entries(0, signal)) return root!;
    // An index tells nothing of versions. All that can be learned is whether the server is still there.
    const request = { mayFollow: () => false, readerFor: () => undefined };
    try {
      await this.#client.request(this.#endpointOf(this.#written), request, signal);
    } catch (error) {
      throw cannot('list', this.labelOf(''), error);
    }
    return { kind: 'file', path };
  }

  labelOf(path: string): string {
    return maskUrl(this.urlOf(path));
  }

  urlOf(path: string): string {
    if (path === '') return this.#written;
    return this.#root.href + encodePath(this.#ownPages.has(path) ? path.slice(0, -OWN_PAGE.length) : path);
  }

  locate(entry: FileEntry): Endpoint {
    return this.#endpointOf(this.urlOf(entry.path), entry.path === '' ? undefined : entry);
  }

  close(): void {
    this.#client.rest();
  }

  read(path: string, signal: AbortSignal, onChild: OnChild): Promise<Reading> {
    const endpoint = this.#endpointOf(path === '' ? this.#written : `${this.urlOf(path)}/`);
    return withRetries(
      this.#core,
      { route: endpoint.route, label: this.labelOf(path), takesPlace: false },
      signal,
      async (stop) => {
        const found = path === '' || this.#isDav ? await this.#readDav(path, endpoint, stop, onChild) : 'no-dav';
        return found === 'no-dav' ? this.#readIndex(path, endpoint, stop, onChild) : found;
      },
    );
  }

  #refusal({ route }: Endpoint, verdict: Verdict): BlockhaulError {
    this.#client.pause(route, verdict);
    return fromFailure(verdict.failure);
  }

  #endpointOf(url: string, listedAs?: FileEntry): Endpoint {
    // The web source has no need to wait.
    return this.#source.locate(url, { headers: this.#options.headers, mirrorOf: undefined, listedAs }) as Endpoint;
  }

  #asRoot(url: URL): URL {
    const { username, password } = this.#given;
    return Object.assign(withSlash(url), { username, password, search: '', hash: '' });
  }

  /** The given URL may lead to another folder of its site, but not up. Those below it must be where they were listed. */
  #mayBeAt(path: string, url: URL): boolean {
    if (path !== '') return namesBelow(this.#root, url)?.join('/') === path;
    return isSameSite(this.#given, url) && !namesBelow(url, this.#given)?.length;
  }

  /** Called before the first entry of a folder is passed on. */
  #arrive(path: string, url: URL): void {
    if (!this.#mayBeAt(path, url)) throw refused(`it redirects to ${maskUrl(url)}. If that is wanted, give that URL`);
    if (path === '') this.#root = this.#asRoot(url);
  }

  #withCheck(folder: string, completeness: Completeness): Completeness {
    if (!completeness.isComplete) return completeness;
    const stillHas = async (name: string, isFolder: boolean, signal: AbortSignal): Promise<string | undefined> => {
      const path = joinPath(folder, name);
      // A folder in which `include` has found nothing has an index of its own to go by.
      return isFolder && this.#walker.hasListed(path) ? undefined : this.#absence.stillHas(path, isFolder, signal);
    };
    return { ...completeness, stillHas };
  }

  /** A site that is down, or wants a sign-in, may send its visitors to another folder that has an index too. */
  #folderAt(path: string, completeness: Completeness): Reading {
    if (path !== '' || !this.#hasMoved) return { kind: 'folder', completeness };
    const why = `it redirects to ${maskUrl(this.#root)}. If that is the folder, give that URL, and its name here with -o`;
    return { kind: 'folder', completeness: incomplete(why) };
  }

  get #hasMoved(): boolean {
    const asked = Object.assign(new URL(this.#root), { pathname: this.#given.pathname });
    return namesBelow(asked, this.#root)?.length !== 0;
  }

  async #readDav(path: string, endpoint: Endpoint, signal: AbortSignal, onChild: OnChild): Promise<Reading | 'no-dav'> {
    let completeness = COMPLETE;
    let self: ListedEntry | undefined;
    const readerFor: PageRequest['readerFor'] = ({ head }, url) => {
      if (head.status !== 207) return undefined;
      this.#isDav = true;
      this.#arrive(path, url);
      const folder = withSlash(url);
      const parser = new MultistatusParser((resource) => {
        // A server behind a proxy may name itself wrongly. Only the path is used.
        const href = resource.href.replace(/^https?:\/\/[^/]*/i, '').replace(/[?#]/g, encodeURIComponent) || '/';
        const child = resource.href ? childIn(folder, href) : undefined;
        if (child) return onChild(entryOf(resource, child.path));
        const named = URL.parse(href, url.href);
        if (resource.href && named && namesBelow(folder, named)?.length === 0) self = entryOf(resource, '');
        else completeness = incomplete('its listing names something that does not lie directly in it');
      });
      return limited(parser);
    };
    const mayFollow = (to: URL): boolean => this.#mayBeAt(path, to);
    let reply: PageReply;
    try {
      reply = await this.#client.request(
        endpoint,
        { method: 'PROPFIND', takesPlaces: true, rewrite: asPropfind, mayFollow, readerFor },
        signal,
      );
    } catch (error) {
      // Some servers hang up at a method that they do not know.
      if (!this.#isDav && ['NETWORK', 'PROTOCOL'].includes(asBlockhaulError(error).code)) return 'no-dav';
      throw error;
    }
    const { head, verdict } = reply.response;
    if (head.status !== 207) {
      const isPassing = verdict?.kind === 'throttled' || verdict?.kind === 'busy';
      if (!isPassing && !(this.#isDav && verdict)) return 'no-dav';
      if (verdict!.kind === 'redirect') this.#arrive(path, reply.url);
      throw this.#refusal(endpoint, verdict!);
    }
    if (!self) throw protocolError('a WebDAV listing of another folder');
    if (self.kind === 'error') throw refused(self.message);
    return self.kind === 'file' ? self : this.#folderAt(path, completeness);
  }

  async #readIndex(path: string, endpoint: Endpoint, signal: AbortSignal, onChild: OnChild): Promise<Reading> {
    let page: IndexPage | undefined;
    // What may be a file can lead anywhere, as any download can.
    const mayBeFile = path === '' && !this.#given.pathname.endsWith('/');
    const request: PageRequest = {
      takesPlaces: true,
      mayFollow: (to) => mayBeFile || this.#mayBeAt(path, to),
      readerFor: ({ content }, url) => {
        if (!content?.isPage) return undefined;
        let hasArrived = false;
        const evidence = this.#walker.needsEvidence ? new IndexEvidence(url, path === '') : undefined;
        page = new IndexPage(url, content, evidence, (child) => {
          if (!hasArrived) this.#arrive(path, url);
          hasArrived = true;
          onChild(child);
        });
        return limited(page);
      },
    };
    let { response, url } = await this.#client.request(endpoint, request, signal);
    // Not every server adds the slash that a folder's URL lacks.
    if (mayBeFile && response.head.status === 404) {
      const again = await this.#client.request(this.#endpointOf(this.#root.href), request, signal);
      if (page?.isIndex) ({ response, url } = again);
    }
    const { verdict } = response;
    if (verdict && verdict.kind !== 'redirect') throw this.#refusal(endpoint, verdict);
    if (path === '' && !verdict && !page?.isIndex && !(page && url.pathname.endsWith('/'))) return A_FILE;
    this.#arrive(path, url);
    if (page?.isIndex)
      return this.#folderAt(path, this.#withCheck(path, page.completeness(response.head.headers.get('link'))));
    if (!page) throw refused(HIDDEN);
    this.#ownPages.add(path ? `${path}/${OWN_PAGE}` : OWN_PAGE);
    onChild({ kind: 'file', path: OWN_PAGE });
    onChild({ kind: 'error', path: '', message: HIDDEN });
    return this.#folderAt(path, incomplete(HIDDEN));
  }
}

/** Lists a web URL that was given with `-r`. It sends no request yet. */
export async function openFolder(core: EngineCore, url: string, options: WalkOptions): Promise<Listing> {
  return new WebFolder(core, await core.sources.for(url), url, options);
}
