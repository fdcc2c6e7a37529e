// A name on Linux is bytes, and need not be UTF-8. In such a name, each byte past ASCII is held as the lone
// surrogate U+DC00 + byte, so that paths can be strings everywhere and still reach the disk unchanged.
import { isUtf8 } from 'node:buffer';
import nodePath from 'node:path';

const ESCAPED_BYTE = /([\udc80-\udcff])/u;
const MOST_PATH_BYTES = 4096;

export function fromNative(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes.toString('latin1').replace(/[^/]+/g, (name) => {
    const raw = Buffer.from(name, 'latin1');
    if (isUtf8(raw)) return raw.toString();
    return name.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(0xdc00 + byte.charCodeAt(0)));
  });
}

/** The path as `node:fs` needs it. */
export function toNative(path: string): string | Buffer {
  if (!ESCAPED_BYTE.test(path)) return path;
  const parts = path.split(ESCAPED_BYTE);
  return Buffer.concat(parts.map((part, index) => (index % 2 ? Buffer.of(part.charCodeAt(0)) : Buffer.from(part))));
}

/** Percent-encodes every byte but `/` and the unreserved ones. */
export function encodePath(path: string): string {
  if (/^[\w./~-]*$/.test(path)) return path;
  return Buffer.from(toNative(path))
    .toString('latin1')
    .replace(/[^\w./~-]/g, (byte) => `%${Buffer.from(byte, 'latin1').toString('hex').toUpperCase()}`);
}

/** A `%` that two hexadecimal digits do not follow stands for itself. */
export function decodePath(encoded: string): string {
  if (/^[ -$&-~]*$/.test(encoded)) return encoded;
  const bytes = Buffer.from(encoded)
    .toString('latin1')
    .replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return fromNative(Buffer.from(bytes, 'latin1'));
}

/** Whether a path is empty, or only descends: plain names joined by `/`. */
export function isPlainPath(path: string): boolean {
  if (path === '') return true;
  if (path.includes('\0') || (3 * path.length > MOST_PATH_BYTES && Buffer.byteLength(path) > MOST_PATH_BYTES))
    return false;
  // Windows has a second separator and drive letters, and drops dots and spaces at the end of a name.
  if (process.platform === 'win32' && /[\\:]|[. ](\/|$)/.test(path)) return false;
  return !/(?:^|\/)\.{0,2}(?:\/|$)/.test(path);
}

export function joinPath(parent: string, child: string): string {
  return parent && child ? `${parent}/${child}` : parent || child;
}

/** The folder of a relative path, which is empty at the top. */
export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')));
}

/** Whether an absolute path is the folder, or lies below it. */
export function isWithin(folder: string, file: string): boolean {
  return file === folder || file.startsWith(folder.endsWith(nodePath.sep) ? folder : folder + nodePath.sep);
}

/** The files and folders that Blockhaul keeps for an unfinished download. They never travel. */
export function isWorkingFile(path: string): boolean {
  return /\.blockhaul-(part|map|tmp|blocks)(\/|$)/i.test(path);
}
