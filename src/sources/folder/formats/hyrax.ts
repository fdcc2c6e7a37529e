import { namesBelow } from '../href.js';
import type { IndexFormat } from './format.js';
import { htmlFormat, isOfServer } from './html.js';

/** What OPeNDAP adds to a file's name for a description or another encoding of it, and for its form. */
const SERVICE = /(?<=.)\.(?:dmr\.html|dmr\.xml|ddx|dds|das|dmr|info|rdf|covjson|ascii|dods|dap|file)$/;
const FORM = /\.html$/;

/** The `contents.html` of OPeNDAP's Hyrax, which links to the services of a data file and not to the file. */
export const hyrax: IndexFormat = htmlFormat({
  recognises: (page) =>
    /<title>[^<]{0,40}OPeNDAP Hyrax/i.test(page.beginning) ||
    (/\/(?:opendap|hyrax)\/(?:.*\/)?contents\.html$/i.test(page.url.pathname) && !isOfServer(page)),
  isUnmistakable: true,
  readLink(url, { page, found, text }) {
    const [name, ...more] = namesBelow(page.folder, url) ?? [];
    if (name === 'catalog.xml' || name === 'viewers' || url.pathname.includes('/viewers/')) return true;
    if (name === undefined || more.length > 0 || url.pathname.endsWith('/') || name === 'contents.html') return false;
    // A page that is one of the files is shown under its whole name, and has no other extension.
    const isForm = FORM.test(name) && (text !== name || name.replace(FORM, '').includes('.'));
    const suffix = SERVICE.test(name) ? SERVICE : isForm ? FORM : undefined;
    if (suffix) found.add({ kind: 'file', path: name.replace(suffix, '') });
    return suffix !== undefined;
  },
});
