import type { ListedEntry } from '../../engine/source.js';
import type { Checksum } from '../../store/checksum.js';
import { nextInLinkHeader } from '../link-header.js';
import { isHex, notTheHub } from './hub.js';

interface TreeItem {
  type?: unknown;
  path?: unknown;
  size?: unknown;
  oid?: unknown;
  lfs?: { oid?: unknown; size?: unknown } | null;
}

function checksumOf({ oid, lfs }: TreeItem, size: number): Checksum | undefined {
  // The `oid` of a large file is that of its pointer.
  if (lfs) return isHex(lfs.oid, 64) ? { algorithm: 'sha256', hex: lfs.oid } : undefined;
  return isHex(oid, 40) ? { algorithm: `git-blob-${size}`, hex: oid } : undefined;
}

/** One page of the tree API, with paths from the repository's root. */
export function entriesIn(json: unknown): ListedEntry[] {
  if (!Array.isArray(json)) throw notTheHub();
  return json.map((each): ListedEntry => {
    const item = Object(each) as TreeItem;
    const { type, path } = item;
    if (typeof path !== 'string') throw notTheHub();
    if (type === 'directory') return { kind: 'folder', path };
    const size = item.lfs?.size ?? item.size;
    if (type !== 'file' || typeof size !== 'number' || !Number.isSafeInteger(size) || size < 0)
      return { kind: 'error', path, message: 'it is neither a file nor a folder' };
    return { kind: 'file', path, size, checksum: checksumOf(item, size) };
  });
}

/** It gets the token, so it is always asked of the Hub itself. */
export function nextPage(link: string | undefined, current: string): string | undefined {
  const next = nextInLinkHeader(link, current);
  // A mirror of the Hub passes on the links of the Hub.
  return next && (next.origin === new URL(current).origin ? next.href : current.replace(/\?.*/, '') + next.search);
}
