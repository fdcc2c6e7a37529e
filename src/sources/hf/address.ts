import { invalidInput } from '../../common/errors.js';
import { decodePath, encodePath, isPlainPath } from '../../common/paths.js';
import { maskUrl } from '../../common/text.js';

export interface HubAddress {
  kind: 'models' | 'datasets' | 'spaces' | 'kernels';
  /** `OWNER/NAME`. */
  repo: string;
  revision: string;
  path: string;
}

// A pull request and a converted dataset are revisions, despite their slashes.
const HF_URL =
  /^hf:\/\/(?:(models|datasets|spaces|kernels)\/|(?!(?:models|datasets|spaces|kernels)\/))(\w[\w.-]*\/\w[\w.-]*)(?:@(refs\/(?:pr\/\d+|convert\/[\w.-]+)|[^/]+))?(?:\/(.*))?$/is;

export function parseHubUrl(url: string): HubAddress {
  if (/^\s*hf:\/\/buckets\//i.test(url))
    throw invalidInput(
      `${maskUrl(url)} is a storage bucket of the Hub, and only repositories are supported. Use the hf command for it.`,
    );
  const [, kind = 'models', repo, written = 'main', rest = ''] = HF_URL.exec(url.trim()) ?? [];
  const revision = decodePath(written);
  const path = decodePath(rest).split('/').filter(Boolean).join('/');
  if (repo === undefined || !isPlainPath(path) || !isPlainPath(revision)) {
    throw invalidInput(
      `"${maskUrl(url)}" is not understood. Write hf://[datasets/|spaces/|kernels/]OWNER/NAME[@REVISION][/PATH].`,
    );
  }
  return { kind: kind.toLowerCase() as HubAddress['kind'], repo, revision, path };
}

export const encodeRevision = (revision: string): string => encodePath(revision).replaceAll('/', '%2F');

/** The repository's path on the Hub's site. */
export const repoPath = ({ kind, repo }: HubAddress): string => (kind === 'models' ? repo : `${kind}/${repo}`);

export function formatHubUrl(address: HubAddress): string {
  const { revision, path } = address;
  const at = revision === 'main' ? '' : `@${encodeRevision(revision)}`;
  return `hf://${repoPath(address)}${at}${path && `/${encodePath(path)}`}`;
}
