import { BlockhaulError } from '../../common/errors.js';
import type { ListedEntry } from '../../engine/source.js';
import type { Content } from '../../plan/version.js';
import type { BodyReader } from '../api-client.js';
import { childIn } from './href.js';
import { LinkScanner } from './html-index.js';
import { INDEX_BEGINNING_BYTES, looksLikeIndex } from './name.js';

export function withSlash(url: URL): URL {
  const folder = new URL(url);
  if (!folder.pathname.endsWith('/')) folder.pathname += '/';
  return folder;
}

/** Reads an HTML page, and passes on its links if it is the index of a folder. */
export class IndexPage implements BodyReader {
  readonly #url: URL;
  readonly #isStored: boolean;
  readonly #scanner: LinkScanner;
  #beginning: Buffer | undefined = Buffer.alloc(0);
  #hasIndexTitle = false;
  #hasChildren = false;
  #isScanned = false;

  constructor(url: URL, content: Content, onChild: (child: ListedEntry) => void) {
    if (content.encoding !== undefined && content.encoding !== 'identity') {
      throw new BlockhaulError('REFUSED', 'its index came compressed. Leave out any Accept-Encoding header');
    }
    const folder = withSlash(url);
    this.#url = url;
    // Servers date the files that they serve, and mostly not the pages that they make.
    this.#isStored = content.lastModified !== undefined;
    this.#scanner = new LinkScanner((href) => {
      const child = childIn(folder, href);
      if (!child) return;
      this.#hasChildren = true;
      onChild(child);
    });
  }

  /** An unknown page without entries is not taken for an empty folder: it may be a notice or a login form. */
  get isIndex(): boolean {
    return this.#isScanned && (this.#hasIndexTitle || this.#hasChildren);
  }

  write(bytes: Buffer): boolean {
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
