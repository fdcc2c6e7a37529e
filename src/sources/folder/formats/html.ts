import { BlockhaulError } from '../../../common/errors.js';
import { decodePath } from '../../../common/paths.js';
import { quoted } from '../../../common/text.js';
import { isWeb } from '../../../common/url.js';
import { incomplete, type Completeness } from '../../../engine/source.js';
import { PAGE_NAME, SIGN_IN_FORM } from '../../web/pages.js';
import { NO_INDEX, type FolderContent } from '../content.js';
import { folderOf, isFolderPage, namesBelow, withSlash } from '../href.js';
import { isCaddyIndex, looksLikeIndex } from '../name.js';
import type { IndexFormat, IndexReader, Page } from './format.js';
import { HtmlEvidence } from './html-evidence.js';
import { LinkScanner, type Link } from './html-links.js';
import { LinkSorter, looksLikeFile } from './link-sorter.js';
import { CUT_WORDS, isRelNext, NEXT_BUTTON, saysWhole } from './paging.js';

/** The marks of servers that end the link to a folder with a slash. */
const OF_A_SERVER = new RegExp(
  Object.values({
    nginx: /<hr><pre><a href="\.\.\/">/,
    apache: /href="\?C=[NMSD](?:;|&amp;|&)O=[AD]|"> Parent Directory<\/a><\/li>/,
    lighttpd: /<table summary="Directory Listing"/,
    iis: />\[To Parent Directory\]</,
    python: /<title>Directory listing for/,
    go: /^(?:<!doctype html>\n<meta name="viewport"[^>]*>\n)?<pre>\n(?:<a href=|<\/pre>)/,
    tree: /content="Made by 'tree'"/,
  })
    .map(({ source }) => source)
    .join('|'),
  'i',
);
/** A link that shows its own target. */
const ROW = /<a\s[^<>]{0,200}?href=["']?(?:\.\/)?([^"'<>\s?#]{1,500})["']?[^<>]{0,200}>\s{0,9}([^<>]{1,500})</gi;
/** Caddy lists no more than this by default, and does not say so. */
const MOST_OF_CADDY = 10_000;
const FAULT = /\b(?:permission|access) denied|\b(?:warning|error):|\b(?:unavailable|maintenance)\b(?!\/)/i;
const TAIL_LENGTH = 256;

const hasRowsOfContent = (beginning: string): boolean =>
  [...beginning.matchAll(ROW)].some(([, href, text]) => {
    const [target, shown] = [decodePath(href!), text!.trim()];
    return target.endsWith(shown) && (looksLikeFile(shown) || /\w\/$/.test(shown));
  });

export const isOfServer = ({ url, beginning }: Page): boolean =>
  OF_A_SERVER.test(beginning) || isCaddyIndex(url, beginning);

/** Servers date the files that they serve, and mostly not the pages that they make. A stored page needs more to show. */
export function mayBeIndex({ url, content, beginning, isVouchedFor }: Page): boolean {
  if (isVouchedFor) return true;
  if (content.lastModified === undefined) return isFolderPage(url) || !PAGE_NAME.test(url.pathname);
  return isFolderPage(url) && (looksLikeIndex(folderOf(url), beginning) || hasRowsOfContent(beginning));
}

/** What sets the pages of one generator apart. */
interface Generator {
  recognises(page: Page): boolean;
  /** A page that it recognises is an index even without entries. */
  isUnmistakable?: boolean;
  /** True if it has dealt with the link. Any other is read as on any page. */
  readLink?(url: URL, of: { page: Page; found: FolderContent; text: string }): boolean;
}

/** Reads the links of a page, and notices where it has been cut. */
class HtmlIndex implements IndexReader {
  readonly #page: Page;
  readonly #found: FolderContent;
  readonly #generator: Generator;
  readonly #scanner = new LinkScanner(
    (link) => this.#read(link),
    (text) => this.#readProse(text),
  );
  readonly #sorter: LinkSorter;
  readonly #evidence: HtmlEvidence | undefined;
  readonly #isOfServer: boolean;
  readonly #hasIndexTitle: boolean;
  readonly #countBefore: number;
  #base: URL;
  #tail = '';
  #prose = '';
  #hasPasswordField = false;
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
    if (!this.#isOfServer && NEXT_BUTTON.test(text)) this.#found.noteCut('has a button for more');
    this.#hasPasswordField ||= !this.#isOfServer && SIGN_IN_FORM.test(text);
    this.#hasEnd ||= /<\/(?:html|body)\b/i.test(text);
    this.#hasScript ||= /<script\b/i.test(text);
    this.#evidence?.noteBytes(bytes);
    this.#scanner.write(bytes);
  }

  end(): Completeness | undefined {
    const [{ url, links, beginning, content }, found] = [this.#page, this.#found];
    this.#scanner.end();
    const count = found.count - this.#countBefore;
    // An unknown page without entries is no empty folder. It may be a notice or a form, or be filled by a script.
    const isSurelyIndex =
      this.#isOfServer ||
      this.#generator.isUnmistakable ||
      (this.#hasIndexTitle && !this.#hasScript && !FAULT.test(this.#prose));
    if (count === 0 && !isSurelyIndex) return undefined;
    const isOtherPage = !this.#hasIndexTitle && !this.#sorter.hasRows && !this.#generator.readLink && !found.hasStrays;
    if (!isSurelyIndex && (isOtherPage || (this.#hasPasswordField && !found.hasFiles))) found.fail(NO_INDEX);
    if (!this.#hasEnd && content.isUnframed && /<html\b/i.test(beginning))
      throw new BlockhaulError('NETWORK', 'its index ended early');
    if (this.#isCutShort) found.fail('its index does not reach its end');
    if (count === MOST_OF_CADDY && isCaddyIndex(url, beginning))
      found.fail(`Caddy shows only ${MOST_OF_CADDY} entries of a folder, unless its file_limit is raised`);
    if (this.#generator.readLink || this.#sorter.otherFolder)
      return incomplete('its page is not an index of a known kind');
    return this.#evidence?.conclude(links) ?? incomplete('its index was not examined');
  }

  /** HTML may leave out its last tags, as Apache does after a README. Other servers do not. */
  get #isCutShort(): boolean {
    const { beginning } = this.#page;
    if (this.#hasEnd) return false;
    const endsInLink = /<[a-z][^<>]*$|<a\s[^<>]*>[^<>]+$/i.test(this.#tail);
    return (
      endsInLink || (this.#hasIndexTitle && /<html\b/i.test(beginning) && !/Parent Directory|\?C=N/.test(beginning))
    );
  }

  /** On a server's page, all but the names is of a README. */
  #readProse(text: string): void {
    if (this.#isOfServer) return;
    this.#prose = this.#prose.slice(-TAIL_LENGTH) + text;
    const words = CUT_WORDS.exec(this.#prose.replace(/\s+/g, ' '));
    // A number at the very end may go on in the next piece.
    if (words && !/\d$/.test(this.#prose) && !saysWhole(words[0])) this.#found.noteCut(`says ${quoted(words[0])}`);
  }

  #read(link: Link): void {
    if (link.tag === 'base') return this.#takeBase(link.href);
    if (link.tag === 'link' && !isRelNext(link)) return;
    const child = this.#take(link);
    this.#evidence?.noteLink(link.href, child);
  }

  /** Returns the name of the entry, for a link to what lies directly in the folder. */
  #take(link: Link): string | undefined {
    const [page, found] = [this.#page, this.#found];
    const isPlain = this.#base === page.url && page.url.href === page.folder.href && !this.#generator.readLink;
    const name = isPlain ? this.#sorter.sortPlain(link) : undefined;
    if (name !== undefined) return name;
    const url = this.#resolve(link.href);
    if (!url || !isWeb(url) || this.#generator.readLink?.(url, { page, found, text: decodePath(link.text) }))
      return undefined;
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
