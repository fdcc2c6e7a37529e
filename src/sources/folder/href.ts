import { decodePath } from '../../common/paths.js';

const USUAL_HREF = /^[\w~-][\w.~-]*\/?$/;

export function withSlash(url: URL): URL {
  const folder = new URL(url);
  if (!folder.pathname.endsWith('/')) folder.pathname += '/';
  return folder;
}

/** The decoded names in a URL's path. Servers differ in what they escape, so only these can be compared. */
export function namesIn({ pathname }: URL): string[] {
  return pathname.split('/').filter(Boolean).map(decodePath);
}

/** The names that lead from `folder` down to `url`, or undefined if it is not there or below. */
export function namesBelow(folder: URL, url: URL): string[] | undefined {
  if (url.origin !== folder.origin) return undefined;
  const [above, names] = [namesIn(folder), namesIn(url)];
  // Servers on Windows answer in their own spelling of the path.
  return above.every((name, index) => name.toLowerCase() === names[index]?.toLowerCase())
    ? names.slice(above.length)
    : undefined;
}

/** What a link names, if that lies directly in `folder`, whose path ends in a slash. Its query does not count. */
export function childIn(folder: URL, href: string): { kind: 'file' | 'folder'; path: string } | undefined {
  if (USUAL_HREF.test(href)) {
    // A copy, since a slice would keep the whole page alive.
    const name = Buffer.from(href).toString();
    return name.endsWith('/') ? { kind: 'folder', path: name.slice(0, -1) } : { kind: 'file', path: name };
  }
  const url = URL.parse(href, folder.href);
  const names = url && namesBelow(folder, url);
  if (names?.length !== 1) return undefined;
  return { kind: url!.pathname.endsWith('/') ? 'folder' : 'file', path: names[0]! };
}
