import { setMaxListeners } from 'node:events';
import { asBlockhaulError } from '../../common/errors.js';
import { joinPath } from '../../common/paths.js';
import { maskUrl } from '../../common/text.js';
import type { EngineCore } from '../../engine/core.js';
import { incomplete, type Endpoint, type FileEntry } from '../../engine/source.js';
import type { PageReply, PageRequest } from '../api-client.js';
import { withRetries } from '../retries.js';
import { PAGE_NAME, readsAsNotice } from '../web/pages.js';
import { FolderContent, NO_INDEX } from './content.js';
import { folderOf, isFolderPage, namesBelow, withSlash } from './href.js';
import { IndexPage } from './index-page.js';
import { isStoredPage, looksLikeIndex } from './name.js';
import { refused, type FolderSite } from './site.js';
import { needsEvidence, type OnChild, type Reading } from './walk.js';

const A_FILE: FileEntry = { kind: 'file', path: '' };
const OWN_PAGE = 'index.html';
const TEXT = /^text\/|json|xml/i;
/** After this many files in a row, a name with their extension is taken for a file too. */
const FILES_TO_TRUST_EXTENSION = 8;
const PROBES_AT_ONCE = 32;

interface Answer extends PageReply {
  endpoint: Endpoint;
  found: FolderContent;
  page: IndexPage | undefined;
}

interface Asking {
  found: FolderContent;
  /** Where its entries belong, if not in the folder that its URL names. */
  folder?: URL;
  isVouchedFor?: boolean;
  mayDefer?: boolean;
  mayFollow?: (to: URL) => boolean;
  onIndex?: (url: URL) => void;
}

const titleOf = ({ beginning }: IndexPage): string | undefined =>
  /<title>([^<]*)/i.exec(beginning)?.[1]?.replace(/\d+/g, '');
const isAbsent = ({ response }: Answer): boolean => [403, 404, 410].includes(response.head.status);

/** One attempt to read a folder by its index pages. */
export class IndexFolder {
  readonly #core: EngineCore;
  readonly #site: FolderSite;
  readonly #path: string;
  readonly #signal: AbortSignal;
  readonly #found: FolderContent;

  constructor(core: EngineCore, site: FolderSite, path: string, signal: AbortSignal, onChild: OnChild) {
    this.#core = core;
    this.#site = site;
    this.#path = path;
    this.#signal = signal;
    this.#found = new FolderContent(site, path, onChild);
  }

  /** `doubt` is thrown in place of the finding that the folder has no index. */
  async read(doubt: Error | undefined): Promise<Reading> {
    const [site, path, found] = [this.#site, this.#path, this.#found];
    if (path === '' && isStoredPage(site.given))
      return this.#withoutIndex(await this.#ask(site.written, { found: this.#scratch() }), doubt);
    const known = site.linksInto.get(path);
    const first = known?.isLinked === false ? undefined : await this.#firstPage();
    let completeness = first?.page?.completeness;
    if (completeness) {
      await this.#readOtherPages(first!);
      if (found.pages.hasSeveral)
        completeness = incomplete('its index has several pages, between which an entry may move');
    } else if (known && (!first?.response.verdict || isAbsent(first))) {
      for (const link of known.links) found.addLinked(link);
      completeness = incomplete('only a page above it names what is in it');
    } else return this.#withoutIndex(first!, doubt);
    await this.#askAboutUnsure();
    found.finish();
    site.linksInto.delete(path);
    return site.asFolder(path, completeness);
  }

  async #firstPage(): Promise<Answer> {
    const [site, path] = [this.#site, this.#path];
    const asking: Asking = {
      found: this.#found,
      isVouchedFor: site.pageOf(path) !== undefined,
      onIndex: (url) => site.arrive(path, url),
    };
    const address = site.addressOf(path);
    const first = await this.#ask(address, { ...asking, mayDefer: true });
    const { betterForm } = first.page ?? {};
    // Not every server adds the slash that a folder's URL lacks, or serves the page that lies in it.
    const folder = site.folderAt(path);
    const others =
      !isAbsent(first) || site.linksInto.has(path)
        ? []
        : [
            folder,
            ...(folder.pathname.includes('/catalog/') ? ['catalog.xml'] : [OWN_PAGE]).map(
              (name) => new URL(name, folder),
            ),
          ];
    for (const other of betterForm ? [betterForm] : others.filter(({ href }) => href !== first.endpoint.url.href)) {
      const answer = await this.#ask(other, { ...asking, mayFollow: (to) => site.mayBeAt(path, to) });
      if (answer.page?.completeness) return answer;
    }
    return betterForm ? this.#ask(address, asking) : first;
  }

  async #readOtherPages({ url: firstUrl, page: first }: Answer): Promise<void> {
    const found = this.#found;
    const asking = { found, folder: folderOf(firstUrl), isVouchedFor: true };
    for (let url = found.pages.next(firstUrl, true); url;) {
      const [asked, before] = [url, found.count];
      const onIndex = (at: URL): void => {
        if (at.origin !== asked.origin || at.pathname !== asked.pathname) this.#site.arrive(this.#path, at);
      };
      const { response, page } = await this.#askWithRetries(url, { ...asking, onIndex });
      // A page may repeat others, or come after the last entry.
      const isIndex =
        page && (page.completeness || (titleOf(page) === titleOf(first!) && !readsAsNotice(page.beginning)));
      const why = response.verdict?.failure.message ?? (isIndex ? undefined : 'it is no index');
      if (why) found.fail(`a page of its index, ${maskUrl(url)}, cannot be read: ${why}`);
      url = found.pages.next(url, found.count > before);
    }
  }

  async #askAboutUnsure(): Promise<void> {
    const [{ filesByExtension }, found] = [this.#site, this.#found];
    const settle = async (name: string): Promise<void> => {
      const extension = /(?<=.)\.\d*[a-z][a-z\d]*$/i.exec(name)?.[0] ?? '';
      const isTrusted = extension !== '' && filesByExtension.get(extension)! >= FILES_TO_TRUST_EXTENSION;
      const page = isTrusted ? undefined : await this.#pageOfFolder(name);
      filesByExtension.set(extension, page ? -Infinity : (filesByExtension.get(extension) ?? 0) + 1);
      if (page) found.addAt('folder', name, page);
      else found.add({ kind: 'file', path: name });
    };
    const names = [...found.unsure];
    if (names.length > 0) setMaxListeners(0, this.#signal);
    for (let at = 0; at < names.length; at += PROBES_AT_ONCE)
      await Promise.all(names.slice(at, at + PROBES_AT_ONCE).map(settle));
  }

  /** Undefined for a file, and for a name that the server fails at, which then fails as a file. */
  async #pageOfFolder(name: string): Promise<URL | undefined> {
    const url = new URL(this.#site.urlOf(joinPath(this.#path, name)));
    const folder = withSlash(url);
    const look = (at: URL): Promise<Answer> =>
      this.#askWithRetries(at, { found: this.#scratch(), isVouchedFor: true, mayFollow: (to) => to.href === at.href });
    try {
      const answer = await look(url);
      if (answer.page?.completeness && answer.found.hasOwnEntries) return url;
      if (isFolderPage(answer.url)) return namesBelow(folder, folderOf(answer.url))?.length === 0 ? folder : undefined;
      return answer.response.head.status === 404 && (await look(folder)).page?.completeness ? folder : undefined;
    } catch (error) {
      if (asBlockhaulError(error).status === undefined) throw error;
      return undefined;
    }
  }

  #withoutIndex(answer: Answer, doubt: Error | undefined): Reading {
    const { endpoint, response, url, page } = answer;
    const { verdict, content } = response;
    const [site, path, found] = [this.#site, this.#path, this.#found];
    if (verdict) throw doubt && isAbsent(answer) ? doubt : site.refusal(endpoint, verdict);
    const { isPage, isAttachment, lastModified, type = '' } = content!;
    const isNamedAsFolder = path !== '' || [site.given, url].some((each) => isFolderPage(each) && !isStoredPage(each));
    const isStored = lastModified !== undefined || PAGE_NAME.test(site.given.pathname);
    const isFile = isAttachment || (isNamedAsFolder ? !isPage && !TEXT.test(type) : !isPage || isStored);
    if (path === '' && isFile) return isPage && !isAttachment ? this.#storedPage(url, page!.beginning) : A_FILE;
    if (doubt) throw doubt;
    site.arrive(path, url);
    if (!isNamedAsFolder) throw refused(`${NO_INDEX}. To save that page, leave out -r`);
    if (!isPage) throw refused('its index is in no known format. To save it as it is, leave out -r');
    if (lastModified === undefined) throw refused(NO_INDEX);
    site.place('file', joinPath(path, OWN_PAGE), url);
    found.add({ kind: 'file', path: OWN_PAGE });
    found.fail(NO_INDEX);
    found.finish();
    return site.asFolder(path, incomplete(NO_INDEX));
  }

  #storedPage(url: URL, beginning: string): Reading {
    const site = this.#site;
    if (isStoredPage(url) && looksLikeIndex(folderOf(url), beginning))
      throw refused(
        `it is the index of a folder. For its files, give ${maskUrl(folderOf(url))}; for the page, leave out -r`,
      );
    site.options.onWarning?.(`${maskUrl(site.given)} is a web page and no folder, so its links are not followed.`);
    return A_FILE;
  }

  /** For a page that is only looked at. */
  #scratch(): FolderContent {
    return new FolderContent(
      { origin: this.#site.origin, linksInto: new Map(), place: () => 'placed' },
      this.#path,
      () => {},
    );
  }

  /** For a page after the first, so that its faults do not make all the others be read again. */
  #askWithRetries(url: URL, asking: Asking): Promise<Answer> {
    const errand = { route: this.#site.endpointOf(url).route, label: maskUrl(url), takesPlace: false };
    return withRetries(this.#core, errand, this.#signal, async () => {
      const answer = await this.#ask(url, asking);
      const { verdict } = answer.response;
      if (verdict?.failure.retryable) throw this.#site.refusal(answer.endpoint, verdict);
      return answer;
    });
  }

  /** It follows redirects as a download does, since a sign-in may lead through other sites. */
  async #ask(address: string | URL, asking: Asking): Promise<Answer> {
    const { found, folder, isVouchedFor = false, mayDefer = false, mayFollow = () => true, onIndex } = asking;
    const { options, client } = this.#site;
    const endpoint = this.#site.endpointOf(address);
    let page: IndexPage | undefined;
    const readerFor: PageRequest['readerFor'] = ({ content, head }, url) => {
      if (
        !content ||
        content.isAttachment ||
        !(content.isPage || (isFolderPage(url) && TEXT.test(content.type ?? 'text/')))
      )
        return undefined;
      const facts = {
        url,
        folder: folder ?? folderOf(url),
        content,
        links: head.headers.get('link') ?? '',
        isVouchedFor,
        isRoot: this.#path === '',
        needsEvidence: needsEvidence(options),
      };
      return (page = new IndexPage(facts, found, mayDefer, () => onIndex?.(url)));
    };
    const reply = await client.request(endpoint, { takesPlaces: true, mayFollow, readerFor }, this.#signal);
    return { ...reply, endpoint, found, page };
  }
}
