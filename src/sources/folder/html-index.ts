const OPENING = /<(?:!(?=--)|(script|style|textarea|title)[\s>]|a\s)/gi;
/** The rest of a tag. A quote counts only where a value begins. */
const REST_OF_TAG = /(?:[^>=]|=\s*(?:"[^"]*"|'[^']*'|(?![\s"'])))*>/y;
const ATTRIBUTE = /([^\s=>/]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\t\n\f\r >]*)))?/g;
const ENTITY = /&(?:#(\d{1,7})|#x([\da-f]{1,6})|(amp|lt|gt|quot|apos));/gi;
const NAMED: Readonly<Record<string, string>> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };
const MOST_TAG_BYTES = 16_384;
const LONGEST_MARK = '</textarea'.length;

function decodeEntity(whole: string, decimal?: string, hex?: string, name?: string): string {
  if (name) return NAMED[name.toLowerCase()]!;
  const code = decimal ? Number(decimal) : parseInt(hex!, 16);
  return code <= 0x10ffff ? String.fromCodePoint(code) : whole;
}

function hrefIn(attributes: string): string | undefined {
  ATTRIBUTE.lastIndex = 0;
  for (let match; (match = ATTRIBUTE.exec(attributes));) {
    if (match[1]!.toLowerCase() !== 'href') continue;
    // Bytes outside ASCII go back to the server as they came, whatever the page's encoding.
    return (match[2] ?? match[3] ?? match[4] ?? '')
      .replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`)
      .replace(ENTITY, decodeEntity);
  }
  return undefined;
}

/** Finds the links of an HTML page while it arrives. Those in comments and scripts are none. */
export class LinkScanner {
  readonly #onHref: (href: string) => void;
  #rest = '';
  /** What ends the comment or the script that is being passed over. */
  #closing: RegExp | undefined;

  constructor(onHref: (href: string) => void) {
    this.#onHref = onHref;
  }

  write(bytes: Buffer): void {
    const text = this.#rest + bytes.toString('latin1');
    let at = 0;
    for (;;) {
      const pattern = this.#closing ?? OPENING;
      pattern.lastIndex = at;
      const mark = pattern.exec(text);
      if (!mark) return void (this.#rest = text.slice(Math.max(at, text.length - LONGEST_MARK)));
      at = pattern.lastIndex;
      if (this.#closing) this.#closing = undefined;
      else if (mark[0] === '<!') this.#closing = /-->/g;
      else if (mark[1]) this.#closing = new RegExp(`</${mark[1]}`, 'gi');
      else {
        REST_OF_TAG.lastIndex = 0;
        const attributes = REST_OF_TAG.exec(text.slice(at, at + MOST_TAG_BYTES))?.[0];
        if (!attributes && text.length - at < MOST_TAG_BYTES) return void (this.#rest = text.slice(mark.index));
        at += attributes?.length ?? MOST_TAG_BYTES;
        const href = attributes && hrefIn(attributes);
        if (href) this.#onHref(href);
      }
    }
  }
}
