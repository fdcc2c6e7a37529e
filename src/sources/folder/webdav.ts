// PROPFIND, of RFC 4918.
import { StringDecoder } from 'node:string_decoder';
import { SaxesParser } from 'saxes';
import { parseDate } from '../../common/dates.js';
import { BlockhaulError } from '../../common/errors.js';

const QUESTION =
  '<?xml version="1.0" encoding="utf-8"?><propfind xmlns="DAV:"><prop>' +
  '<resourcetype/><getcontentlength/><getlastmodified/><getetag/></prop></propfind>';
const MOST_NESTING = 32;

const RESPONSE = '/multistatus/response';
const PROP = `${RESPONSE}/propstat/prop`;

/** The same request, with its credentials and cookies, as a PROPFIND for a folder and what is directly in it. */
export function asPropfind(get: string): string {
  const head = get.slice('GET'.length, -2).replace(/^(?:depth|content-type):.*\r\n/gim, '');
  return `PROPFIND${head}Depth: 1\r\nContent-Type: application/xml\r\nContent-Length: ${QUESTION.length}\r\n\r\n${QUESTION}`;
}

export interface DavResource {
  href: string;
  isFolder: boolean;
  size?: number;
  modifiedMs?: number;
  etag?: string;
  /** The status of a resource that the server could not describe. */
  failure?: number;
}

/** Reads a 207 response while it arrives. It throws at XML that is broken or cut short. */
export class MultistatusParser {
  readonly #decoder = new StringDecoder('utf8');
  readonly #parser = new SaxesParser({ xmlns: true });
  /** The path of each open element. */
  readonly #open: string[] = [];
  #text = '';
  #resource: DavResource = { href: '', isFolder: false };

  constructor(onResource: (resource: DavResource) => void) {
    const broken = (): never => {
      throw new BlockhaulError('PROTOCOL', 'the server sent a WebDAV listing that is not well-formed');
    };
    const addText = (text: string): void => void (this.#text += text);
    this.#parser.on('error', broken);
    this.#parser.on('text', addText);
    this.#parser.on('cdata', addText);
    this.#parser.on('opentag', ({ uri, local }) => {
      const depth = this.#open.push(`${this.#open.at(-1) ?? ''}/${uri === 'DAV:' ? local : '*'}`);
      if (depth > MOST_NESTING || this.#open[0] !== '/multistatus') broken();
      this.#text = '';
    });
    this.#parser.on('closetag', () => {
      const path = this.#open.pop()!;
      if (path !== RESPONSE) return this.#note(path, this.#text.trim());
      onResource(this.#resource);
      this.#resource = { href: '', isFolder: false };
    });
  }

  write(bytes: Buffer): void {
    this.#parser.write(this.#decoder.write(bytes));
  }

  end(): void {
    this.#parser.close();
  }

  /** A property that the server lacks comes empty, so the status beside it need not be read. */
  #note(path: string, text: string): void {
    const resource = this.#resource;
    if (path === `${RESPONSE}/href`) resource.href = text;
    else if (path === `${PROP}/resourcetype/collection`) resource.isFolder = true;
    else if (path === `${PROP}/getcontentlength` && /^\d{1,15}$/.test(text)) resource.size = Number(text);
    else if (path === `${PROP}/getlastmodified` && text) resource.modifiedMs = parseDate(text);
    // Some servers leave out the quotes that the header has.
    else if (path === `${PROP}/getetag` && text) resource.etag = text.endsWith('"') ? text : `"${text}"`;
    else if (path === `${RESPONSE}/status` && / [45]\d\d\b/.test(text)) resource.failure = Number(text.split(' ')[1]);
  }
}
