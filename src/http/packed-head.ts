// A head as one string, which crosses threads several times faster than a Map. Few of its fields are read afterwards.
import type { Head, HeaderFields } from './head.js';

/** Where the status and the flags end. Each field follows as CR LF, name, colon, value: no value holds CR LF. */
const FIELDS_AT = 4;
const [KEPT_ALIVE, HTTP2] = [1, 2];

class PackedFields implements HeaderFields {
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  get(name: string): string | undefined {
    const text = this.#text;
    for (let at = FIELDS_AT; (at = text.indexOf(name, at + 1)) >= 0;) {
      const isWholeName = text[at + name.length] === ':' && text[at - 1] === '\n' && text[at - 2] === '\r';
      if (!isWholeName) continue;
      const end = text.indexOf('\r\n', at);
      return text.slice(at + name.length + 1, end < 0 ? text.length : end);
    }
    return undefined;
  }

  has(name: string): boolean {
    return this.get(name) !== undefined;
  }

  [Symbol.iterator](): MapIterator<[string, string]> {
    const lines = this.#text.split('\r\n').slice(1);
    return new Map(lines.map((line) => [line.split(':', 1)[0]!, line.slice(line.indexOf(':') + 1)])).entries();
  }
}

export function packHead({ status, headers, isKeptAlive, isHttp2 }: Head): string {
  let text = `${status}${(isKeptAlive ? KEPT_ALIVE : 0) | (isHttp2 ? HTTP2 : 0)}`;
  for (const field of headers) text += `\r\n${field[0]}:${field[1]}`;
  return text;
}

export function unpackHead(text: string): Head {
  const flags = Number(text[FIELDS_AT - 1]);
  return {
    status: Number(text.slice(0, FIELDS_AT - 1)),
    headers: new PackedFields(text),
    isKeptAlive: (flags & KEPT_ALIVE) !== 0,
    isHttp2: (flags & HTTP2) !== 0,
  };
}
