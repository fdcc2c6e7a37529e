import fs from 'node:fs';
import path from 'node:path';
import { MAY_READ_PROC } from '../../common/runtime.js';
import { systemCode } from '../../common/errors.js';
import { fromNative, isPlainPath, isWorkingFile, toNative } from '../../common/paths.js';
import { Refusal } from '../wire/refusal.js';
import { etagOf, type OpenFile } from './version.js';

/** What is shared, as plain data for a thread. All paths are real: they hold no symbolic link. */
export interface ShareSettings {
  /** The folder that nothing may leave. */
  folder?: string | undefined;
  /** Instead of a folder: files and folders from anywhere, each under a name. */
  named?: ReadonlyMap<string, string> | undefined;
  /** Files that are never served, wherever they lie. */
  secrets: readonly string[];
}

/** The application's answer to a file id: a path, or undefined to refuse. */
export type Resolver = (fileId: string) => Promise<string | undefined>;

export interface Place {
  /** A real path. */
  path: string;
  /** Whether something with this real path may be read. */
  allows: (real: string) => boolean;
}

// Without O_NONBLOCK, opening a named pipe would hang the thread.
const OPEN_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW | fs.constants.O_NONBLOCK;
const CAN_NAME_DESCRIPTORS = MAY_READ_PROC && fs.existsSync('/proc/self/fd');

/** The same answer for what is missing, outside or withheld, so that nothing can be learnt by asking. */
export function notShared(): Refusal {
  return new Refusal(404, 'no such file or folder is shared');
}

export function realPath(file: string): string {
  return fromNative(fs.realpathSync.native(toNative(file), 'buffer'));
}

function isWithin(root: string, real: string): boolean {
  return real === root || real.startsWith(root.endsWith(path.sep) ? root : root + path.sep);
}

export function refusalFor(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  const code = systemCode(error) ?? '';
  if (code === 'EACCES' || code === 'EPERM') return new Refusal(403, 'permission denied');
  if (/^(ENOENT|ENOTDIR|ELOOP|ENAMETOOLONG|ENXIO)$/.test(code)) return notShared();
  return new Refusal(500, `it failed to answer${code && ` (${code})`}`);
}

/** Turns a file id into a place. Links are followed only as far as they stay inside. */
export async function findPlace(share: ShareSettings, fileId: string, resolver?: Resolver): Promise<Place> {
  if (!isPlainPath(fileId) || isWorkingFile(fileId)) throw notShared();
  const [first = '', ...below] = fileId.split('/');
  const root = share.named ? share.named.get(first) : share.folder;
  const wanted = resolver ? await resolver(fileId) : root && (share.named ? below.join('/') : fileId);
  if (wanted === undefined) throw notShared();
  const allows = (real: string): boolean => (!root || isWithin(root, real)) && !share.secrets.includes(real);
  try {
    const real = realPath(path.resolve(root ?? '', wanted));
    if (allows(real)) return { path: real, allows };
  } catch {
    // Even "permission denied" could tell of what lies behind a link.
  }
  throw notShared();
}

/** Opens a regular file, and checks what was really opened: a folder on the way may just have become a link. */
export function openFile(place: Place): OpenFile {
  const fd = fs.openSync(toNative(place.path), OPEN_FLAGS);
  try {
    const opened = CAN_NAME_DESCRIPTORS
      ? fromNative(fs.readlinkSync(`/proc/self/fd/${fd}`, 'buffer'))
      : realPath(place.path);
    const stats = fs.fstatSync(fd, { bigint: true });
    if (!place.allows(opened) || !stats.isFile()) throw notShared();
    return { fd, stats, etag: etagOf(stats) };
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
}
