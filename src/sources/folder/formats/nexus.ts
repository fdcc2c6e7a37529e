import { namesIn } from '../href.js';
import type { IndexFormat } from './format.js';
import { htmlFormat, mayBeIndex } from './html.js';

/** Sonatype Nexus shows folders under `/browse/`, and has their files under `/repository/`. */
export const nexus: IndexFormat = htmlFormat({
  recognises: (page) =>
    page.url.pathname.includes('/browse/') && page.beginning.includes('/repository/') && mayBeIndex(page),
  readLink(url, { found }) {
    if (!url.pathname.includes('/repository/') || url.pathname.includes('/browse/') || url.pathname.endsWith('/'))
      return false;
    found.addAt('file', namesIn(url).at(-1)!, url);
    return true;
  },
});
