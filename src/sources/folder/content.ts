import { joinPath } from '../../common/paths.js';
import { maskUrl, quoted } from '../../common/text.js';
import type { ListedEntry } from '../../engine/source.js';
import { ListingBudget } from '../listing-budget.js';
import { PageQueue } from './page-queue.js';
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

export const NO_INDEX = 'the server shows a page of its own there, and no index of the folder';

/** Gathers what the pages of one folder name. Files are passed on at once, and the rest when all pages are read. */
export class FolderContent {
  readonly budget = new ListingBudget();
  readonly pages = new PageQueue();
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
  readonly #failures = new Set<string>();
  #cut: string | undefined;
  #files = 0;

  constructor(site: Places, path: string, onChild: OnChild) {
    this.#site = site;
    this.#path = path;
    this.#onChild = onChild;
  }

  /** How many different things have been named. */
  get count(): number {
    return this.budget.entries;
  }

  get hasFiles(): boolean {
    return this.#files > 0;
  }

  /** It names something in the folder, or nothing at all, as an empty folder's index does. */
  get hasOwnEntries(): boolean {
    return this.count === 0 || this.count > this.#strays.size;
  }

  get hasStrays(): boolean {
    return this.#strays.size > 0;
  }

  add(entry: ListedEntry): void {
    this.budget.noteEntry(entry.path);
    this.#names.add(entry.path);
    if (entry.kind === 'file') this.#files++;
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

  /** For a link that looks like content, and cannot be followed. */
  addStray(name: string, url: URL, mayBeDecoration: boolean): void {
    this.budget.noteEntry(name);
    this.#strays.set(name, { url, mayBeDecoration });
  }

  addPage(url: URL): void {
    if (url.origin === this.#site.origin) this.pages.add(url);
    else this.fail(`its next page is on another site, at ${maskUrl(url)}`);
  }

  /** A page shows that it has only a part. `how` is a predicate. */
  noteCut(how: string): void {
    this.#cut ??= how;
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
    this.#reportStrays();
    if (this.#cut && !this.pages.hasSeveral) this.fail(`its index ${this.#cut}, and links to no next page`);
    if (this.#failures.size > 0)
      this.#onChild({ kind: 'error', path: '', message: [...this.#failures].slice(0, 3).join('; ') });
  }

  #reportStrays(): void {
    const strays = [...this.#strays].filter(([name]) => !this.#names.has(name));
    // A README has a few such links. A page that only looks like a server's has them in place of its files.
    const areRows = this.#names.size === 0 || strays.length > Math.max(1, this.#files);
    for (const [name, { url, mayBeDecoration }] of strays) {
      if (mayBeDecoration && !areRows) continue;
      // So that a list of failures brings it. A user's headers must not go to another origin that way.
      if (url.origin === this.#site.origin) this.#site.place('file', joinPath(this.#path, name), url);
      const message = `its index links ${quoted(name)} to ${maskUrl(url)}, outside the folder. Fetch it by itself, or leave it out with --exclude`;
      this.#onChild({ kind: 'error', path: name, message });
    }
  }
}
