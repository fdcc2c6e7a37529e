import { FileType, parseList, type FileInfo } from 'basic-ftp';
import { fromNative } from '../../common/paths.js';
import type { ListedEntry } from '../../engine/source.js';

const UNREADABLE_LINE: Readonly<ListedEntry> = {
  kind: 'error',
  path: '',
  message: 'a line of its listing is in no known format',
};

const textOf = (bytes: string): string => fromNative(Buffer.from(bytes, 'latin1'));

/**
 * A line of MLSD or LIST, whose characters stand for bytes. Undefined for one that names nothing to fetch. A link has
 * an empty target where the server does not tell it.
 */
export function entryIn(line: string): ListedEntry | undefined {
  let info: FileInfo | undefined;
  try {
    // The parser does not know the mark that SELinux or macOS puts after the permissions.
    [info] = parseList(line.replace(/^([\w-]{10})[.@] /, '$1 '));
  } catch {
    return { ...UNREADABLE_LINE };
  }
  if (!info) return undefined;
  const path = textOf(info.name);
  // Whole seconds, as a fetched file gets them.
  const time = Math.floor(Number(info.modifiedAt) / 1000) * 1000;
  const modifiedMs = Number.isNaN(time) ? undefined : time;
  if (info.isDirectory) return { kind: 'folder', path, modifiedMs };
  if (info.isSymbolicLink) {
    const target = info.link?.startsWith('OS.unix=') ? '' : textOf(info.link ?? '');
    return { kind: 'link', path, target, modifiedMs: modifiedMs ?? Date.now() };
  }
  if (info.type !== FileType.File || /^[bc][r-][w-]/.test(line)) return undefined;
  // The parser gives 0 for a size that is not stated.
  const isSized = !/^\S+=\S*; /.test(line) || /(?:^|;)size=\d/i.test(line.split(' ', 1)[0]!);
  return { kind: 'file', path, size: isSized ? info.size : undefined, modifiedMs };
}
