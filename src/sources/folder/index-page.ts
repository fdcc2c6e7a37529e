import { KiB } from '../../common/units.js';
import type { Completeness } from '../../engine/source.js';
import type { BodyReader } from '../api-client.js';
import { nextInLinkHeader } from '../link-header.js';
import type { FolderContent } from './content.js';
import type { IndexReader, Page } from './formats/format.js';
import { FORMATS } from './formats/index.js';
import { INDEX_BEGINNING_BYTES } from './name.js';
import { refused } from './site.js';

/** A site's own header may stand before what shows a page to be an index. */
const LONGEST_BEGINNING_BYTES = 64 * KiB;

/** Finds the format of a response by its beginning, and has that read it. */
export class IndexPage implements BodyReader {
  /** Set at the end, if it is an index. */
  completeness: Completeness | undefined;
  /** Where its format has a better form of it. It is then not read. */
  betterForm: URL | undefined;
  beginning = '';
  readonly #page: Omit<Page, 'beginning'>;
  readonly #found: FolderContent;
  readonly #mayDefer: boolean;
  readonly #onIndex: () => void;
  #held = Buffer.alloc(0);
  #reader: IndexReader | undefined;

  /** `onIndex` is called before any entry is found. */
  constructor(page: Omit<Page, 'beginning'>, found: FolderContent, mayDefer: boolean, onIndex: () => void) {
    if (page.content.encoding !== undefined)
      throw refused('its index came compressed. Leave out any Accept-Encoding header');
    this.#page = page;
    this.#found = found;
    this.#mayDefer = mayDefer;
    this.#onIndex = onIndex;
  }

  write(bytes: Buffer): boolean {
    this.#found.budget.noteBytes(bytes.length);
    if (this.#reader) return (this.#reader.write(bytes), true);
    this.#held = Buffer.concat([this.#held, bytes]);
    if (this.#held.length >= INDEX_BEGINNING_BYTES) this.#recognise();
    return this.#reader !== undefined || (!this.betterForm && this.#held.length < LONGEST_BEGINNING_BYTES);
  }

  end(): void {
    if (!this.#reader) this.#recognise();
    this.completeness = this.#reader?.end();
    const next = this.completeness && nextInLinkHeader(this.#page.links, this.#page.url.href);
    if (next) this.#found.addPage(next);
  }

  #recognise(): void {
    const page = { ...this.#page, beginning: this.#held.toString('utf8', 0, LONGEST_BEGINNING_BYTES) };
    const format = FORMATS.find((each) => each.recognises(page));
    this.beginning = page.beginning;
    if (format) this.#onIndex();
    this.betterForm = this.#mayDefer ? format?.betterForm?.(page.url) : undefined;
    if (!format || this.betterForm) return;
    this.#reader = format.open(page, this.#found);
    this.#reader.write(this.#held);
  }
}
