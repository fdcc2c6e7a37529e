import type { IndexFormat } from './format.js';
import { anyPage, serverPage } from './html.js';
import { hyrax } from './hyrax.js';
import { nexus } from './nexus.js';
import { nginxJson, nginxXml } from './nginx.js';
import { threddsPage, threddsXml } from './thredds.js';

/** Every kind of index. The first that recognises a page reads it. */
export const FORMATS: readonly IndexFormat[] = [
  nginxJson,
  nginxXml,
  threddsXml,
  threddsPage,
  hyrax,
  nexus,
  serverPage,
  anyPage,
];
