import { SaxesParser } from 'saxes';
import { parseDate } from '../../common/dates.js';
import { BlockhaulError, protocolError } from '../../common/errors.js';
import { decodePath } from '../../common/paths.js';
import type { Page } from '../pages.js';

/** A common prefix counts as an empty object, which is what marks a folder. */
export interface S3Object {
  key: string;
  size: number;
  modifiedMs?: number | undefined;
  etag?: string | undefined;
}

/** Calls back with the text of each element as it closes, and the names from the root down to it. */
function walk(xml: string, onElement: (names: readonly string[], text: string) => void): void {
  const parser = new SaxesParser({ position: false });
  const names: string[] = [];
  let text = '';
  parser.on('opentag', ({ name }) => {
    names.push(name);
    text = '';
  });
  parser.on('text', (more) => (text += more));
  parser.on('cdata', (more) => (text += more));
  parser.on('closetag', () => {
    onElement(names, text);
    names.pop();
  });
  parser.write(xml.trimStart()).close();
}

/** The fields of an error document. Any other body has none. */
export function parseError(xml: string): Map<string, string> {
  const fields = new Map<string, string>();
  try {
    walk(xml, (names, text) => names.length === 2 && names[0] === 'Error' && fields.set(names[1]!, text));
  } catch {
    // A proxy's page, say. The status has to do.
  }
  return fields;
}

function objectOf({ Key: key, Size: size = '', LastModified: time = '', ETag: etag = '' }: Fields): S3Object {
  if (key === undefined || !/^\d{1,15}$/.test(size)) throw new Error('An object has no key or size.');
  // It goes into a header, and some stores leave out its quotes.
  const tag = /^"?([!#-~]+)"?$/.exec(etag)?.[1];
  const modifiedMs = /^\d{4}-/.test(time) ? Date.parse(time) || undefined : parseDate(time);
  return { key, size: Number(size), modifiedMs, etag: tag && `"${tag}"` };
}

type Fields = Partial<Record<string, string>>;

export interface ListPage extends Page<S3Object> {
  /** The store has said that no key follows. */
  isLast: boolean;
}

export const notAStore = (): BlockhaulError =>
  new BlockhaulError('PROTOCOL', 'the server sent no S3 listing or object. Check --endpoint-url or AWS_ENDPOINT_URL', {
    retryable: false,
  });

/** One response of either ListObjects. Its `next` is a parameter for the next request, as NAME=VALUE. */
export function parseListPage(xml: string): ListPage {
  const items: S3Object[] = [];
  const page: Fields = {};
  let fields: Fields = {};
  let root: string | undefined;
  let hasPrefixes = false;
  try {
    walk(xml, (names, text) => {
      const name = names.at(-1)!;
      if (names.length === 1) root = name;
      else if (names.length === 3) fields[name] = text;
      else if (names.length === 2) {
        if (name === 'Contents') items.push(objectOf(fields));
        else if (name === 'CommonPrefixes') items.push(objectOf({ Key: fields.Prefix, Size: '0' }));
        else page[name] = text;
        hasPrefixes ||= name === 'CommonPrefixes';
        fields = {};
      }
    });
  } catch {
    if (xml.includes('<ListBucketResult')) throw protocolError('a listing that is cut short or malformed');
  }
  const final = (what: string): BlockhaulError => new BlockhaulError('PROTOCOL', what, { retryable: false });
  if (root !== 'ListBucketResult') throw notAStore();
  const decoded = (key: string): string => (page.EncodingType === 'url' ? decodePath(key.replaceAll('+', ' ')) : key);
  for (const item of items) item.key = decoded(item.key);
  if (hasPrefixes) items.sort((a, b) => Buffer.compare(Buffer.from(a.key), Buffer.from(b.key)));
  if (page.IsTruncated?.trim() !== 'true')
    return { items, next: undefined, isLast: page.IsTruncated?.trim() === 'false' };
  const marker = page.NextMarker ? decoded(page.NextMarker) : items.at(-1)?.key;
  const next = page.NextContinuationToken
    ? `continuation-token=${page.NextContinuationToken}`
    : marker && `marker=${marker}`;
  if (!next) throw final('the store says that its listing goes on, but not where');
  return { items, next, isLast: false };
}
