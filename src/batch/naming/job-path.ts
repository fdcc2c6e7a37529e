import path from 'node:path';
import { invalidInput } from '../../common/errors.js';
import { decodePercents } from '../../common/url.js';
import type { DownloadJob } from '../../lists/job.js';
import { safeName } from '../../store/safe-name.js';

/** Where a job asks to go, below the batch's folder. */
export interface WantedPath {
  /** Safe names, each followed by `/`. Empty for the batch's folder itself. */
  folder: string;
  /** Undefined if the source is to name the file. */
  name: string | undefined;
}

export interface PathRules {
  /** The absolute folder, if it is known: then an absolute path inside it is allowed too. */
  root?: string;
  keepFolders?: boolean;
}

const ABSOLUTE = /^(?:[\\/]|[a-z]:[\\/])/i;

const decoded = (segment: string): string => (segment.includes('%') ? decodePercents(segment) : segment);

/** The parts of a URL's path, decoded, with the file's name last. */
export function urlSegments(url: URL): string[] {
  return url.pathname.split('/').slice(1).map(decoded);
}

export function lastSegment({ pathname }: URL): string {
  return decoded(pathname.slice(pathname.lastIndexOf('/') + 1));
}

/** Lists come from any system, so `\` separates folders too. */
function segmentsInside(listed: string, root: string | undefined): string[] {
  const slashed = listed.replaceAll('\\', '/');
  const relative = root !== undefined && path.isAbsolute(slashed) ? path.relative(root, slashed) : slashed;
  const segments = path.posix.normalize(relative.replaceAll('\\', '/')).split('/');
  if (ABSOLUTE.test(relative) || segments[0] === '..') {
    throw invalidInput(`The path "${listed}" leads out of the download folder. Use a relative path without "..".`);
  }
  return segments.filter((segment) => segment !== '' && segment !== '.');
}

const asFolder = (segments: string[]): string =>
  segments.map((segment) => `${safeName(segment.replace(/[\\/]/g, '_'))}/`).join('');

export function wantedPath({ dir, out }: DownloadJob, url: URL, { root, keepFolders }: PathRules): WantedPath {
  if (!out) {
    const listed = dir ? asFolder(segmentsInside(dir, root)) : '';
    const kept = keepFolders ? asFolder(urlSegments(url).slice(0, -1).filter(Boolean)) : '';
    return { folder: listed + kept, name: undefined };
  }
  const segments = segmentsInside(dir && !ABSOLUTE.test(out) ? `${dir}/${out}` : out, root);
  const name = segments.pop();
  if (name === undefined || /(?:^|[\\/])\.{0,2}$/.test(out)) {
    throw invalidInput(`"${out}" names a folder, not a file. Use dir for a folder.`);
  }
  return { folder: asFolder(segments), name: safeName(name) };
}
