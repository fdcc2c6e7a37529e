import { decodePath, encodePath } from '../../common/paths.js';

const FOLDER_PAGE = new RegExp(
  Object.values({
    stored: /\/(?:index|default)\.(?:s?html?|php|aspx?)$/,
    thredds: /\/catalog\/(?:.*\/)?catalog\.(?:html|xml)$|\/thredds\/catalog\b.*\.(?:html|xml)$/,
    hyrax: /\/(?:opendap|hyrax)\/(?:.*\/)?(?:contents\.html|catalog\.xml)$/,
  })
    .map(({ source }) => source)
    .join('|'),
  'i',
);
const USUAL_HREF = /^[\w~-][\w.~-]*\/?$/;

export function withSlash(url: URL): URL {
  const folder = new URL(url);
  if (!folder.pathname.endsWith('/')) folder.pathname += '/';
  return folder;
}

export const withoutQuery = (url: URL): URL => Object.assign(new URL(url), { search: '', hash: '' });

/** The folder that Directory Lister and its like are asked for. Other pages sort by `dir`. */
function folderInQuery({ pathname, search }: URL): string | undefined {
  const asked = /\/(?:index\.php)?$/.test(pathname) ? /[?&]dir=([^&]*)/.exec(search)?.[1] : undefined;
  return asked === undefined || /^(?:asc|desc)$/i.test(asked) ? undefined : decodePath(asked.replaceAll('+', ' '));
}

/** Whether a URL has the form of a folder's page. */
export const isFolderPage = (url: URL): boolean => url.pathname.endsWith('/') || FOLDER_PAGE.test(url.pathname);

/** The folder that a URL would be the page of, as a plain URL that ends in a slash. */
export function folderOf(url: URL): URL {
  const folder = withoutQuery(isFolderPage(url) ? new URL('.', url) : withSlash(url));
  const asked = folderInQuery(url)?.replace(/^\/+/, '');
  return asked ? withSlash(new URL(`./${encodePath(asked)}`, folder)) : folder;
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

type Child = { kind: 'file' | 'folder'; path: string };

/** What a link names, if it is a plain name. Most are, and need no URL. */
export function usualChild(href: string): Child | undefined {
  if (!USUAL_HREF.test(href)) return undefined;
  // A copy, since a slice would keep the whole page alive.
  const name = Buffer.from(href).toString();
  return name.endsWith('/') ? { kind: 'folder', path: name.slice(0, -1) } : { kind: 'file', path: name };
}
