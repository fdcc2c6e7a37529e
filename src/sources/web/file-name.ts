import { decodeExtended, parse } from 'content-disposition';
import { decodePercents, nameInUrl } from '../../common/url.js';
import { nameFromUrl, safeName } from '../../store/safe-name.js';

const HAS_EXTENSION = /\.(?!(?:php|aspx?|jsp|cgi)$)[a-z0-9]{1,10}$/i;

/** The name in the URL that the user gave, unless only the one that it redirected to looks like a file's. */
function nameInUrls(given: URL, final: URL): string {
  const name = nameInUrl(given);
  if (given === final || HAS_EXTENSION.test(name)) return name;
  const finalName = nameInUrl(final);
  return HAS_EXTENSION.test(finalName) || name === '' ? finalName : name;
}

/** The name in a Content-Disposition header (RFC 6266), decoded but not yet safe. */
export function nameInDisposition(value: string): string | undefined {
  const withType = /^[^;]*=/.test(value) ? `attachment; ${value}` : value;
  const { filename = '', 'filename*': extended } = parse(withType, { extended: false }).parameters;
  // Browsers decode percent signs and raw UTF-8 in the plain parameter, and servers count on it.
  return (extended && decodeExtended(extended)) || decodePercents(filename) || undefined;
}

/** The safe name that a response gives its file. `final` is where the `given` URL redirected to. */
export function nameFromResponse(given: URL, final: URL, disposition: string | undefined): string {
  if (!disposition?.includes('=') && given === final) return nameFromUrl(given);
  const offered = disposition && nameInDisposition(disposition);
  // A name such as `..` or `folder/` says nothing.
  const name = safeName(offered && /[^\s./\\][\s.]*$/.test(offered) ? offered : nameInUrls(given, final));
  // Only the user may ask for a hidden file, such as a shell's start-up script.
  const isUnaskedHidden = name.startsWith('.') && name !== nameFromUrl(given);
  return isUnaskedHidden ? `_${name.slice(1)}` : name;
}
