import { LIMITS, tooLarge } from '../listing-budget.js';
import { queryOf } from './formats/paging.js';

/** Some sites answer any number with their last page or an empty one, and a link to the next. */
const MOST_BARREN_IN_A_ROW = 10;

const keyOf = (url: URL): string => `${url.pathname}?${queryOf(url).join('&')}`;
const orderOf = (url: URL): string => queryOf(url, true).join();

/** The pages of one folder's index that are yet to be read. */
export class PageQueue {
  readonly #known = new Set<string>();
  /** `barren` counts the pages without a new entry that have led to it. */
  readonly #waiting: { url: URL; barren: number }[] = [];
  #linked: URL[] = [];
  #barren = 0;

  get hasSeveral(): boolean {
    return this.#known.size > 1;
  }

  /** For a link on the page that is being read. */
  add(url: URL): void {
    if (this.#linked.length < LIMITS.pagesOfFolder) this.#linked.push(url);
  }

  /** The page to read after this one. */
  next(read: URL, hadNewEntries: boolean): URL | undefined {
    const barren = hadNewEntries ? 0 : this.#barren + 1;
    // Pages that are sorted in two ways could miss an entry between them, so links that keep the order go first.
    const isResorted = (url: URL): number => Number(orderOf(url) !== orderOf(read));
    this.#known.add(keyOf(read));
    for (const url of this.#linked.sort((a, b) => isResorted(a) - isResorted(b))) {
      if (barren < MOST_BARREN_IN_A_ROW && this.#known.size < this.#known.add(keyOf(url)).size)
        this.#waiting.push({ url, barren });
    }
    if (this.#known.size > LIMITS.pagesOfFolder)
      throw tooLarge(`its index has more than ${LIMITS.pagesOfFolder} pages`);
    const next = this.#waiting.shift();
    [this.#linked, this.#barren] = [[], next?.barren ?? 0];
    return next?.url;
  }
}
