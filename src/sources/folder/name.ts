// What is needed of web folders before the code that lists them is loaded.
import { decodePath } from '../../common/paths.js';
import { parseUrl } from '../../common/url.js';
import { safeName } from '../../store/safe-name.js';
import { folderOf } from './href.js';

/** How much of a page `looksLikeIndex` looks at. */
export const INDEX_BEGINNING_BYTES = 4_096;

/** nginx and Apache; Python; IIS. */
const INDEX_TITLE = /<(?:title|h1)>\s*(?:index of\s|directory listing\s|[\w.:[\]-]+ - \/)/i;
const CADDY_STYLE = /<style[^<>]*>\s*\* \{\s+padding: 0;\s+margin: 0;/;

/** What stays of a name however a page escapes it. */
export const lettersOf = (words: string): string => words.replace(/&#?\w+;|\W/g, '');

function lastName({ pathname }: URL): string {
  return decodePath(pathname.split('/').findLast(Boolean) ?? '');
}

/** Caddy and rclone use the folder's bare name or path. Many a page has such a title, or their style, but few both. */
export function isCaddyIndex(url: URL, text: string): boolean {
  const title = /<title>([^<]*)</.exec(text)?.[1]?.replaceAll('&amp;', '&');
  const name = lastName(url);
  // Caddy decodes a name twice, and shows a dot where that fails.
  const names = [name, decodePath(url.pathname), ...(name.includes('%') ? [decodePath(name), '.'] : [])].map(lettersOf);
  return title !== undefined && names.includes(lettersOf(title)) && CADDY_STYLE.test(text);
}

export const isStoredPage = ({ pathname }: URL): boolean => /\/(?:index|default)\.s?html?$/i.test(pathname);

/** The name that a URL's folder is saved under. Empty for the root of a site. */
export function folderName(url: string): string {
  const { url: given } = parseUrl(url);
  // A stored index.html is fetched as the file that it is.
  const name = lastName(isStoredPage(given) ? given : folderOf(given));
  return name && safeName(name);
}

/** Whether a page is a server's index of a folder, by its title. A URL that names a page is never one. */
export function looksLikeIndex(url: string | URL, beginningOfBody: Uint8Array | string): boolean {
  const address = new URL(url);
  if (/\.[sx]?html?$/i.test(address.pathname)) return false;
  const text =
    typeof beginningOfBody === 'string'
      ? beginningOfBody.slice(0, INDEX_BEGINNING_BYTES)
      : new TextDecoder().decode(beginningOfBody.subarray(0, INDEX_BEGINNING_BYTES));
  if (!/^\s*</.test(text)) return false;
  return INDEX_TITLE.test(text) || isCaddyIndex(address, text);
}
