import fs from 'node:fs';
import path from 'node:path';
import type { Selection } from '../../batch/tree/selection.js';
import { systemCode } from '../../common/errors.js';
import { fromNative, isPlainPath, isWorkingFile, joinPath, isWithin, toNative } from '../../common/paths.js';
import type { WireEntry } from '../wire/listing.js';
import { Refusal } from '../wire/refusal.js';

/** What is shared, as plain data for a thread. All paths are real: they hold no symbolic link. */
export interface ShareSettings {
  /** The folder that nothing may leave. */
  folder?: string | undefined;
  /** Instead of a folder: files and folders from anywhere, each under a name. */
  named?: ReadonlyMap<string, string> | undefined;
  /** Files that are never served, wherever they lie. */
  secrets: readonly string[];
  /** The subfolder that is the whole share to this client. */
  within?: string | undefined;
  /** A sender's filters. Only the serving thread sets it. */
  selection?: Selection<WireEntry>;
}

/** The application's answer to a file id: a path, or undefined to refuse. */
export type Resolver = (fileId: string) => Promise<string | undefined>;

export interface Place {
  /** A real path. */
  path: string;
  /** Whether something with this real path may be read. */
  allows: (real: string) => boolean;
}

/** The same answer for what is missing, outside or withheld, so that nothing can be learnt by asking. */
export function notShared(): Refusal {
  return new Refusal(404, 'no such file or folder is shared');
}

export function realPath(file: string): string {
  return fromNative(fs.realpathSync.native(toNative(file), 'buffer'));
}

/** The last name in a path that the user gave; for `.` and `..`, that of the folder which they stand for. */
export function ownName(given: string): string {
  const name = path.basename(given);
  return name === '.' || name === '..' ? path.basename(realPath(given)) : name;
}

export function refusalFor(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  const code = systemCode(error) ?? '';
  if (code === 'EACCES' || code === 'EPERM') return new Refusal(403, 'permission denied');
  if (/^(ENOENT|ENOTDIR|ELOOP|ENAMETOOLONG|ENXIO)$/.test(code)) return notShared();
  return new Refusal(500, `it failed to answer${code && ` (${code})`}`);
}

function locate({ named, folder }: ShareSettings, id: string): { root: string | undefined; below: string } {
  if (!named) return { root: folder, below: id };
  const slash = id.indexOf('/');
  return slash < 0
    ? { root: named.get(id), below: '' }
    : { root: named.get(id.slice(0, slash)), below: id.slice(slash + 1) };
}

/** Turns a file id into a place. Links are followed only as far as they stay inside. */
export async function findPlace(share: ShareSettings, fileId: string, resolver?: Resolver): Promise<Place> {
  if (!isPlainPath(fileId) || isWorkingFile(fileId)) throw notShared();
  const id = joinPath(share.within ?? '', fileId);
  const { root, below } = locate(share, id);
  const wanted = resolver ? await resolver(id) : root && below;
  if (wanted === undefined) throw notShared();
  try {
    const fence = share.within && (await findPlace({ ...share, within: undefined }, share.within, resolver)).path;
    const top = fence || root;
    const allows = (real: string): boolean => (!top || isWithin(top, real)) && !share.secrets.includes(real);
    const real = realPath(path.resolve(root ?? '', wanted));
    if (allows(real)) return { path: real, allows };
  } catch {
    // Even "permission denied" could tell of what lies behind a link.
  }
  throw notShared();
}

/**
 * Where a file lies if no link leads to it. Undefined unless that path may be read with no look at the file's real name.
 * A file beside a secret needs that look, since on some disks another spelling opens the secret.
 */
export function plainPathOf(share: ShareSettings, fileId: string): string | undefined {
  if (fileId === '' || !isPlainPath(fileId) || isWorkingFile(fileId)) return undefined;
  const { root, below } = locate(share, joinPath(share.within ?? '', fileId));
  if (root === undefined) return undefined;
  const file = joinPath(root, below);
  const folder = file.slice(0, file.lastIndexOf('/') + 1);
  return share.secrets.some((secret) => secret.startsWith(folder) && !secret.includes('/', folder.length))
    ? undefined
    : file;
}
