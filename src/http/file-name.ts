import { isUtf8 } from 'node:buffer';

const HAS_EXTENSION = /\.(?!(?:php|aspx?|jsp|cgi)$)[a-z0-9]{1,10}$/i;

/** Reads text whose characters stand for bytes as UTF-8 where it is that, and else as Latin-1. */
function decodeBytes(latin1: string): string {
  const bytes = Buffer.from(latin1, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : latin1;
}

export function decodePercents(text: string): string {
  return decodeBytes(text.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))));
}

/** The last part of the path, decoded but not yet safe. */
export function nameInUrl({ pathname }: URL): string {
  const name = pathname.slice(pathname.lastIndexOf('/') + 1) || (pathname.split('/').findLast(Boolean) ?? '');
  return name.includes('%') ? decodePercents(name) : name;
}

/** The name in the URL that the user gave, unless only the one that it redirected to looks like a file's. */
export function nameInUrls(given: URL, final: URL): string {
  const name = nameInUrl(given);
  if (given === final || HAS_EXTENSION.test(name)) return name;
  const finalName = nameInUrl(final);
  return HAS_EXTENSION.test(finalName) || name === '' ? finalName : name;
}

/** The name in a Content-Disposition header (RFC 6266), decoded but not yet safe. */
export async function nameInDisposition(value: string): Promise<string | undefined> {
  const { parse, decodeExtended } = await import('content-disposition');
  const withType = /^[^;]*=/.test(value) ? `attachment; ${value}` : value;
  const { filename = '', 'filename*': extended } = parse(withType, { extended: false }).parameters;
  // Browsers decode percent signs and raw UTF-8 in the plain parameter, and servers count on it.
  return (extended && decodeExtended(extended)) || decodePercents(filename) || undefined;
}
