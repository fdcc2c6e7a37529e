// A server that is down, or wants a sign-in, often answers every URL with a page and status 200.
import fs from 'node:fs';
import path from 'node:path';
import { BlockhaulError } from '../../common/errors.js';
import { toNative } from '../../common/paths.js';
import { KiB } from '../../common/units.js';
import type { Content } from '../../plan/version.js';
import { NO_THROW } from '../../store/file-calls.js';
import { DOCUMENT, isMarkup, PAGE_NAME, readsAsNotice, SHORT_NOTICE_BYTES } from './pages.js';

const BEGINNING_BYTES = 16 * KiB;

export interface Replacement {
  content: Content;
  beginning: Uint8Array | undefined;
  /** Whether the URL that answered ends in a slash. */
  isFolderUrl: boolean;
}

const textOf = (bytes: Uint8Array = new Uint8Array()): string =>
  new TextDecoder().decode(bytes.subarray(0, BEGINNING_BYTES));

function beginningOf(file: string): string {
  const buffer = Buffer.alloc(BEGINNING_BYTES);
  const fd = fs.openSync(toNative(file), 'r');
  try {
    return textOf(buffer.subarray(0, fs.readSync(fd, buffer)));
  } finally {
    fs.closeSync(fd);
  }
}

/** A time of whole seconds, on a disk that keeps finer ones, came from Last-Modified. */
const wasDated = ({ mtimeMs, ctimeMs }: fs.Stats): boolean => mtimeMs % 1000 === 0 && ctimeMs % 1000 !== 0;

function isNotice({ content, beginning, isFolderUrl }: Replacement, older: string): boolean {
  const isStored = content.lastModified !== undefined;
  const stats = fs.statSync(toNative(older), NO_THROW);
  const hasPageName = PAGE_NAME.test(older);
  if (stats?.isDirectory()) return isFolderUrl || (content.isPage && !(isStored && hasPageName));
  if (content.isAttachment || (isStored && !content.isPage) || !stats?.isFile() || stats.size === 0) return false;
  const [text, oldText] = [textOf(beginning), beginningOf(older)];
  // Scripts label all sorts of files as pages, so the label alone is not enough.
  const isShortNotice = text.length <= SHORT_NOTICE_BYTES && readsAsNotice(text) && !readsAsNotice(oldText);
  const isPage = DOCUMENT.test(text) || (content.isPage && ((isMarkup(text) && !isMarkup(oldText)) || isShortNotice));
  if (!isPage) return false;
  if (!hasPageName && !DOCUMENT.test(oldText)) return true;
  const hasLostDate = !isStored && content.etag === undefined && wasDated(stats);
  return hasLostDate || (readsAsNotice(text) && !readsAsNotice(oldText));
}

/** Throws a clause if a page would replace something that it is unlikely to be a new version of. */
export function refuseNotice(replacement: Replacement, older: string): void {
  if (!isNotice(replacement, older)) return;
  const advice = `If the page is what you want, move ${path.basename(older)} away first`;
  throw new BlockhaulError(
    'REFUSED',
    `the server sent a web page in place of the file, so ${older} was kept. ${advice}`,
  );
}
