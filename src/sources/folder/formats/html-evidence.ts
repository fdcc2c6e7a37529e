import { decodePath } from '../../../common/paths.js';
import { incomplete, type Completeness } from '../../../engine/source.js';
import { namesBelow, namesIn, withSlash } from '../href.js';
import { INDEX_BEGINNING_BYTES, isCaddyIndex, lettersOf } from '../name.js';
import { BUT_FOR_DOTS, hidesDots } from '../walk.js';
import { CUT_WORDS, queryOf } from './paging.js';

/** The path in the title of nginx and Apache; Python; IIS. */
const TITLE = /<(?:title|h1)>\s*(index of|directory listing (?:for|of)|[\w.:[\]-]+ -)\s([^<]*)</i;
const END = /<\/html\s*>(?:\s|<!--(?:(?!-->)[^])*-->)*$/i;
const NEXT_LINK = /rel\s{0,9}=\s{0,9}["']?(?:next|prev)\b/i;
const NEXT_WORDS =
  />\s{0,99}(Next|More|Older|(?:[Nn]ext|[Ss]how|[Ll]oad) (?:[Pp]age|[Mm]ore|\d+))(?:&\w{1,9};|\xc2\xbb|\s){0,99}<\/(?:a|button)\b/g;
/** A mark may lie across two pieces of the page. */
const TAIL_BYTES = 1_024;
const MOST_MENTIONS = 100_000;

const isOrdering = (url: URL): boolean => queryOf(url).length === 0;

/** Decides whether a page is a server's whole index of one folder. Files are fetched from many a page that is not. */
export class HtmlEvidence {
  readonly #url: URL;
  readonly #folder: URL;
  readonly #isRoot: boolean;
  #beginning = '';
  #tail = '';
  #hasScript = false;
  #isPaged: boolean;
  #showsDots = false;
  /** The texts of links that lead to more, unless they are names in the folder. */
  readonly #nextWords = new Set<string>();
  readonly #children = new Set<string>();
  /** The names in links that are not followed, as to a file on another site or in a folder further down. */
  readonly #mentioned = new Set<string>();

  constructor(url: URL, isRoot: boolean) {
    this.#url = url;
    this.#folder = withSlash(url);
    this.#isRoot = isRoot;
    this.#isPaged = !isOrdering(url);
  }

  noteBytes(bytes: Buffer): void {
    const text = bytes.toString('latin1');
    if (this.#beginning.length < INDEX_BEGINNING_BYTES) this.#beginning += text.slice(0, INDEX_BEGINNING_BYTES);
    const recent = this.#tail + text;
    this.#isPaged ||= NEXT_LINK.test(recent) || CUT_WORDS.test(recent);
    for (const [, words] of recent.matchAll(NEXT_WORDS)) this.#nextWords.add(words!);
    this.#hasScript ||= /<script\b/i.test(recent);
    this.#tail = recent.slice(-TAIL_BYTES);
  }

  /** `child` is the name that the link is followed under, if it is. */
  noteLink(href: string, child: string | undefined): void {
    if (child !== undefined) this.#children.add(child);
    this.#showsDots ||= child?.startsWith('.') === true;
    const url = child === undefined || href.includes('?') ? URL.parse(href, this.#folder.href) : null;
    if (!url) return;
    const below = namesBelow(this.#folder, url);
    if (below) this.#isPaged ||= !isOrdering(url);
    else if (namesBelow(url, this.#folder) && url.search === '') return;
    const inQuery = [...url.searchParams.values()].map((value) => value.split('/').findLast(Boolean));
    for (const name of below ? below.slice(0, 1) : [namesIn(url).at(-1), ...inQuery])
      if (name !== undefined && this.#mentioned.size < MOST_MENTIONS) this.#mentioned.add(name);
  }

  conclude(linkHeader = ''): Completeness {
    const beginning = Buffer.from(this.#beginning, 'latin1').toString();
    const [, kind = '', title] = TITLE.exec(beginning) ?? [];
    const isCaddy = isCaddyIndex(this.#url, beginning);
    if (!isCaddy && !title?.includes('/')) return incomplete('its page is not an index of a known kind');
    if (!isCaddy && !this.#isNamedBy(title!)) return incomplete('its page is the index of another folder');
    if (!END.test(this.#tail)) return incomplete('its index does not reach its end');
    const isFull = this.#mentioned.size === MOST_MENTIONS;
    const hasNextLink = [...this.#nextWords].some((words) => !this.#children.has(words));
    if (this.#isPaged || hasNextLink || isFull || NEXT_LINK.test(linkHeader))
      return incomplete('its index may have more pages');
    if (this.#children.size === 0 && this.#hasScript && !isCaddy)
      return incomplete('its index may be filled by a script');
    const showsDots = this.#showsDots || isCaddy || /^directory listing for/i.test(kind);
    const mentioned = new Set([...this.#mentioned].filter((name) => !this.#children.has(name)));
    if (mentioned.size === 0 && !showsDots) return BUT_FOR_DOTS;
    return { isComplete: true, mayHide: hiderOf(mentioned, showsDots) };
  }

  /** A proxy may give the root another name, and a server may escape a title or not. */
  #isNamedBy(title: string): boolean {
    const last = title.split('/').findLast((name) => name.trim() !== '') ?? '';
    const own = lettersOf(namesIn(this.#folder).at(-1) ?? '').toLowerCase();
    const isOwn = [last, decodePath(last), last.replaceAll('&amp;', '&')].some(
      (name) => lettersOf(name).toLowerCase() === own,
    );
    return isOwn || (this.#isRoot && last === '');
  }
}

/** Apart from the class, so that it keeps nothing else of the page alive. */
function hiderOf(mentioned: ReadonlySet<string>, showsDots: boolean): (name: string) => string | undefined {
  return (name) => {
    if (mentioned.has(name)) return 'an index has them in links that are not followed';
    return showsDots ? undefined : hidesDots(name);
  };
}
