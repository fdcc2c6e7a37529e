// Whether equal size and time show a file to be its source's. A note on the file can say that they do not.
import type fs from 'node:fs';
import { SETTLED_MS } from '../../plan/version.js';
import { isSameTime } from '../../store/times.js';
import { readNote, replaceNote } from '../../store/version-note.js';

/** What a listing or a response says of a file, besides any digest. */
export interface SourceVersion {
  size?: number | undefined;
  modifiedMs?: number | undefined;
  /** As that of a `FileEntry`. */
  timeStepMs?: number | undefined;
  etag?: string | undefined;
  /** The response's own date shows that the time is too recent to go by. */
  isDateWeak?: boolean | undefined;
  /** The time is that of a file system, and so fine that every write changes it. */
  hasExactTime?: boolean | undefined;
}

/** The note of a file that was fetched so soon after a change that another could have the same date. */
const FRESH = 'fresh';
/** Only a file that was made this soon after its date can have that note. It allows for clocks that are apart. */
const MAY_BE_FRESH_MS = 10 * SETTLED_MS;

/** nginx's says nothing that the date and the size do not. */
function isMadeOfDate({ etag, modifiedMs = 0, size = 0 }: SourceVersion): boolean {
  return etag === `"${Math.floor(modifiedMs / 1000).toString(16)}-${size.toString(16)}"`;
}

function tellingTagOf(version: SourceVersion): string | undefined {
  const { etag } = version;
  return etag === undefined || etag.startsWith('W/') || isMadeOfDate(version) ? undefined : etag;
}

function hasWeakDate({ modifiedMs, isDateWeak, hasExactTime }: SourceVersion): boolean {
  return !hasExactTime && (isDateWeak === true || Math.abs(Date.now() - modifiedMs!) < SETTLED_MS);
}

/** What to note on a file that is saved from this version. Without a date, a later run compares the bytes anyway. */
export function noteFor(version: SourceVersion): string | undefined {
  if (version.hasExactTime || version.modifiedMs === undefined) return undefined;
  return tellingTagOf(version) ?? (hasWeakDate(version) ? FRESH : undefined);
}

/** For a file whose bytes have proved to be those of this version, so that the next run need not look again. */
export function renewNote(file: string, version: SourceVersion): void {
  if (version.hasExactTime || version.modifiedMs === undefined) return;
  const note = noteFor(version) ?? '';
  if ((readNote(file) ?? '') !== note) replaceNote(file, note);
}

/** `same-etag`: also, the source's ETag is that of these bytes. `unknown`: only they, or a digest, can tell. */
export type DateVerdict = 'same' | 'same-etag' | 'other-time' | 'unknown';

/** For a file of the source's size. `isRounded`: the source has left out the fraction of a second. */
export function judgeByDate(file: string, stats: fs.Stats, version: SourceVersion, isRounded = false): DateVerdict {
  const { modifiedMs } = version;
  if (modifiedMs === undefined) return 'unknown';
  const isWeak = hasWeakDate(version);
  // A listing that gave the minute gives only the day once the file is half a year old.
  const isInStep = stats.mtimeMs >= modifiedMs && stats.mtimeMs < modifiedMs + (version.timeStepMs ?? 0);
  if (!isSameTime(stats, modifiedMs) && !isInStep && !(isRounded && Math.abs(stats.mtimeMs - modifiedMs) < 1000))
    return isWeak ? 'unknown' : 'other-time';
  if (version.hasExactTime) return 'same';
  const tag = tellingTagOf(version);
  const mayBeFresh = (stats.birthtimeMs || stats.ctimeMs) - modifiedMs < MAY_BE_FRESH_MS;
  const note = tag !== undefined || mayBeFresh ? readNote(file) : undefined;
  if (tag !== undefined && note) return note === tag ? 'same-etag' : 'unknown';
  if (isWeak || note === FRESH) return 'unknown';
  return isMadeOfDate(version) ? 'same-etag' : 'same';
}
