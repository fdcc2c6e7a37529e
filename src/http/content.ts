import { MiB } from '../common/units.js';
import { framingOf, header, parseDate, type Head } from './head.js';

/** What tells one version of a file from another. */
export interface Identity {
  size: number | undefined;
  etag: string | undefined;
  lastModified: string | undefined;
  /** The content coding, where there is one. The bytes are stored as sent. */
  encoding: string | undefined;
}

/** What the body of a successful answer holds. */
export interface Content extends Identity {
  isRange: boolean;
  start: number;
  /** The offset after the last byte, if the answer tells. */
  end: number | undefined;
}

/** A range that starts earlier than this before the one asked for is as good as ignored. */
export const MOST_SKIPPED_BYTES = 8 * MiB;

// Lenient about case, spaces, an equals sign, a missing unit or size, and a mark at the end.
const CONTENT_RANGE = /^(?:bytes?)?[\s=:]*(?:(\d+)\s*-\s*(\d+)|\*)(?:\s*\/\s*(?:(\d+)|\*)?)?\s*[;,]?$/i;

export function parseContentRange(
  text: string | undefined,
): { start: number | undefined; end: number | undefined; size: number | undefined } | undefined {
  const match = CONTENT_RANGE.exec(text?.replace(/\s\s+/g, ' ') ?? '');
  if (!match) return undefined;
  const size = match[3] === undefined ? undefined : Number(match[3]);
  if (match[1] === undefined) return { start: undefined, end: undefined, size };
  const start = Number(match[1]);
  // Some servers repeat the end that was asked for, though the file is shorter.
  const end = Math.min(Number(match[2]) + 1, size ?? Infinity);
  return start < end ? { start, end, size } : undefined;
}

/** The size of the file according to a 416. */
export function unsatisfiedSize(head: Head): number | undefined {
  return head.status === 416 ? parseContentRange(header(head, 'content-range'))?.size : undefined;
}

export function isHtml(head: Head): boolean {
  return /^text\/html/i.test(head.headers.get('content-type') ?? '');
}

/** Undefined if the answer is no success, or contradicts itself. */
export function contentOf(head: Head): Content | undefined {
  const { status } = head;
  if (status !== 200 && status !== 203 && status !== 206) return undefined;
  const framing = framingOf(head);
  const length = typeof framing === 'number' ? framing : undefined;
  const coding = header(head, 'content-encoding')?.toLowerCase();
  const content: Content = {
    size: length,
    etag: header(head, 'etag') || undefined,
    lastModified: header(head, 'last-modified') || undefined,
    encoding: coding && coding !== 'identity' ? coding : undefined,
    isRange: false,
    start: 0,
    end: length,
  };
  const written = head.headers.get('content-range');
  if (written?.includes('\n') && new Set(written.split('\n')).size > 1) return undefined;
  const range = parseContentRange(header(head, 'content-range'));
  if (range?.start === undefined || range.end === undefined) return status === 206 ? undefined : content;
  if (length !== undefined && length !== range.end - range.start) {
    // A 200 with the length of the whole file holds the whole file, whatever its Content-Range says.
    return status !== 206 && length === range.size ? content : undefined;
  }
  // A range under status 200 is a slip; taking it for the whole file would be a wrong file.
  return { ...content, isRange: true, start: range.start, end: range.end, size: range.size };
}

export function identityOf({ size, etag, lastModified, encoding }: Identity): Identity {
  return { size, etag, lastModified, encoding };
}

export function hasValidator({ etag, lastModified }: Identity): boolean {
  return etag !== undefined || lastModified !== undefined;
}

/** `other-tag`: only the ETag differs, as it does between the nodes of some sites. */
export type Likeness = 'same' | 'other-tag' | 'changed';

const differ = <T>(a: T | undefined, b: T | undefined): boolean => a !== undefined && b !== undefined && a !== b;
const opaque = (etag: string | undefined): string | undefined => etag?.replace(/^W\//, '');

export function compare(known: Identity, seen: Identity): Likeness {
  if (differ(known.size, seen.size)) return 'changed';
  if (known.etag !== undefined && known.etag === seen.etag && !known.etag.startsWith('W/')) return 'same';
  if (differ(known.lastModified, seen.lastModified)) {
    const time = parseDate(known.lastModified);
    if (time === undefined || time !== parseDate(seen.lastModified)) return 'changed';
  }
  return differ(opaque(known.etag), opaque(seen.etag)) ? 'other-tag' : 'same';
}

/** Whether an answer shows a validator that can be held against the known ones. */
export function sharesValidator(known: Identity, seen: Identity): boolean {
  return Boolean((known.etag && seen.etag) || (known.lastModified && seen.lastModified));
}

/** Whether the validators of an answer that is the `same` leave no doubt of it. */
export function isVouchedFor(known: Identity, seen: Identity): boolean {
  return sharesValidator(known, seen) && !differ(known.lastModified, seen.lastModified);
}

/** Whether the body may be written as part of the known file, for a request that began at `start`. */
export function fits(known: Identity, content: Content, start: number, mayIgnoreRange: boolean): boolean {
  if (compare(known, content) !== 'same' || known.encoding !== content.encoding) return false;
  if (content.isRange) {
    const startsWell = content.start <= start && (mayIgnoreRange || start - content.start <= MOST_SKIPPED_BYTES);
    return startsWell && content.end! > start && content.end! <= (known.size ?? Infinity);
  }
  if (start > 0 && !mayIgnoreRange) return false;
  // A 200 could be an error page, so it has to show that it is the file.
  if (hasValidator(known)) return sharesValidator(known, content);
  return content.size === known.size || (known.size === undefined && start > 0 && content.size! >= start);
}

export function isWholeFile({ isRange, start, end, size }: Content): boolean {
  return !isRange || (start === 0 && end === size);
}
