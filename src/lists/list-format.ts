import { invalidInput } from '../common/errors.js';
import { KiB } from '../common/units.js';
import { JsonArray } from './json-array.js';
import type { ListBuilder } from './list-builder.js';
import { ListParser } from './list-parser.js';

/** Turns the bytes of a list, in UTF-8, into the entries of a `ListBuilder`. */
export interface ListFormat {
  push(bytes: Buffer): void;
  end(): void;
  /** Whether the latest entry is most likely whole, though a further line could still add to it. */
  readonly mayLetGo?: boolean;
}

const MOST_HEAD_BYTES = 64 * KiB;
const UNDECIDED = /^\s*(?:\[\s*|<[^\s>]{0,20})?$/;
const JSON_ARRAY = /^\s*\[(?:\s*[{"\]]|[ \t]*(?:[\r\n]|$))/;
const HTML = /^\s*<(?:!doctype\s+html|(?:html|head|body|meta|title|script|div|table|pre|ul|h1|p|a)[\s>])/i;
const XML = /^\s*<(?:[?!]|[\w.-]+(?::[\w.-]+)?[\s>])/;

export function webPageError(name: string): Error {
  return invalidInput(
    `${name} is a web page, not a list. For a folder index, use blockhaul get -r URL. For a list that the page shows, use its raw link.`,
  );
}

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
