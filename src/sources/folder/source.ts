import { joinPath } from '../../common/paths.js';
import { maskUrl } from '../../common/text.js';
import type { EngineCore } from '../../engine/core.js';
import type { Completeness, Endpoint, FileEntry, ListedEntry, Listing, Source } from '../../engine/source.js';
import { cannot } from '../retries.js';
import { AbsenceCheck } from './absence.js';
import { DavFolders } from './dav-folder.js';
import { IndexFolder } from './index-folder.js';
import { FolderSite } from './site.js';
import { readWithRetries, Walker, type FolderReader, type OnChild, type Reading, type WalkOptions } from './walk.js';

/** A folder on a web server, listed by WebDAV where the server has it, and else by its index pages. */
class WebFolder implements Listing, FolderReader {
  readonly #core: EngineCore;
  readonly #site: FolderSite;
  readonly #dav: DavFolders;
  readonly #walker: Walker;
  readonly #absence: AbsenceCheck;

  constructor(core: EngineCore, source: Source, url: string, options: WalkOptions) {
    const site = (this.#site = new FolderSite(core, source, url, options));
    this.#core = core;
    this.#dav = new DavFolders(site);
    this.#walker = new Walker(this, options);
    this.#absence = new AbsenceCheck(core, site.client, (path) => site.endpointOf(site.urlOf(path)));
  }

  get concurrency(): number {
    return this.#site.client.concurrency;
  }

  async *entries(depth: number, signal: AbortSignal): AsyncGenerator<ListedEntry[]> {
    try {
      yield* this.#walker.entries(depth, signal);
    } finally {
      this.close();
    }
  }

  completenessOf(folder: string): Completeness {
    return this.#walker.completenessOf(folder);
  }

  async stat(path: string, signal: AbortSignal): Promise<ListedEntry> {
    if (path === '') for await (const [root] of this.entries(0, signal)) return root!;
    // An index tells nothing of versions. All that can be learned is whether the server is still there.
    await this.reach(signal).catch((error: unknown) => Promise.reject(cannot('list', this.labelOf(''), error)));
    return { kind: 'file', path };
  }

  labelOf(path: string): string {
    return maskUrl(this.urlOf(path));
  }

  urlOf(path: string): string {
    return this.#site.urlOf(path);
  }

  locate(entry: FileEntry): Endpoint {
    return this.#site.endpointOf(this.urlOf(entry.path), entry.path === '' ? undefined : entry);
  }

  close(): void {
    this.#site.client.rest();
  }

  reach(signal: AbortSignal): Promise<unknown> {
    const site = this.#site;
    return site.client.request(
      site.endpointOf(site.written),
      { mayFollow: () => false, readerFor: () => undefined },
      signal,
    );
  }

  read(path: string, signal: AbortSignal, onChild: OnChild): Promise<Reading> {
    const [core, site] = [this.#core, this.#site];
    const errand = { reader: this, path, route: site.endpointOf(site.addressOf(path)).route, takesPlace: false };
    return readWithRetries(core, errand, signal, async (stop) => {
      const found = path === '' || this.#dav.isDav ? await this.#dav.read(path, stop, onChild) : undefined;
      if (found && found.kind !== 'no-dav') return found;
      const reading = await new IndexFolder(core, site, path, stop, onChild).read(found?.doubt);
      return reading.kind === 'folder'
        ? { kind: 'folder', completeness: this.#withCheck(path, reading.completeness) }
        : reading;
    });
  }

  #withCheck(folder: string, completeness: Completeness): Completeness {
    if (!completeness.isComplete) return completeness;
    const stillHas = async (name: string, isFolder: boolean, signal: AbortSignal): Promise<string | undefined> => {
      const path = joinPath(folder, name);
      // A folder in which `include` has found nothing has an index of its own to go by.
      return isFolder && this.#walker.hasListed(path) ? undefined : this.#absence.stillHas(path, isFolder, signal);
    };
    return { ...completeness, stillHas };
  }
}

/** Lists a web URL that was given with `-r`. It sends no request yet. */
export async function openFolder(core: EngineCore, url: string, options: WalkOptions): Promise<Listing> {
  return new WebFolder(core, await core.sources.for(url), url, options);
}
