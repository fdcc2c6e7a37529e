// A server that is down, or wants a sign-in, often answers every URL with a page and status 200.
import fs from 'node:fs';
import path from 'node:path';
import { BlockhaulError } from '../../common/errors.js';
import { toNative } from '../../common/paths.js';
import { KiB } from '../../common/units.js';
import { NO_THROW } from '../../store/file-calls.js';
import { DOCUMENT, isMarkup, isVouchedFor, PAGE_NAME, readsAsNotice, SHORT_NOTICE_BYTES, type Body } from './pages.js';

const BEGINNING_BYTES = 16 * KiB;

/** How a page may begin that is no whole document. */
const FRAGMENT = /^\s*<(?:script|meta|body|center|div|h1|p)[\s>]/i;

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

/** A site may drop the extension from its URLs, or add a slash. */
const stemOf = ({ pathname }: URL): string =>
  pathname
    .replace(/(?:\/index)?(?:\.\w+|\/)?$/, '')
    .split('/')
    .at(-1)!
    .toLowerCase();

function isPage({ content }: Body, text: string, oldText: string): boolean {
  // Scripts label all sorts of files as pages, so the label alone is not enough.
  if (!content.isPage) return content.lastModified === undefined && DOCUMENT.test(text);
  return DOCUMENT.test(text) || FRAGMENT.test(text) || (isMarkup(text) && !isMarkup(oldText));
}

function isNotice(body: Body, older: string): boolean {
  const { content, named, final, listedAs } = body;
  const isStored = content.lastModified !== undefined;
  const stats = fs.statSync(toNative(older), NO_THROW);
  const hasPageName = PAGE_NAME.test(older);
  if (stats?.isDirectory()) return final.pathname.endsWith('/') || (content.isPage && !(isStored && hasPageName));
  if (isVouchedFor(body) || (isStored && !content.isPage) || !stats?.isFile() || stats.size === 0) return false;
  const [text, oldText] = [textOf(body.beginning), beginningOf(older)];
  const hasLostDate = !isStored && content.etag === undefined && wasDated(stats);
  const hasNewWords = readsAsNotice(text, !isStored) && !readsAsNotice(oldText, !isStored);
  if (!isPage(body, text, oldText)) {
    const isShort = body.beginning !== undefined && text.length <= SHORT_NOTICE_BYTES;
    if (isShort && text === '') return content.isPage && hasLostDate;
    return isShort && hasNewWords && (content.isPage || hasLostDate);
  }
  if (!hasPageName && !DOCUMENT.test(oldText) && !FRAGMENT.test(oldText)) return true;
  return hasLostDate || hasNewWords || (listedAs !== undefined && stemOf(final) !== stemOf(named));
}

/** Throws a clause if a page or a short message would replace something that it is unlikely to be a new version of. */
export function refuseNotice(body: Body, older: string): void {
  if (!isNotice(body, older)) return;
  const advice = `If that is what you want, move ${path.basename(older)} away first`;
  throw new BlockhaulError(
    'REFUSED',
    `the server sent a web page or a notice in place of the file, so ${older} was kept. ${advice}`,
  );
}
