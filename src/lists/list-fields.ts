import { invalidInput } from '../common/errors.js';
import { decodePath } from '../common/paths.js';
import { maskUrl } from '../common/text.js';
import { HEX_DIGITS, parseChecksum, type Pieces } from '../store/checksum.js';
import { STARTS_AS_URL } from './address.js';
import type { DownloadJob } from './job.js';

const NAMED_FIELDS = [
  'url',
  'mirrors',
  'out',
  'dir',
  'header',
  'checksum',
  'exactsize',
  'piecehashes',
  'listedas',
] as const;

/** What an option, a JSON key or a column can say. */
export type Field = (typeof NAMED_FIELDS)[number] | keyof typeof HEX_DIGITS;

const FIELDS: ReadonlyMap<string, Field> = new Map([
  ...NAMED_FIELDS.map((field) => [field, field] as const),
  ...Object.keys(HEX_DIGITS).flatMap((name) => [name, `${name}sum`].map((key) => [key, name as Field] as const)),
  ['urls', 'url'],
  ['uri', 'url'],
  ['mirror', 'mirrors'],
  ['filename', 'out'],
  ['headers', 'header'],
]);

const SECOND_URL = /(?:\s|^[^?]*[,;|])["']?https?:\/\//i;
const HEADER = /^([\w!#$%&'*+.^`|~-]+)\s*:\s*(\P{Cc}*)$/u;

/** A name without what differs among its spellings: `SHA-256`, `File Name`, `URL `. */
export function plainName(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_-]/g, '');
}

export function fieldNamed(name: string): Field | undefined {
  return FIELDS.get(name) ?? FIELDS.get(plainName(name));
}

export const ALGORITHM_OF_LENGTH: ReadonlyMap<number, string> = new Map(
  Object.entries(HEX_DIGITS).map(([name, digits]) => [digits, name]),
);

function readUrl(text: string): string {
  if (!STARTS_AS_URL.test(text)) {
    // Only the first word is shown, since the rest may be a secret that lost its way.
    const shown = maskUrl(text).replace(/\s.*/s, ' …').slice(0, 80);
    throw invalidInput(`"${shown}" is not a URL. Start it with https://, or give --base URL for relative paths.`);
  }
  const url = /^["'<]/.test(text)
    ? text
        .slice(1)
        .replace(/["'>]$/, '')
        .trim()
    : text;
  if (SECOND_URL.test(url)) {
    throw invalidInput('it holds several URLs. Give each file a line, and put a TAB between mirrors of one file.');
  }
  if (/\p{Cc}/u.test(url)) throw invalidInput('its URL holds a control character.');
  return url;
}

function readChecksum(field: Field, value: string): string {
  const isBare = !/[=:]/.test(value);
  const named = field === 'checksum' ? ALGORITHM_OF_LENGTH.get(value.length) : field;
  const { algorithm, hex } = parseChecksum(isBare && named ? `${named}=${value}` : value);
  return `${algorithm}=${hex}`;
}

/** The value of `piece-hashes`, which may take several lines: `ALGORITHM LENGTH HEX…`. */
function readPieces(value: string, earlier: Pieces | undefined): Pieces {
  const [name, lengthText = '', ...hashes] = value.split(/\s+/);
  const sums = hashes.map((hex) => parseChecksum(`${name}=${hex}`));
  const algorithm = sums[0]?.algorithm as Pieces['algorithm'] | undefined;
  const length = Number(lengthText);
  const isAlike = !earlier || (earlier.algorithm === algorithm && earlier.length === length);
  if (!algorithm || !/^[1-9]\d{0,14}$/.test(lengthText) || !isAlike)
    throw invalidInput('piece-hashes is written "sha1 LENGTH HEX HEX …", with one algorithm and length for a file.');
  return { algorithm, length, digests: (earlier?.digests ?? []).concat(sums.map(({ hex }) => hex)) };
}

/** Puts a trimmed value into a job, whose first URL is its `url`. Throws the cause if the value is bad. */
export function setField(job: DownloadJob, field: Field, value: string): void {
  if (field === 'url' && job.url === '') {
    job.url = readUrl(value);
  } else if (field === 'url' || field === 'mirrors') {
    job.mirrors = [...(job.mirrors ?? []), ...value.split(/[\s|;,]+(?=https?:\/\/)/i).map(readUrl)];
  } else if (field === 'out' || field === 'dir') {
    if ((job[field] ?? value) !== value) throw invalidInput(`the file has two values for ${field}. Remove one.`);
    job[field] = value;
  } else if (field === 'exactsize') {
    if (!/^\d{1,15}$/.test(value)) throw invalidInput('exact-size is a number of bytes.');
    job.exactSize = Number(value);
  } else if (field === 'piecehashes') {
    job.pieces = readPieces(value, job.pieces);
  } else if (field === 'listedas') {
    job.listedAs = decodePath(value).replace(/^\//, '');
  } else if (field === 'header') {
    const [, name, text = ''] = HEADER.exec(value) ?? [];
    if (name === undefined) throw invalidInput('a header is written "Name: value".');
    const earlier = job.headers && Object.hasOwn(job.headers, name) ? job.headers[name] : undefined;
    const joint = name.toLowerCase() === 'cookie' ? '; ' : ', ';
    job.headers = { ...job.headers, [name]: earlier === undefined ? text : earlier + joint + text };
  } else {
    // Of several checksums, the longest is the strongest.
    const checksum = readChecksum(field, value);
    if (checksum.length > (job.checksum?.length ?? 0)) job.checksum = checksum;
    else if (checksum.length === job.checksum?.length && checksum !== job.checksum) {
      throw invalidInput('the file has two different checksums. Remove one.');
    }
  }
}
