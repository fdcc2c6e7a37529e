// Metalink 4 (RFC 5854) and Metalink 3, which differ mostly in where the elements lie.
import { invalidInput, messageOf } from '../common/errors.js';
import { MiB } from '../common/units.js';
import type { ConnectionLimits } from '../common/connection-limits.js';
import { HEX_DIGITS, parseChecksum, type Pieces } from '../store/checksum.js';
import type { DownloadJob } from './job.js';
import type { ListBuilder } from './list-builder.js';
import type { ListFormat } from './list-format.js';
import { below, parseXml, type XmlElement } from './xml-tree.js';

const MOST_BYTES = 64 * MiB;
/** Each source is asked for a sample before it may take part, and some files list hundreds. */
const MOST_SOURCES = 16;
const LAST = 1_000_000;
/** A document from elsewhere must not name sources that use this machine's keys. */
const USABLE_URL = /^(?:https?|ftps?):\/\/\S/i;
const LEAVES_FOLDER = /^(?:[\\/]|[a-z]:[\\/])|(?:^|[\\/])\.\.(?:[\\/]|$)/i;

interface Version {
  files: string[];
  urls: string[];
  /** Where a file's hashes and pieces lie. */
  sums: string[];
  rank: { attribute: string; most: number; isHighFirst: boolean };
}

const VERSIONS: readonly Version[] = [
  { files: ['file'], urls: ['url'], sums: [], rank: { attribute: 'priority', most: 999_999, isHighFirst: false } },
  {
    files: ['files', 'file'],
    urls: ['resources', 'url'],
    sums: ['verification'],
    rank: { attribute: 'preference', most: 100, isHighFirst: true },
  },
];

const attribute = ({ attributes }: XmlElement, name: string): string | undefined => attributes[name]?.value.trim();
const wholeNumber = (text = ''): number | undefined => (/^\d{1,15}$/.test(text) ? Number(text) : undefined);

function strongest(elements: XmlElement[]): { element: XmlElement; algorithm: keyof typeof HEX_DIGITS } | undefined {
  for (const algorithm of ['sha512', 'sha384', 'sha256', 'sha1', 'md5'] as const) {
    const element = elements.find((each) => attribute(each, 'type')?.toLowerCase().replace('-', '') === algorithm);
    if (element) return { element, algorithm };
  }
  return undefined;
}

function sizeOf(file: XmlElement): number | undefined {
  const text = below(file, 'size')[0]?.text.trim();
  const size = wholeNumber(text);
  if (text !== undefined && size === undefined) throw invalidInput('its size is not a number.');
  return size;
}

function piecesOf(file: XmlElement, { sums }: Version, size: number | undefined): Pieces | undefined {
  const { element, algorithm } = strongest(below(file, ...sums, 'pieces')) ?? {};
  if (!element || !algorithm || size === 0) return undefined;
  const length = wholeNumber(attribute(element, 'length'));
  if (!length) throw invalidInput('its pieces have no length.');
  const numbered = below(element, 'hash')
    .map((hash, index) => ({ number: wholeNumber(attribute(hash, 'piece')) ?? index, text: hash.text }))
    .sort((a, b) => a.number - b.number);
  const expected = size === undefined ? Math.max(1, numbered.length) : Math.ceil(size / length);
  if (numbered.length !== expected || numbered.some(({ number }, index) => number !== index)) {
    throw invalidInput(`it needs one hash for each of ${expected} pieces, and has ${numbered.length}.`);
  }
  return { algorithm, length, digests: numbered.map(({ text }) => parseChecksum(`${algorithm}=${text}`).hex) };
}

const mostConnectionsOf = (element: XmlElement | undefined): number =>
  (element && wholeNumber(attribute(element, 'maxconnections'))) || Infinity;

/** Version 3 has a limit for all sources of a file together, and one for each. */
function limitsOf(file: XmlElement, sources: ReadonlyMap<string, XmlElement>): ConnectionLimits | undefined {
  const inAll = mostConnectionsOf(below(file, 'resources')[0]);
  const mostSources = Math.min(inAll, sources.size);
  const share = Math.floor(inAll / mostSources);
  const limits = Array.from(
    sources,
    ([url, element]) => [new URL(url).href, Math.min(share, mostConnectionsOf(element))] as const,
  );
  const set = limits.filter(([, most]) => most < Infinity);
  return set.length > 0 ? { mostSources, byUrl: Object.fromEntries(set) } : undefined;
}

/** Gives nothing before the document has proved to be whole. */
export class Metalink implements ListFormat {
  readonly #list: ListBuilder;
  readonly #chunks: Buffer[] = [];
  #bytes = 0;

  constructor(list: ListBuilder) {
    this.#list = list;
  }

  push(bytes: Buffer): void {
    this.#chunks.push(bytes);
    this.#bytes += bytes.length;
    if (this.#bytes > MOST_BYTES) {
      throw invalidInput(`${this.#list.name} is XML of more than ${MOST_BYTES / MiB} MiB, too much for a Metalink.`);
    }
  }

  end(): void {
    const list = this.#list;
    const root = parseXml(Buffer.concat(this.#chunks.splice(0)), list.name, 'metalink');
    if (VERSIONS.every(({ files }) => below(root, ...files).length === 0))
      throw invalidInput(`${list.name} is a Metalink without files. Check the address that it came from.`);
    for (const version of VERSIONS) {
      for (const file of below(root, ...version.files)) {
        list.metalinkName = attribute(file, 'name') ?? '';
        list.line = file.line;
        try {
          list.add(this.#jobOf(file, version));
        } catch (error) {
          list.rejectLine(messageOf(error));
        }
      }
    }
  }

  #jobOf(file: XmlElement, version: Version): DownloadJob {
    const out = attribute(file, 'name');
    if (!out) throw invalidInput('the file has no name.');
    if (LEAVES_FOLDER.test(out)) throw invalidInput(`the name "${out}" leads out of the download folder.`);
    const sources = this.#urlsOf(file, version);
    const [url, ...mirrors] = sources.keys();
    const connectionLimits = limitsOf(file, sources);
    if (url === undefined) throw invalidInput(`"${out}" has no HTTP or FTP URL.`);
    const exactSize = sizeOf(file);
    const pieces = piecesOf(file, version, exactSize);
    const hash = strongest(below(file, ...version.sums, 'hash'));
    const checksum = hash && `${hash.algorithm}=${parseChecksum(`${hash.algorithm}=${hash.element.text}`).hex}`;
    if (!checksum && !pieces)
      this.#list.warn('a file has no sha-512, sha-384, sha-256, sha-1 or md5 hash, so it is not verified.');
    return {
      url,
      out,
      ...(mirrors.length > 0 && { mirrors }),
      ...(checksum && { checksum }),
      ...(pieces && { pieces }),
      ...(connectionLimits && { connectionLimits }),
      ...(exactSize !== undefined && { exactSize }),
    };
  }

  /** The best first; among equals, in the order of the document. */
  #urlsOf(file: XmlElement, { urls, rank }: Version): Map<string, XmlElement> {
    const rankOf = (element: XmlElement): number => {
      const text = attribute(element, rank.attribute);
      const value = wholeNumber(text);
      if (value !== undefined && value <= rank.most) return rank.isHighFirst ? -value : value;
      if (text !== undefined) this.#list.warn(`a URL whose ${rank.attribute} is not valid is tried last.`);
      return LAST;
    };
    const ranked = below(file, ...urls)
      // In version 3, the URL of a torrent stands among the mirrors.
      .filter((element) => attribute(element, 'type') !== 'bittorrent')
      .map((element) => ({ url: element.text.trim(), rank: rankOf(element), element }))
      .filter(({ url }) => USABLE_URL.test(url) && URL.canParse(url) && !/\p{Cc}/u.test(url))
      .sort((a, b) => a.rank - b.rank);
    return new Map([...new Map(ranked.map(({ url, element }) => [url, element]))].slice(0, MOST_SOURCES));
  }
}
