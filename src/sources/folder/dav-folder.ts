import { asBlockhaulError, protocolError } from '../../common/errors.js';
import { maskUrl, quoted } from '../../common/text.js';
import { COMPLETE, incomplete, type ListedEntry } from '../../engine/source.js';
import { statusFailure } from '../../http/response.js';
import type { PageReply, PageRequest } from '../api-client.js';
import { nextInLinkHeader } from '../link-header.js';
import { ListingBudget } from '../listing-budget.js';
import { namesIn } from './href.js';
import { refused, type FolderSite } from './site.js';
import type { OnChild, Reading } from './walk.js';
import { asPropfind, MultistatusParser, type DavResource } from './webdav.js';

/** The server has no WebDAV, unless `doubt` was a passing fault. */
export interface NoDav {
  kind: 'no-dav';
  doubt?: Error;
}

/** Some servers answer every PROPFIND with such a fault. */
const MOST_DOUBTS = 2;

/** Most paths need no URL to be read. */
const PLAIN_PATH = /^(?:\/[\w~-][\w.~-]*)+\/?$/;

function entryOf({ isFolder, size, modifiedMs, etag, failure }: DavResource, path: string): ListedEntry {
  if (failure) return { kind: 'error', path, message: statusFailure(failure).message };
  return isFolder
    ? { kind: 'folder', path, modifiedMs }
    : { kind: 'file', path, size, modifiedMs, ...(etag && { etag }) };
}

/** A server behind a proxy may name itself wrongly, so only the path is used. */
function namesOf({ href }: DavResource, folder: URL): string[] | undefined {
  if (PLAIN_PATH.test(href)) return href.split('/').filter(Boolean);
  const path = href.replace(/^https?:\/\/[^/]*/i, '').replace(/[?#]/g, encodeURIComponent) || '/';
  const url = href ? URL.parse(path.replace(/^\/+/, '/'), folder.href) : null;
  return url ? namesIn(url) : undefined;
}

/** Servers on Windows answer in their own spelling of the path. */
const beginsWith = (names: readonly string[], start: readonly string[]): boolean =>
  start.every((name, index) => name.toLowerCase() === names[index]?.toLowerCase());

/** Reads the folders of a site by PROPFIND. */
export class DavFolders {
  isDav = false;
  readonly #site: FolderSite;
  /** The root as the server names it, where a proxy has added or taken a prefix. */
  #ownRoot: string[] | undefined;
  #isRootCertain = true;
  #doubts = 0;

  constructor(site: FolderSite) {
    this.#site = site;
  }

  async read(path: string, signal: AbortSignal, onChild: OnChild): Promise<Reading | NoDav> {
    const site = this.#site;
    const endpoint = site.endpointOf(site.addressOf(path));
    let conclude: (() => Reading) | undefined;
    const readerFor: PageRequest['readerFor'] = ({ head }, url) => {
      if (head.status !== 207) return undefined;
      this.isDav = true;
      site.arrive(path, url);
      const { parser, end } = this.#readerOf(
        path,
        url,
        nextInLinkHeader(head.headers.get('link'), url.href) !== undefined,
        onChild,
      );
      conclude = end;
      return parser;
    };
    // A sign-in leads away, and back to where it began. Its steps know only GET.
    let [latest, left]: [URL, URL | undefined] = [endpoint.url, undefined];
    const mayFollow = (to: URL): boolean => {
      const isSlashAdded = to.pathname === `${latest.pathname}/`;
      if (left) left = to.origin === left.origin && to.pathname === left.pathname ? undefined : left;
      else if (!site.mayBeAt(path, to) && !isSlashAdded) left = latest;
      latest = to;
      return true;
    };
    const variant = (): ReturnType<NonNullable<PageRequest['variant']>> =>
      left ? undefined : { method: 'PROPFIND', rewrite: asPropfind };
    let reply: PageReply;
    try {
      reply = await site.client.request(endpoint, { takesPlaces: true, variant, mayFollow, readerFor }, signal);
    } catch (thrown) {
      const error = asBlockhaulError(thrown);
      // Some servers hang up at a method that they do not know.
      if (!this.isDav && ['NETWORK', 'PROTOCOL'].includes(error.code)) return this.#noDav(error);
      throw thrown;
    }
    if (conclude) return conclude();
    const { verdict } = reply.response;
    const isPassing = verdict?.kind === 'throttled' || verdict?.kind === 'busy';
    if (isPassing || (this.isDav && verdict)) throw site.refusal(endpoint, verdict!);
    return this.#noDav(verdict?.failure.retryable ? site.refusal(endpoint, verdict) : undefined);
  }

  #noDav(doubt: Error | undefined): NoDav {
    return doubt && this.#doubts++ < MOST_DOUBTS ? { kind: 'no-dav', doubt } : { kind: 'no-dav' };
  }

  #readerOf(
    path: string,
    url: URL,
    hasNext: boolean,
    onChild: OnChild,
  ): { parser: ReturnType<PageRequest['readerFor']>; end: () => Reading } {
    const site = this.#site;
    const folder = site.folderAt(path);
    const budget = new ListingBudget();
    let own = this.#ownRoot ? [...this.#ownRoot, ...path.split('/').filter(Boolean)] : namesIn(url);
    let completeness = COMPLETE;
    /** The folders below which it names something, though only one level was asked for. */
    const deeper = new Set<string>();
    let stray: string | undefined;
    let self: ListedEntry | undefined;
    /** All resources, if the first is not the root as it was asked for. */
    let held: [DavResource, string[]][] | undefined;
    const take = (resource: DavResource, names: string[] | undefined): void => {
      const levels = names && beginsWith(names, own) ? names.length - own.length : undefined;
      if (levels === 0) self = self?.kind === 'error' ? self : entryOf(resource, '');
      else if (levels === 1) onChild(entryOf(resource, names!.at(-1)!));
      else if (levels !== undefined) deeper.add(names![own.length]!);
      else stray ??= resource.href;
    };
    const parser = new MultistatusParser((resource) => {
      const names = namesOf(resource, folder);
      const isOwn = names?.length === own.length && beginsWith(names, own);
      if (budget.entries === 0 && path === '' && !isOwn) held = [];
      budget.noteEntry(resource.href);
      if (held && names) held.push([resource, names]);
      else take(resource, names);
    });
    const end = (): Reading => {
      if (held?.length) own = this.#findRoot(held, own);
      for (const [resource, names] of held ?? []) take(resource, names);
      if (!self) throw protocolError('a WebDAV listing of another folder');
      if (self.kind === 'error') throw refused(self.message);
      if (stray !== undefined)
        onChild({
          kind: 'error',
          path: '',
          message: `its listing names ${quoted(maskUrl(stray))}, which does not lie in it`,
        });
      else if (hasNext)
        onChild({ kind: 'error', path: '', message: 'its listing has more pages, which WebDAV cannot ask for' });
      for (const name of deeper) onChild({ kind: 'folder', path: name });
      if (deeper.size > 0) completeness = incomplete('its listing names something that does not lie directly in it');
      if (!this.#isRootCertain) completeness = incomplete('its server calls the folder by another name');
      return self.kind === 'file' ? self : site.asFolder(path, completeness);
    };
    return {
      parser: { write: (bytes) => (budget.noteBytes(bytes.length), parser.write(bytes)), end: () => parser.end() },
      end,
    };
  }

  /** The shortest path of a listing is that of its folder. */
  #findRoot(listed: readonly [DavResource, string[]][], asked: string[]): string[] {
    const [{ isFolder }, shortest] = listed.reduce((best, each) => (each[1].length < best[1].length ? each : best));
    const hasSameName = asked.length > 0 && beginsWith(shortest.slice(-1), asked.slice(-1));
    const isAsked = shortest.length === asked.length && beginsWith(shortest, asked);
    // By itself, it may be the only member of a folder that has not been named.
    const mayBeMember = listed.length === 1 && (isFolder ? beginsWith(shortest, asked) : !hasSameName);
    if (isAsked || mayBeMember || !listed.every(([, names]) => beginsWith(names, shortest))) return asked;
    this.#isRootCertain = hasSameName;
    return (this.#ownRoot = shortest);
  }
}
