import { BlockhaulError, fromFailure } from '../../common/errors.js';
import { encodePath, parentOf } from '../../common/paths.js';
import { maskUrl } from '../../common/text.js';
import { parseUrl } from '../../common/url.js';
import type { EngineCore } from '../../engine/core.js';
import { incomplete, type Completeness, type Endpoint, type FileEntry, type Source } from '../../engine/source.js';
import type { Verdict } from '../../engine/transport.js';
import { ApiClient } from '../api-client.js';
import { isSignInUrl } from '../web/pages.js';
import type { Places } from './content.js';
import { folderOf, namesBelow } from './href.js';
import type { Reading, WalkOptions } from './walk.js';

export const refused = (clause: string): BlockhaulError => new BlockhaulError('REFUSED', clause);

/** The same origin, or the usual step from HTTP to HTTPS. */
function isSameSite(from: URL, to: URL): boolean {
  return from.origin === to.origin || (to.protocol === 'https:' && from.host === to.host && to.port === '');
}

/** Where the files and folders of one web listing are, and how they are asked for. Paths are those of the listing. */
export class FolderSite implements Places {
  readonly client: ApiClient;
  readonly options: WalkOptions;
  readonly written: string;
  readonly given: URL;
  readonly linksInto: Places['linksInto'] = new Map();
  /** How many names with each extension have been asked for, and have proved to be files. */
  readonly filesByExtension = new Map<string, number>();
  readonly #source: Source;
  /** The files, and the pages of folders, that are not where their paths lead. */
  readonly #files = new Map<string, string>();
  readonly #pages = new Map<string, URL>();
  /** The path of each of those pages. */
  readonly #paths = new Map<string, string>();
  /** Where the given URL has led, without a query. */
  #root: URL;

  constructor(core: EngineCore, source: Source, url: string, options: WalkOptions) {
    this.client = new ApiClient(core);
    this.options = options;
    this.written = url;
    this.given = parseUrl(url).url;
    this.#source = source;
    this.#root = this.#withLogin(folderOf(this.given));
  }

  get origin(): string {
    return this.#root.origin;
  }

  urlOf(path: string): string {
    if (path === '') return this.written;
    if (this.#files.size + this.#pages.size === 0) return this.#root.href + encodePath(path);
    const own = this.#files.get(path) ?? this.#pages.get(path)?.href.replace(/(?<=\/)(?:index|default)\.s?html?$/i, '');
    return own ?? this.folderAt(parentOf(path)).href + encodePath(path.slice(path.lastIndexOf('/') + 1));
  }

  /** The plain URL of a folder, with its slash. */
  folderAt(path: string): URL {
    if (path === '') return this.#root;
    return this.#pages.has(path) ? folderOf(this.#pages.get(path)!) : new URL(`${this.urlOf(path)}/`);
  }

  /** The page that an index has named for a folder, if that is not its plain URL. */
  pageOf(path: string): URL | undefined {
    return this.#pages.get(path);
  }

  /** What to ask for first. */
  addressOf(folder: string): string {
    return folder === '' ? this.written : (this.pageOf(folder) ?? this.folderAt(folder)).href;
  }

  place(kind: 'file' | 'folder', path: string, at: URL): 'placed' | 'known' | 'name-taken' {
    const url = this.#withLogin(at);
    const earlier = kind === 'file' ? this.#files.get(path) : this.#pages.get(path)?.href;
    if (kind === 'folder' && (this.#paths.get(url.href) ?? path) !== path) return 'known';
    if (earlier !== undefined && earlier !== url.href) return 'name-taken';
    if (kind === 'file') this.#files.set(path, url.href);
    else {
      this.#files.delete(path);
      this.#pages.set(path, url);
      this.#paths.set(url.href, path);
    }
    return 'placed';
  }

  endpointOf(url: string | URL, listedAs?: FileEntry): Endpoint {
    const text = typeof url === 'string' ? url : this.#withLogin(url).href;
    // The web source has no need to wait.
    return this.#source.locate(text, { headers: this.options.headers, mirrorOf: undefined, listedAs }) as Endpoint;
  }

  refusal({ route }: Endpoint, verdict: Verdict): BlockhaulError {
    this.client.pause(route, verdict);
    return fromFailure(verdict.failure);
  }

  /** The given URL may lead to another folder of its site, but not up. Those below it must be where they were listed. */
  mayBeAt(path: string, url: URL): boolean {
    if (path !== '') return namesBelow(this.folderAt(path), folderOf(url))?.length === 0;
    return isSameSite(this.given, url) && !namesBelow(folderOf(url), folderOf(this.given))?.length;
  }

  /** Called before the first entry of a folder is passed on, with where its redirects have ended. */
  arrive(path: string, url: URL): void {
    if (!this.mayBeAt(path, url)) {
      const advice = isSignInUrl(url)
        ? 'To sign in, give that host an entry in .netrc, or give the cookies of a browser with --cookies'
        : 'If that is wanted, give that URL';
      throw refused(`it redirects to ${maskUrl(url)}. ${advice}`);
    }
    if (path !== '') return;
    this.#root = this.#withLogin(folderOf(url));
    this.#paths.set(this.#withLogin(url).href, '');
  }

  /** A site that is down, or wants a sign-in, may send its visitors to another folder that has an index too. */
  asFolder(path: string, completeness: Completeness): Reading {
    const asked = Object.assign(new URL(this.#root), { pathname: folderOf(this.given).pathname });
    if (path !== '' || namesBelow(asked, this.#root)?.length === 0) return { kind: 'folder', completeness };
    const why = `it redirects to ${maskUrl(this.#root)}. If that is the folder, give that URL, and its name here with -o`;
    return { kind: 'folder', completeness: incomplete(why) };
  }

  /** Only for URLs of the site. */
  #withLogin(url: URL): URL {
    const { username, password } = this.given;
    return Object.assign(new URL(url), { username, password, hash: '' });
  }
}
