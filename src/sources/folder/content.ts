import { joinPath } from '../../common/paths.js';
import { maskUrl, quoted } from '../../common/text.js';
import type { ListedEntry } from '../../engine/source.js';
import { ListingBudget } from '../listing-budget.js';
import { queryOf } from './formats/paging.js';
import type { OnChild } from './walk.js';

/** What a link names. */
export interface Linked {
  /** From the folder down. */
  names: string[];
  /** `unsure`: a file, or a folder whose link lacks its slash. */
  kind: 'file' | 'folder' | 'unsure';
  /** Where it is not the one that its names lead to. */
  url: URL | undefined;
}

/** What the folders of a listing share. */
export interface Places {
  readonly origin: string;
  /** What pages further up have named in a folder, and whether they also link to the folder itself. */
  readonly linksInto: Map<string, { links: Linked[]; isLinked: boolean }>;
  /** `known`: that page has been listed under another path, as where catalogs refer to each other. */
  place(kind: 'file' | 'folder', path: string, at: URL): 'placed' | 'known' | 'name-taken';
}

const pageKey = (url: URL): string => `${url.pathname}?${queryOf(url).join('&')}`;

/** Gathers what the pages of one folder name. Files are passed on at once, and the rest when all pages are read. */
export class FolderContent {
  readonly budget = new ListingBudget();
  /** Names that have to be asked for, to tell files from folders. */
  readonly unsure = new Set<string>();
  readonly #site: Places;
  readonly #path: string;
  readonly #onChild: OnChild;
  readonly #names = new Set<string>();
  readonly #folders = new Map<string, ListedEntry>();
  /** Links to what lies further down, by their first name. */
  readonly #below = new Map<string, Linked[]>();
  readonly #strays = new Map<string, { url: URL; mayBeDecoration: boolean }>();
  readonly #pages = new Map<string, { url: URL; isSortedAlike: boolean } | 'read'>();
  readonly #failures = new Set<string>();
  #cutWords: string | undefined;
  #hasFiles = false;

  constructor(site: Places, path: string, onChild: OnChild) {
    this.#site = site;
    this.#path = path;
    this.#onChild = onChild;
  }

  /** How many different things have been named. */
  get count(): number {
    return this.budget.entries;
  }

  get isPaged(): boolean {
    return this.#pages.size > 1;
  }

  add(entry: ListedEntry): void {
    this.budget.noteEntry(entry.path);
    this.#names.add(entry.path);
    this.#hasFiles ||= entry.kind === 'file';
    if (entry.kind === 'folder') this.#folders.set(entry.path, entry);
    else this.#onChild(entry);
  }

  /** For a file, or the page of a folder, that lies anywhere on the site. */
  addAt(kind: 'file' | 'folder', name: string, url: URL): void {
    if (url.origin !== this.#site.origin) return this.addStray(name, url, false);
    const placing = this.#site.place(kind, joinPath(this.#path, name), url);
    if (placing === 'placed') this.add({ kind, path: name });
    else if (placing === 'name-taken')
      this.fail(`its index has two entries named ${quoted(name)}, of which ${maskUrl(url)} is left out`);
  }

  addLinked({ names, kind, url }: Linked): void {
    const [name = '', ...rest] = names;
    if (rest.length > 0) {
      this.budget.noteEntry(names.join('/'));
      if (!this.#below.has(name)) this.#below.set(name, []);
      this.#below.get(name)!.push({ names: rest, kind, url });
    } else if (kind === 'unsure') {
      if (url) this.#site.place('file', joinPath(this.#path, name), url);
      this.budget.noteEntry(name);
      this.unsure.add(name);
    } else if (url && !this.#names.has(name)) this.addAt(kind, name, url);
    else this.add({ kind, path: name });
  }

  /** For a link that looks like content, and cannot be followed. Beside files, one that may be decoration is passed over. */
  addStray(name: string, url: URL, mayBeDecoration: boolean): void {
    this.budget.noteEntry(name);
    this.#strays.set(name, { url, mayBeDecoration });
  }

  /** Pages that are sorted in two ways could miss an entry between them, so links that keep the order are preferred. */
  addPage(url: URL, isSortedAlike: boolean): void {
    if (url.origin !== this.#site.origin) return this.fail(`its next page is on another site, at ${maskUrl(url)}`);
    const known = this.#pages.get(pageKey(url));
    if (known === undefined || (known !== 'read' && !known.isSortedAlike))
      this.#pages.set(pageKey(url), { url, isSortedAlike });
  }

  /** The next page to read, now that this one has been. */
  pageAfter(url: URL): URL | undefined {
    this.#pages.set(pageKey(url), 'read');
    for (const page of this.#pages.values()) if (page !== 'read') return page.url;
    return undefined;
  }

  /** A page says that it shows only a part. */
  noteCutWords(words: string): void {
    this.#cutWords ??= words;
  }

  /** Something of the folder is missing. `why` is a clause. */
  fail(why: string): void {
    this.#failures.add(why);
  }

  finish(): void {
    for (const [name, links] of this.#below) {
      const isLinked = this.#folders.has(name);
      this.#site.linksInto.set(joinPath(this.#path, name), { links, isLinked });
      if (!isLinked) this.add({ kind: 'folder', path: name });
    }
    for (const folder of this.#folders.values()) this.#onChild(folder);
    for (const [name, { url, mayBeDecoration }] of this.#strays) {
      if (this.#names.has(name) || (mayBeDecoration && this.#hasFiles)) continue;
      const message = `its index links it to ${maskUrl(url)}, outside the folder. Fetch that URL, or leave it out with --exclude`;
      this.#onChild({ kind: 'error', path: name, message });
    }
    if (this.#isCut) this.fail(`its index says ${quoted(this.#cutWords!)}, and links to no next page`);
    if (this.#failures.size > 0)
      this.#onChild({ kind: 'error', path: '', message: [...this.#failures].slice(0, 3).join('; ') });
  }

  /** "Page 1 of 1" and "1-7 of 7" are whole. */
  get #isCut(): boolean {
    if (this.#cutWords === undefined || this.isPaged) return false;
    const [shown, all] = this.#cutWords.replaceAll(',', '').match(/\d+/g)?.slice(-2) ?? [];
    return shown === undefined || shown !== all;
  }
}
