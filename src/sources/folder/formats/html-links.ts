import { Tokenizer } from 'htmlparser2';

export interface Link {
  /** `a`, `link` or `base`. */
  tag: string;
  href: string;
  rel: string;
  /** Bytes outside ASCII are percent escapes, here too. */
  text: string;
}

const TAGS = /^(?:a|link|base)$/;
const LONGEST = { href: 16_384, text: 1_024 };
/** The tokenizer may point this far back into earlier pieces. Only a name or an entity of absurd length lies further. */
const KEPT_LENGTH = 16_384;

/** Finds the links of an HTML page while it arrives. It builds no tree, so nesting costs nothing. */
export class LinkScanner {
  readonly #onLink: (link: Link) => void;
  readonly #tokenizer: Tokenizer;
  #text = '';
  /** How much of the page lies before `#text`. */
  #passed = 0;
  /** The tag that is being read, and the `a` whose text is. */
  #tag: Partial<Link> | undefined;
  #open: Link | undefined;
  #isInScript = false;
  #attribute: 'href' | 'rel' | undefined;

  /** `onProse` gets the text outside links and scripts, with a space for each tag. */
  constructor(onLink: (link: Link) => void, onProse: (text: string) => void = () => {}) {
    this.#onLink = onLink;
    const ignore = (): void => {};
    const nameAt = (start: number, end: number): string =>
      end - start > 6 ? '' : this.#slice(start, end).toLowerCase();
    this.#tokenizer = new Tokenizer(
      { decodeEntities: true },
      {
        onopentagname: (start, end) => {
          const tag = nameAt(start, end);
          this.#isInScript = tag === 'script' || tag === 'style';
          onProse(' ');
          this.#tag = TAGS.test(tag) ? { tag } : undefined;
        },
        onattribname: (start, end) => {
          const name = this.#tag && nameAt(start, end);
          this.#attribute = (name === 'href' || name === 'rel') && !(name in this.#tag!) ? name : undefined;
          if (this.#attribute) this.#tag![this.#attribute] = '';
        },
        onattribdata: (start, end) => this.#attribute && this.#addToValue(this.#slice(start, end)),
        onattribentity: (code) => this.#attribute && this.#addToValue(String.fromCodePoint(code)),
        onopentagend: () => this.#endTag(),
        onselfclosingtag: () => this.#endTag(),
        onclosetag: (start, end) => {
          this.#isInScript = false;
          if (!this.#open) onProse(' ');
          else if (nameAt(start, end) === 'a') this.#endLink();
        },
        ontext: (start, end) => {
          if (this.#open) this.#addToText(this.#slice(start, end));
          else if (!this.#isInScript) onProse(this.#slice(start, end));
        },
        ontextentity: (code) => this.#open && this.#addToText(String.fromCodePoint(code)),
        onend: () => (onProse(' '), this.#endLink()),
        onattribend: ignore,
        oncdata: ignore,
        oncomment: ignore,
        ondeclaration: ignore,
        onprocessinginstruction: ignore,
      },
    );
  }

  write(bytes: Buffer): void {
    // Bytes outside ASCII go back to the server as they came, whatever the page's encoding.
    const piece = bytes.toString('latin1').replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
    const dropped = Math.max(0, this.#text.length - KEPT_LENGTH);
    this.#passed += dropped;
    this.#text = this.#text.slice(dropped) + piece;
    this.#tokenizer.write(piece);
  }

  end(): void {
    this.#tokenizer.end();
  }

  #slice(start: number, end: number): string {
    return this.#text.slice(Math.max(0, start - this.#passed), end - this.#passed);
  }

  #addToValue(more: string): void {
    const [tag, name] = [this.#tag!, this.#attribute!];
    tag[name] = (tag[name]! + more).slice(0, LONGEST.href);
  }

  #addToText(more: string): void {
    this.#open!.text = (this.#open!.text + more).slice(0, LONGEST.text);
  }

  #endTag(): void {
    const { tag, href, rel = '' } = this.#tag ?? {};
    this.#tag = undefined;
    if (tag === 'a') this.#endLink();
    if (!href) return;
    const link = { tag: tag!, href: href.trim(), rel, text: '' };
    if (tag === 'a') this.#open = link;
    else this.#onLink(link);
  }

  #endLink(): void {
    const link = this.#open;
    this.#open = undefined;
    if (link) this.#onLink(Object.assign(link, { text: link.text.trim() }));
  }
}
