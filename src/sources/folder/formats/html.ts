import { BlockhaulError } from '../../../common/errors.js';
import { isWeb } from '../../../common/url.js';
import { incomplete, type Completeness } from '../../../engine/source.js';
import { nextInLinkHeader } from '../../link-header.js';
import { PAGE_NAME } from '../../web/pages.js';
import type { FolderContent } from '../content.js';
import { folderOf, isFolderPage, namesBelow, usualChild, withSlash } from '../href.js';
import { isCaddyIndex, looksLikeIndex } from '../name.js';
import type { IndexFormat, IndexReader, Page } from './format.js';
import { HtmlEvidence } from './html-evidence.js';
import { LinkScanner, type Link } from './html-links.js';
import { LinkSorter } from './link-sorter.js';
import { CUT_WORDS, saysNext } from './paging.js';

/** Marks of nginx, Apache (two), lighttpd and IIS, Python and `tree`. All end the link to a folder with a slash. */
const OF_A_SERVER =
  /<hr><pre><a href="\.\.\/">|href="\?C=[NMSD](?:;|&amp;|&)O=[AD]|Parent Directory\]?<\/a>|<title>Directory listing for|content="Made by 'tree'"/i;
/** Caddy lists no more than this by default, and does not say so. */
const MOST_OF_CADDY = 10_000;
const TAIL_LENGTH = 256;

const isOfServer = ({ url, beginning }: Page): boolean => OF_A_SERVER.test(beginning) || isCaddyIndex(url, beginning);

/** Servers date the files that they serve, and mostly not the pages that they make. A stored page needs more to show. */
export function mayBeIndex({ url, content, beginning, isVouchedFor }: Page): boolean {
  if (isVouchedFor) return true;
  if (content.lastModified === undefined) return isFolderPage(url) || !PAGE_NAME.test(url.pathname);
  return isFolderPage(url) && looksLikeIndex(folderOf(url), beginning);
}

/** What sets the pages of one generator apart. */
interface Generator {
  recognises(page: Page): boolean;
  /** A page that it recognises is an index even without entries. */
  isUnmistakable?: boolean;
  /** True if it has dealt with the link. Any other is read as on any page. */
  readLink?(url: URL, of: { page: Page; found: FolderContent }): boolean;
}

/** Reads the links of a page, and notices where it has been cut. */
class HtmlIndex implements IndexReader {
  readonly #page: Page;
  readonly #found: FolderContent;
  readonly #generator: Generator;
  readonly #scanner = new LinkScanner((link) => this.#read(link));
  readonly #sorter: LinkSorter;
  readonly #evidence: HtmlEvidence | undefined;
  readonly #isOfServer: boolean;
  readonly #hasIndexTitle: boolean;
  readonly #countBefore: number;
  #base: URL;
  #tail = '';
  #cutWords: string | undefined;
  #hasEnd = false;
  #hasScript = false;

  constructor(page: Page, found: FolderContent, generator: Generator) {
    this.#page = page;
    this.#found = found;
    this.#generator = generator;
    this.#isOfServer = isOfServer(page);
    this.#sorter = new LinkSorter(page, found, this.#isOfServer);
    this.#hasIndexTitle = looksLikeIndex(page.folder, page.beginning);
    this.#countBefore = found.count;
    this.#base = page.url;
    this.#evidence = page.needsEvidence ? new HtmlEvidence(page.url, page.isRoot) : undefined;
  }

  write(bytes: Buffer): void {
    const text = this.#tail + bytes.toString('latin1');
    this.#tail = text.slice(-TAIL_LENGTH);
    this.#cutWords ??= CUT_WORDS.exec(text)?.[0];
    this.#hasEnd ||= /<\/(?:html|body)\b/i.test(text);
    this.#hasScript ||= /<script\b/i.test(text);
    this.#evidence?.noteBytes(bytes);
    this.#scanner.write(bytes);
  }

  end(): Completeness | undefined {
    const [{ url, links, beginning, content }, found] = [this.#page, this.#found];
    this.#scanner.end();
    const count = found.count - this.#countBefore;
    // An unknown page without entries is not taken for an empty folder: it may be a notice or a login form, or be filled by a script.
    if (
      count === 0 &&
      !this.#isOfServer &&
      (this.#hasScript || !this.#hasIndexTitle) &&
      !this.#generator.isUnmistakable
    )
      return undefined;
    const next = nextInLinkHeader(links, url.href);
    if (next) this.#sorter.addPage(next);
    if (!this.#hasEnd && /<html\b/i.test(beginning)) {
      if (content.isUnframed) throw new BlockhaulError('NETWORK', 'its index ended early');
      found.fail('its index does not reach its end');
    }
    if (this.#cutWords) found.noteCutWords(this.#cutWords);
    if (count === MOST_OF_CADDY && isCaddyIndex(url, beginning))
      found.fail(`Caddy shows only ${MOST_OF_CADDY} entries of a folder, unless its file_limit is raised`);
    if (this.#generator.readLink || this.#sorter.otherFolder)
      return incomplete('its page is not an index of a known kind');
    return this.#evidence?.conclude(links) ?? incomplete('its index was not examined');
  }

  #read(link: Link): void {
    if (link.tag === 'base') return this.#takeBase(link.href);
    if (link.tag === 'link' && !saysNext(link)) return;
    const child = this.#take(link);
    this.#evidence?.noteLink(link.href, child);
  }

  /** Returns the name of the entry, for a link to what lies directly in the folder. */
  #take(link: Link): string | undefined {
    const [page, found] = [this.#page, this.#found];
    const isPlain = this.#isOfServer && this.#base === page.url && page.url.href === page.folder.href;
    const usual = isPlain && !saysNext(link) ? usualChild(link.href) : undefined;
    if (usual) return (found.add(usual), usual.path);
    const url = this.#resolve(link.href);
    if (!url || !isWeb(url) || this.#generator.readLink?.(url, { page, found })) return undefined;
    return this.#sorter.sort(url, link);
  }

  #takeBase(href: string): void {
    const { url, folder } = this.#page;
    if (this.#base !== url) return;
    this.#base = URL.parse(href, url.href) ?? new URL(url);
    const other = URL.parse('.', this.#base.href);
    if (other?.origin === url.origin && !namesBelow(other, folder)) this.#sorter.otherFolder = other;
  }

  /** A server that does not add the slash to a folder's URL may write its links as if it had. */
  #resolve(href: string): URL | null {
    const { url, folder } = this.#page;
    const exact = URL.parse(href, this.#base.href);
    const lacksSlash = this.#base === url && !isFolderPage(url) && (this.#hasIndexTitle || this.#isOfServer);
    if (!exact || !lacksSlash || href.startsWith('?') || namesBelow(folder, exact)?.length) return exact;
    return URL.parse(href, withSlash(url).href);
  }
}

export function htmlFormat(generator: Generator): IndexFormat {
  return {
    recognises: (page) => page.content.isPage && generator.recognises(page),
    open: (page, found) => new HtmlIndex(page, found, generator),
  };
}

/** What a web server makes of a folder, under any title. */
export const serverPage: IndexFormat = htmlFormat({
  recognises: (page) => isOfServer(page) && (mayBeIndex(page) || isFolderPage(page.url)),
});

export const anyPage: IndexFormat = htmlFormat({ recognises: mayBeIndex });
