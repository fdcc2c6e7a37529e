import fs from 'node:fs';
import { invalidInput } from '../../common/errors.js';
import { withScheme } from '../../lists/address.js';

export const HAS_SCHEME = /^\s*[a-z][\w+.-]*:\/\//i;

/** The URL that an argument stands for. */
export function typedUrl(text: string): string {
  if (HAS_SCHEME.test(text) || text === '-') return text;
  // A folder is no hindrance: wget leaves one that is named as the host.
  if (fs.existsSync(text) && !fs.statSync(text).isDirectory()) {
    throw invalidInput(`"${text}" is a local file. To download the URLs in it, use -i ${text}`);
  }
  return withScheme(text);
}
