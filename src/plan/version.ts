// Whether a response holds bytes of the version of a file that is being fetched.
import { parseDate } from '../common/dates.js';
import { MiB } from '../common/units.js';

/** What tells one version of a file from another. */
export interface Version {
  size: number | undefined;
  etag: string | undefined;
  lastModified: string | undefined;
  /** The content coding, where there is one. The bytes are stored as sent. */
  encoding: string | undefined;
  /** The file may change again within the time that `lastModified` names (RFC 9110, 8.8.2.2). */
  isDateWeak?: boolean | undefined;
}

/** A digest of the whole file, and the name under which its source stated it. */
export interface StatedDigest {
  algorithm: 'sha512' | 'sha256' | 'sha1' | 'md5' | 'crc32' | 'crc32c' | 'crc64nvme';
  hex: string;
  statedIn: string;
}

/** What the body of a successful response holds. */
export interface Content extends Version {
  isRange: boolean;
  start: number;
  /** The offset after the last byte, if the response tells. */
  end: number | undefined;
  /** The server says that it serves ranges, though this may be none. */
  acceptsRanges: boolean;
  /** It is labelled as a web page. */
  isPage: boolean;
  /** It is labelled as a file to be saved. */
  isAttachment: boolean;
  /** Only the close of the connection ends the body, so a cut looks like its end. */
  isUnframed: boolean;
  /** Of the whole file, where the source states it. */
  crc32: number | undefined;
  digest: StatedDigest | undefined;
  type: string | undefined;
}

/** What a server of plain files, which states only a size and a time, sends for a range. */
export function fileContent(
  { size, modifiedMs }: { size: number | undefined; modifiedMs: number | undefined },
  range: { start: number; end?: number | undefined } | undefined,
  acceptsRanges: boolean,
): Content {
  const served = acceptsRanges && size! > 0 ? range : undefined;
  return {
    size,
    etag: undefined,
    lastModified: modifiedMs === undefined ? undefined : new Date(modifiedMs).toUTCString(),
    encoding: undefined,
    isRange: served !== undefined,
    start: served?.start ?? 0,
    end: served ? Math.min(served.end ?? Infinity, size!) : size,
    acceptsRanges,
    isPage: false,
    isAttachment: false,
    isUnframed: false,
    crc32: undefined,
    digest: undefined,
    type: undefined,
  };
}

/** How old a date must be to count. RFC 9110 asks for a second, where both times are from one clock. A minute allows for two. */
export const SETTLED_MS = 60_000;

/** A range that starts earlier than this before the one asked for is as good as ignored. */
export const MOST_SKIPPED_BYTES = 8 * MiB;

export function versionOf({ size, etag, lastModified, encoding, isDateWeak }: Partial<Version>): Version {
  return { size, etag, lastModified, encoding, isDateWeak };
}

const hasStrongTag = ({ etag }: Version): boolean => etag !== undefined && !etag.startsWith('W/');
const hasStrongDate = ({ lastModified, isDateWeak }: Version): boolean => lastModified !== undefined && !isDateWeak;

/** A weak one can show a change, but never that two ranges belong together (RFC 9110, 15.3.7.3). */
export function hasValidator(version: Version): boolean {
  return hasStrongTag(version) || hasStrongDate(version);
}

/** `other-tag`: only the ETag differs, as it does between the nodes of some sites. */
export type Likeness = 'same' | 'other-tag' | 'changed';

/** Both are known, and are not the same. */
export const differ = <T>(a: T | undefined, b: T | undefined): boolean => a !== undefined && b !== undefined && a !== b;
const opaque = (etag: string | undefined): string | undefined => etag?.replace(/^W\//, '');

export function compare(known: Version, seen: Version): Likeness {
  if (differ(known.size, seen.size)) return 'changed';
  if (known.etag !== undefined && known.etag === seen.etag && !known.etag.startsWith('W/')) return 'same';
  if (differ(known.lastModified, seen.lastModified)) {
    const time = parseDate(known.lastModified);
    if (time === undefined || time !== parseDate(seen.lastModified)) return 'changed';
  }
  return differ(opaque(known.etag), opaque(seen.etag)) ? 'other-tag' : 'same';
}

/** Whether an answer shows a validator that can be held against the known ones. */
export function sharesValidator(known: Version, seen: Version): boolean {
  return (hasStrongTag(known) && hasStrongTag(seen)) || (hasStrongDate(known) && seen.lastModified !== undefined);
}

/** Whether the validators of an answer that is the `same` leave no doubt of it. */
export function isConfirmedBy(known: Version, seen: Version): boolean {
  return sharesValidator(known, seen) && !differ(known.lastModified, seen.lastModified);
}

/** Whether the body may be written as part of the known file, for a request that began at `start`. */
export function fits(known: Version, content: Content, start: number, mayIgnoreRange: boolean): boolean {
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
