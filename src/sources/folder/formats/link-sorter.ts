import { decodePath } from '../../../common/paths.js';
import { DATA_NAME } from '../../web/pages.js';
import type { FolderContent } from '../content.js';
import { folderOf, isFolderPage, namesBelow, namesIn, usualChild, withoutQuery, withSlash } from '../href.js';
import type { Page } from './format.js';
import type { Link } from './html-links.js';
import { hasPageQuery, isPageNumber, isRelNext, queryOf, readsNext } from './paging.js';

const EXTENSION = /\.(?:\d*[a-z][a-z\d]{0,11}|\d{3})$/i;
/** Those of pages, of what pages are made of, and of sites. */
const NO_CONTENT = /\.(?:[sxp]?html?|php\d?|aspx?|jsp|cgi|css|js|ico|rss|atom|git|com|org|net|io)$/i;
/** What a site has in its header and footer. */
const DECORATION = /\.(?:pdf|txt|md|xml|json|png|jpe?g|gif|svg|webp|do)$/i;
/** Any other name may be that of a folder. */
const TEXT_NAME = /\.(?:txt|md|xml|json|ya?ml|html?|log|pom|sig|asc|md5|sha\d+)$/i;

export const looksLikeFile = (name: string): boolean => EXTENSION.test(name) && !NO_CONTENT.test(name);
const lastNameIn = (path: string): string => path.split('/').findLast(Boolean) ?? '';

/** The name by which a script is asked for a file, or for what the link shows. */
function nameInQuery(url: URL, shown: string): string | undefined {
  const values = queryOf(url).map((part) => decodePath(part.replace(/^[^=]*=/, '').replaceAll('+', ' ')));
  return values.map(lastNameIn).find((name) => looksLikeFile(name) || (/[a-z]/i.test(name) && name === shown));
}

/** Sorts the links of a page into entries, further pages, and what looks like content but cannot be followed. */
export class LinkSorter {
  readonly #page: Page;
  readonly #found: FolderContent;
  readonly #isOfServer: boolean;
  /** Where a `<base>` has put the entries. */
  otherFolder: URL | undefined;
  /** Whether any entry is shown under its name, as on an index and unlike on other pages. */
  hasRows = false;

  /** `isOfServer`: a server has made the page. Any link but those to the folder's own entries is then of a header or a README. */
  constructor(page: Page, found: FolderContent, isOfServer: boolean) {
    this.#page = page;
    this.#found = found;
    this.#isOfServer = isOfServer;
  }

  /** For a link that is relative to the folder. Most are plain names, and need no URL. Returns the name, if this is one. */
  sortPlain(link: Link): string | undefined {
    const child = this.#isOfServer || link.text === link.href ? usualChild(link.href) : undefined;
    if (!child || isRelNext(link) || (!this.#isOfServer && /^(?:index|default|contents|catalog)\./i.test(child.path)))
      return undefined;
    this.hasRows = true;
    if (child.kind === 'file' && this.#mayBeFolder(child.path))
      this.#found.addLinked({ names: [child.path], kind: 'unsure', url: undefined });
    else this.#found.add(child);
    return child.path;
  }

  /** Returns the name of the entry, for a link to what lies directly in the folder. */
  sort(url: URL, link: Link): string | undefined {
    // An icon may stand before the name.
    const text = decodePath(link.text).replace(/^\p{So}\ufe0f?\s*/u, '');
    const shown = lastNameIn(text);
    const isFolder = isFolderPage(url) && !this.#isStoredBeside(url, shown);
    const target = isFolder ? folderOf(url) : url;
    const inside = namesBelow(this.#page.folder, target);
    const names = inside ?? (this.otherFolder && namesBelow(this.otherFolder, target));
    const name = names?.at(-1);
    const isRow = name !== undefined && (text.includes(name) || link.href === link.text);
    if (!isRow && !looksLikeFile(shown) && !looksLikeFile(name ?? '') && this.#leadsToPage(url, link, names))
      this.#found.addPage(url);
    else if (name === undefined || (!isFolder && this.#isScript(url, name, shown))) this.#noteStray(url, text);
    else if (isRow || names!.length === 1 || !this.#isOfServer) {
      const hasUsualUrl = inside && (!isFolder || target.pathname === url.pathname);
      this.hasRows ||= isRow || looksLikeFile(name);
      this.#found.addLinked({
        names: names!,
        kind: isFolder || text.endsWith('/') ? 'folder' : this.#mayBeFolder(name) ? 'unsure' : 'file',
        url: hasUsualUrl ? undefined : isFolder ? url : withoutQuery(url),
      });
      if (names!.length === 1) return name;
    }
    return undefined;
  }

  #mayBeFolder(name: string): boolean {
    return !this.#isOfServer && !DATA_NAME.test(name) && !TEXT_NAME.test(name);
  }

  /** An `index.html` that a page shows under its name is one of the files. */
  #isStoredBeside(url: URL, shown: string): boolean {
    const { url: own, folder } = this.#page;
    return url.pathname !== own.pathname && url.pathname === folder.pathname + shown && !url.pathname.endsWith('/');
  }

  /** Whether the link stands for something else than its path names. */
  #isScript(url: URL, name: string, shown: string): boolean {
    if (name === shown || looksLikeFile(name)) return false;
    return nameInQuery(url, shown) !== undefined || (looksLikeFile(shown) && !name.startsWith(shown));
  }

  #leadsToPage(url: URL, link: Link, names: readonly string[] | undefined): boolean {
    if (names?.length === 0) return hasPageQuery(url) || isRelNext(link) || readsNext(link);
    if (this.#isOfServer) return false;
    if (names) return isRelNext(link) || readsNext(link) || isPageNumber(url, link);
    // Beside the folder, the next thing may be another folder.
    const isOtherFolder = url.origin === this.#page.url.origin && isFolderPage(url) && !hasPageQuery(url);
    return !isOtherFolder && (isRelNext(link) || (readsNext(link) && /next/i.test(link.text)));
  }

  #noteStray(url: URL, text: string): void {
    const name = this.#contentNamedBy(url, text);
    if (name !== undefined) this.#found.addStray(name, url, this.#isOfServer);
  }

  /** The name of the file or folder that a link looks like. */
  #contentNamedBy(url: URL, text: string): string | undefined {
    const { folder } = this.#page;
    const shown = lastNameIn(text);
    const inQuery = nameInQuery(url, shown);
    const [name, parent] = inQuery ? [inQuery] : namesIn(url).reverse();
    const isByPath = !inQuery || folderOf(url).pathname !== withSlash(url).pathname;
    const isAbove = namesBelow(folderOf(url), folder) !== undefined;
    if (
      looksLikeFile(shown) &&
      !/\s/.test(shown) &&
      !url.hostname.endsWith(shown.toLowerCase()) &&
      !(isAbove && namesIn(folder).includes(shown))
    )
      return shown;
    if (name === undefined || (isAbove && (isByPath || namesIn(folder).includes(name)))) return undefined;
    // nginx and Apache cut long names short.
    if (shown.endsWith('..>') && name.startsWith(shown.slice(0, -3))) return name;
    if (name !== shown) return looksLikeFile(name) && !DECORATION.test(name) && !this.#isOfServer ? name : undefined;
    const isBeside = parent !== undefined && parent === namesIn(folder).at(-1);
    const isUnlikeAWord =
      url.origin === folder.origin && /\d|^[A-Z]{3}/.test(name) && !isFolderPage(url) && !NO_CONTENT.test(name);
    return inQuery || text.endsWith('/') || isBeside || isUnlikeAWord || looksLikeFile(name) ? name : undefined;
  }
}
