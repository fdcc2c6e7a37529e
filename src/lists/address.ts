// Addresses as people write them: without a scheme, relative to a base, or several in one cell.
import { invalidInput } from '../common/errors.js';
import { maskUrl } from '../common/text.js';

export const STARTS_AS_URL = /^["'<]?[a-z][a-z\d+.-]*:\/\//i;
const HOST = String.raw`(?:(?:[a-z\d][a-z\d-]*\.)+[a-z][a-z\d-]+|\d{1,3}(?:\.\d{1,3}){3}|localhost|\[[\da-f]*:[\da-f:]+\])(?::\d{1,5})?`;
/** The slash tells `example.com/a` from a file that is called `example.com`. */
export const HOST_AND_PATH = new RegExp(`^${HOST}/`, 'i');
const BEFORE_HOST = new RegExp(`[\\s;|,]+(?=${HOST}/)`, 'i');
const BEFORE_URL = /[\s;|,]+(?=[a-z][a-z\d+]*:\/\/)/i;
const SPACE_BEFORE_URL = /[;|,]?\s+(?=[a-z][a-z\d+]*:\/\/)/i;

export function looksLikeAddress(text: string): boolean {
  return STARTS_AS_URL.test(text) || HOST_AND_PATH.test(text);
}

/** `example.com/a` means https. Anything else stays as it is. */
export function withScheme(text: string): string {
  return HOST_AND_PATH.test(text) ? `https://${text}` : text;
}

/** Returns what puts a path below `base`. The base is always a folder, and its query, such as a token, is kept. */
export function resolverFor(base: string): (path: string) => string {
  const [, folder, root = '', query = ''] =
    /^(([a-z][a-z\d+.-]*:\/\/[^/?#]*)[^?#]*)(\?[^#]*)?/i.exec(withScheme(base.trim())) ?? [];
  if (folder === undefined) {
    throw invalidInput(`The base "${maskUrl(base)}" is not a URL. Write it in full, as in https://host/folder/.`);
  }
  const isWeb = /^https?:/i.test(root);
  // Not by `new URL`, which would fold the `..` and `//` of an object's key.
  return (path) => {
    const written = isWeb ? path.replaceAll('\\', '/').replaceAll('#', '%23') : path;
    if (written.startsWith('//')) return root.slice(0, root.indexOf('//')) + written;
    const start = written.startsWith('/') ? root : folder.replace(/(?<!\/)$/, '/');
    return start + written.replace(/^\.\//, '') + (written.includes('?') ? query.replace('?', '&') : query);
  };
}

/** The addresses in one cell of a table. In a query, only a space ends an address. */
export function addressesIn(cell: string, hasBase: boolean): string[] {
  const text = cell.trim();
  if (STARTS_AS_URL.test(text)) return text.split(text.includes('?') ? SPACE_BEFORE_URL : BEFORE_URL);
  return text.split(hasBase ? /\s*;\s*(?=\S)/ : BEFORE_HOST);
}
