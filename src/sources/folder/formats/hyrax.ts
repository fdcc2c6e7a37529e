import { namesBelow } from '../href.js';
import type { IndexFormat } from './format.js';
import { htmlFormat } from './html.js';

/** What OPeNDAP adds to a file's name for a form, a description or another encoding of it. */
const SERVICE = /(?<=\.\w+?)\.(?:dmr\.html|dmr\.xml|html|ddx|dds|das|dmr|info|rdf|covjson|ascii|dods|dap|file)$/;

/** The `contents.html` of OPeNDAP's Hyrax, which links to the services of a data file and not to the file. */
export const hyrax: IndexFormat = htmlFormat({
  recognises: ({ url, beginning }) =>
    /<title>[^<]*Hyrax/i.test(beginning) || /\/(?:opendap|hyrax)\/(?:.*\/)?contents\.html$/i.test(url.pathname),
  isUnmistakable: true,
  readLink(url, { page, found }) {
    const [name, ...more] = namesBelow(page.folder, url) ?? [];
    if (name === 'catalog.xml' || name === 'viewers' || url.pathname.includes('/viewers/')) return true;
    if (name === undefined || more.length > 0 || url.pathname.endsWith('/') || !SERVICE.test(name)) return false;
    found.add({ kind: 'file', path: name.replace(SERVICE, '') });
    return true;
  },
});
