import { KiB } from '../common/units.js';
import { JsonArray } from './json-array.js';
import type { ListBuilder } from './list-builder.js';
import { webPageError, type ListFormat } from './list-format.js';
import { ListParser } from './list-parser.js';

const MOST_HEAD_BYTES = 64 * KiB;
const UNDECIDED = /^\s*(?:\[\s*|<[^\s>]{0,20})?$/;
const JSON_ARRAY = /^\s*\[(?:\s*[{"\]]|[ \t]*(?:[\r\n]|$))/;
const HTML = /^\s*<(?:!doctype\s+html|(?:html|head|body|meta|title|script|div|table|pre|ul|h1|p|a)[\s>])/i;
const XML = /^\s*<(?:[?!]|[\w.-]+(?::[\w.-]+)?[\s>])/;

/** Reads no further than needed to tell the format, since a pipe may be slow. `head` is what it has read. */
export async function detectFormat(
  chunks: AsyncIterator<Buffer>,
  list: ListBuilder,
): Promise<{ format: ListFormat; head: Buffer }> {
  let head = Buffer.alloc(0);
  const text = (): string => head.toString('utf8', 0, MOST_HEAD_BYTES);
  for (let next; UNDECIDED.test(text()) && head.length < MOST_HEAD_BYTES && !(next = await chunks.next()).done;) {
    head = Buffer.concat([head, next.value]);
  }
  const start = text();
  if (start.startsWith('\ufeff')) head = head.subarray(3);
  if (JSON_ARRAY.test(start)) return { format: new JsonArray(list), head };
  if (HTML.test(start)) throw webPageError(list.name);
  if (XML.test(start)) return { format: new (await import('./metalink.js')).Metalink(list), head };
  return { format: new ListParser(list), head };
}
