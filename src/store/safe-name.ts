import { printable } from '../common/text.js';
import { nameInUrl } from '../common/url.js';

export const MOST_NAME_BYTES = 255;
const FALLBACK_NAME = 'download';
const WINDOWS_DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9\xb9\xb2\xb3]) *(\.|$)/i;
/** Most names are this, and need no change. */
const USUAL_NAME = /^[\w.-]{0,200}\w$/;
const OUR_SUFFIX = /\.blockhaul-(part|map|tmp)$/i;
const RESERVED = new RegExp(`${WINDOWS_DEVICE.source}|${OUR_SUFFIX.source}`, 'i');

/** Cuts text to at most `bytes` bytes of UTF-8, between characters. */
export function cutToBytes(text: string, bytes: number): string {
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(bytes)).read);
}

/** Turns a name from a remote source into one path component that Linux, macOS and Windows all accept. */
export function safeName(offered: string): string {
  if (USUAL_NAME.test(offered) && !RESERVED.test(offered)) return offered;
  const base = offered.slice(Math.max(offered.lastIndexOf('/'), offered.lastIndexOf('\\')) + 1);
  const name = shorten(
    printable(base, '_')
      .replace(/[<>:"|?*]/g, '_')
      .trimStart(),
  )
    .replace(/[.\s]+$/, '')
    .replace(OUR_SUFFIX, '.blockhaul_$1');
  if (WINDOWS_DEVICE.test(name)) return safeName(`_${name}`);
  return name || FALLBACK_NAME;
}

function shorten(name: string): string {
  if (Buffer.byteLength(name) <= MOST_NAME_BYTES) return name;
  const extension = /(\.tar)?\.\w{1,16}$/.exec(name)?.[0] ?? '';
  return cutToBytes(name, MOST_NAME_BYTES - extension.length) + extension;
}

/** The safe name that a URL gives its file, where the source offers no other. */
export function nameFromUrl(url: URL): string {
  return safeName(nameInUrl(url));
}
