import { decodePath } from '../../../common/paths.js';
import type { FolderContent } from '../content.js';
import { folderOf, isFolderPage, namesBelow, namesIn, withoutQuery, withSlash } from '../href.js';
import type { Page } from './format.js';
import type { Link } from './html-links.js';
import { hasPageQuery, isPageNumber, queryOf, saysNext } from './paging.js';

const EXTENSION = /\.(?:7z|[a-z][a-z\d]{0,11})$/i;
/** Those of pages, of what pages are made of, and of sites. */
const NO_CONTENT = /\.(?:[sxp]?html?|php\d?|aspx?|jsp|cgi|do|css|js|ico|rss|atom|git|com|org|net|io)$/i;

const looksLikeContent = (name: string): boolean => EXTENSION.test(name) && !NO_CONTENT.test(name);
const lastNameIn = (path: string): string => path.split('/').findLast(Boolean) ?? '';

/** The name by which a script is asked for a file, or for what the link shows. */
function nameInQuery(url: URL, shown: string): string | undefined {
  const values = queryOf(url).map((part) => decodePath(part.replace(/^[^=]*=/, '').replaceAll('+', ' ')));
  return values.map(lastNameIn).find((name) => looksLikeContent(name) || (/\w/.test(name) && name === shown));
}

/** Sorts the links of a page into entries, further pages, and what looks like content but cannot be followed. */
export class LinkSorter {
  readonly #page: Page;
  readonly #found: FolderContent;
  readonly #isOfServer: boolean;
  /** Where a `<base>` has put the entries. */
  otherFolder: URL | undefined;

  /** `isOfServer`: the page is of a generator that links only to the folder's own entries, and to folders with a slash. */
  constructor(page: Page, found: FolderContent, isOfServer: boolean) {
    this.#page = page;
    this.#found = found;
    this.#isOfServer = isOfServer;
  }

  /** Returns the name of the entry, for a link to what lies directly in the folder. */
  sort(url: URL, link: Link): string | undefined {
    const text = decodePath(link.text);
    const shown = lastNameIn(text);
    const isFolder = isFolderPage(url) && !this.#isStoredBeside(url, shown);
    const target = isFolder ? folderOf(url) : url;
    const inside = namesBelow(this.#page.folder, target);
    const names = inside ?? (this.otherFolder && namesBelow(this.otherFolder, target));
    const name = names?.at(-1);
    if (name !== shown && this.#leadsToPage(url, link, names)) return (this.addPage(url), undefined);
    const isScript =
      name !== undefined && !isFolder && name !== shown && !looksLikeContent(name) && nameInQuery(url, shown);
    if (name === undefined || isScript) return (this.#noteStray(url, text), undefined);

    const isUnsure = !this.#isOfServer && !EXTENSION.test(name);
    const hasUsualUrl = inside && (!isFolder || target.pathname === url.pathname);
    this.#found.addLinked({
      names: names!,
      kind: isFolder || text.endsWith('/') ? 'folder' : isUnsure ? 'unsure' : 'file',
      url: hasUsualUrl ? undefined : isFolder ? url : withoutQuery(url),
    });
    return names!.length === 1 ? name : undefined;
  }

  addPage(url: URL): void {
    this.#found.addPage(url, queryOf(url, true).join() === queryOf(this.#page.url, true).join());
  }

  /** An `index.html` that a page shows under its name is one of the files. */
  #isStoredBeside(url: URL, shown: string): boolean {
    const { url: own, folder } = this.#page;
    return url.pathname !== own.pathname && url.pathname === folder.pathname + shown && !url.pathname.endsWith('/');
  }

  #leadsToPage(url: URL, link: Link, names: readonly string[] | undefined): boolean {
    if (names?.length === 0 && hasPageQuery(url)) return true;
    // Beside the folder, the next thing may be another folder.
    const isOtherFolder = url.origin === this.#page.url.origin && isFolderPage(url) && !hasPageQuery(url);
    if (!names) return !isOtherFolder && saysNext(link) && /\bnext\b/i.test(`${link.rel} ${link.text}`);
    return saysNext(link) || isPageNumber(url, link);
  }

  #noteStray(url: URL, text: string): void {
    const { folder } = this.#page;
    const shown = lastNameIn(text);
    const inQuery = nameInQuery(url, shown);
    const name = inQuery ?? namesIn(url).at(-1);
    const isByPath = !inQuery || folderOf(url).pathname !== withSlash(url).pathname;
    const isWayUp = namesBelow(folderOf(url), folder) && (isByPath || namesIn(folder).includes(name!));
    if (name === undefined || isWayUp) return;
    const isRow = shown === name;
    const isContent = looksLikeContent(name) ? isRow || !this.#isOfServer : isRow && (!!inQuery || text.endsWith('/'));
    if (isContent) this.#found.addStray(name, url, this.#isOfServer);
  }
}
