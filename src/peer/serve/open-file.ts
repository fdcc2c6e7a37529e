// Opens shared files, and checks what was really opened: a folder on the way may just have become a link.
import fs from 'node:fs';
import { fromNative, toNative } from '../../common/paths.js';
import { MAY_READ_PROC } from '../../common/runtime.js';
import { atEndOfTurn } from '../../common/turn.js';
import { notShared, realPath, type Place } from './share.js';
import { etagOf, type OpenFile } from './version.js';

const { O_RDONLY, O_NOFOLLOW, O_NONBLOCK, O_DIRECTORY } = fs.constants;
// Without O_NONBLOCK, opening a named pipe would hang the thread.
const OPEN_FLAGS = O_RDONLY | O_NOFOLLOW | O_NONBLOCK;
/** The folder that names our descriptors. By its real path, since following `self` takes a tenth of each open. */
const DESCRIPTORS = MAY_READ_PROC && fs.existsSync('/proc/self/fd') ? realPath('/proc/self/fd') : undefined;

/** The folder of the latest file. It stays open for one turn of the event loop. */
let latest: { folder: string; fd: number; prefix: string } | undefined;

function nameOfDescriptor(fd: number): string {
  const link = `${DESCRIPTORS}/${fd}`;
  const name = fs.readlinkSync(link);
  return name.includes('\ufffd') ? fromNative(fs.readlinkSync(link, 'buffer')) : name;
}

export function openPlace({ path, allows }: Place, flags: number = OPEN_FLAGS): number {
  const fd = fs.openSync(toNative(path), flags);
  try {
    if (!allows(DESCRIPTORS ? nameOfDescriptor(fd) : realPath(path))) throw notShared();
    return fd;
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
}

function closeLatest(): void {
  if (latest) fs.closeSync(latest.fd);
  latest = undefined;
}

/**
 * Opens a file to which no link leads, as most are. It goes by way of the folder's descriptor, so the files of one
 * folder need one check. Undefined for any other file.
 */
export function openDirectly(file: string): number | undefined {
  if (!DESCRIPTORS) return undefined;
  const slash = file.lastIndexOf('/');
  const folder = file.slice(0, slash);
  try {
    if (folder !== latest?.folder) {
      const fd = openPlace({ path: folder, allows: (real) => real === folder }, OPEN_FLAGS | O_DIRECTORY);
      if (latest) closeLatest();
      else atEndOfTurn(closeLatest);
      latest = { folder, fd, prefix: `${DESCRIPTORS}/${fd}` };
    }
    return fs.openSync(toNative(latest.prefix + file.slice(slash)), OPEN_FLAGS);
  } catch {
    return undefined;
  }
}

/** The version that an open file has now. It closes anything but a regular file, and throws. */
export function asOpenFile(fd: number): OpenFile {
  try {
    const stats = fs.fstatSync(fd, { bigint: true });
    if (!stats.isFile()) throw notShared();
    return { fd, stats, etag: etagOf(stats), size: Number(stats.size), mtimeNs: stats.mtimeNs };
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
}

export function openFile(place: Place): OpenFile {
  return asOpenFile(openPlace(place));
}
