import { BlockhaulError } from '../../common/errors.js';
import { incomplete, type Completeness, type ListedEntry } from '../../engine/source.js';
import type { Content } from '../../plan/version.js';
import type { BodyReader } from '../api-client.js';
import { childIn, withSlash } from './href.js';
import { LinkScanner } from './html-index.js';
import type { IndexEvidence } from './index-evidence.js';
import { INDEX_BEGINNING_BYTES, looksLikeIndex } from './name.js';

/** Reads an HTML page, and passes on its links if it is the index of a folder. */
export class IndexPage implements BodyReader {
  readonly #url: URL;
  readonly #isStored: boolean;
  readonly #scanner: LinkScanner;
  readonly #evidence: IndexEvidence | undefined;
  #beginning: Buffer | undefined = Buffer.alloc(0);
  #hasIndexTitle = false;
  #hasChildren = false;
  #isScanned = false;

  constructor(url: URL, content: Content, evidence: IndexEvidence | undefined, onChild: (child: ListedEntry) => void) {
    if (content.encoding !== undefined && content.encoding !== 'identity') {
      throw new BlockhaulError('REFUSED', 'its index came compressed. Leave out any Accept-Encoding header');
    }
    const folder = withSlash(url);
    this.#url = url;
    this.#evidence = evidence;
    // Servers date the files that they serve, and mostly not the pages that they make.
    this.#isStored = content.lastModified !== undefined;
    this.#scanner = new LinkScanner((href) => {
      const child = childIn(folder, href);
      evidence?.noteLink(href, child?.path);
      if (!child) return;
      this.#hasChildren = true;
      onChild(child);
    });
  }

  /** An unknown page without entries is not taken for an empty folder: it may be a notice or a login form. */
  get isIndex(): boolean {
    return this.#isScanned && (this.#hasIndexTitle || this.#hasChildren);
  }

  /** `link` is that header of the response. */
  completeness(link: string | undefined): Completeness {
    return this.#evidence?.conclude(link) ?? incomplete('its index was not examined');
  }

  write(bytes: Buffer): boolean {
    this.#evidence?.noteBytes(bytes);
    if (!this.#beginning) this.#scanner.write(bytes);
    else if ((this.#beginning = Buffer.concat([this.#beginning, bytes])).length < INDEX_BEGINNING_BYTES) return true;
    else this.#judge(this.#beginning);
    return this.#isScanned;
  }

  end(): void {
    if (this.#beginning) this.#judge(this.#beginning);
  }

  #judge(beginning: Buffer): void {
    this.#beginning = undefined;
    this.#hasIndexTitle = looksLikeIndex(this.#url, beginning);
    const signs = [this.#hasIndexTitle, !this.#isStored, this.#url.pathname.endsWith('/')];
    this.#isScanned = signs.filter(Boolean).length >= 2;
    if (this.#isScanned) this.#scanner.write(beginning);
  }
}
