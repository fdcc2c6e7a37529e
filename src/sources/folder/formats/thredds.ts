// Catalogs of a THREDDS Data Server. Files lie under the path of its download service.
import { decodePath, encodePath } from '../../../common/paths.js';
import { incomplete } from '../../../engine/source.js';
import { XmlStream, type ClosedElement } from '../../xml-stream.js';
import { folderOf, namesBelow, namesIn } from '../href.js';
import type { IndexFormat } from './format.js';
import { htmlFormat } from './html.js';

const CHOSEN = incomplete('a catalog need not name all that its folder has');

const attribute = ({ attributes }: ClosedElement, name: string): string | undefined =>
  Object.values(attributes).find((each) => each!.local === name)?.value;

export const threddsXml: IndexFormat = {
  recognises: ({ beginning }) => /<(?:\w+:)?catalog\b[^>]*thredds/i.test(beginning),
  open({ url, folder }, found) {
    // The schema has services before datasets.
    let downloads: string | undefined;
    const addFile = (urlPath: string): void => {
      const name = urlPath.split('/').findLast(Boolean) ?? '';
      const file =
        downloads === undefined
          ? null
          : URL.parse(downloads.replace(/\/?$/, '/') + encodePath(urlPath.replace(/^\//, '')), url.href);
      if (file) found.addAt('file', name, file);
      else found.add({ kind: 'error', path: name, message: 'its catalog has no HTTPServer service to download it by' });
    };
    const addCatalog = (href: string, title: string | undefined): void => {
      const page = URL.parse(href, url.href);
      if (!page) return found.fail('its catalog has a reference that is not a URL');
      const names = page.pathname.endsWith('/catalog.xml') ? namesBelow(folder, folderOf(page)) : undefined;
      found.addAt('folder', names?.join('_') || title?.replaceAll('/', '_') || namesIn(page).at(-1) || '', page);
    };
    const stream = new XmlStream('a catalog', (element) => {
      const { name } = element;
      const [urlPath, href] = [attribute(element, 'urlPath'), attribute(element, 'href')];
      if (name === 'service' && /^HTTPServer$/i.test(attribute(element, 'serviceType') ?? ''))
        downloads ??= attribute(element, 'base');
      // `latest.xml` only points to one of the others.
      else if ((name === 'dataset' || name === 'access') && urlPath && urlPath !== 'latest.xml') addFile(urlPath);
      else if (name === 'catalogRef' && href) addCatalog(href, attribute(element, 'title'));
    });
    return { write: (bytes) => stream.write(bytes), end: () => (stream.end(), CHOSEN) };
  },
};

/** A page names a dataset by its id, which is usually its path. */
export const threddsPage: IndexFormat = {
  ...htmlFormat({
    recognises: ({ url, beginning }) =>
      /\/catalog\/(?:.*\/)?catalog\.html$|\/thredds\/catalog\b.*\.html$/.test(url.pathname) ||
      /catalog\.html\?dataset=/.test(beginning),
    readLink(url, { found }) {
      const id = /[?&]dataset=([^&]+)/.exec(url.search)?.[1];
      if (id === undefined) return false;
      const path = decodePath(id);
      const server = /^(.*?)\/catalog[/.]/.exec(url.pathname)?.[1] ?? '';
      const file = new URL(`${url.origin}${server}/fileServer/${encodePath(path)}`);
      if (!path.endsWith('latest.xml')) found.addAt('file', path.split('/').at(-1)!, file);
      return true;
    },
  }),
  betterForm: (url) => new URL(url.pathname.replace(/(?<=\/)$/, 'catalog.html').replace(/\.html$/, '.xml'), url.origin),
};
