// An extended attribute that tells which version of its source a file was saved from. Where the file system has no
// such attributes, or the native module is missing, there are no notes.
import fs from 'node:fs';
import { toNative } from '../common/paths.js';
import { IS_NODE } from '../common/runtime.js';
import { loadNativeCalls, type NativeCalls } from './native.js';

const ATTRIBUTE = 'user.blockhaul.version';
const HEADING = '1 ';

let native: NativeCalls | undefined;
/** Bun crashes at these calls. Windows would keep a note in a stream, whose writing changes the file's time. */
let isMissing = !IS_NODE || process.platform === 'win32';

function withNative<T>(call: (calls: NativeCalls) => T): T | undefined {
  if (isMissing) return undefined;
  try {
    return call((native ??= loadNativeCalls()));
  } catch {
    isMissing = native === undefined;
    return undefined;
  }
}

function withFile<T>(file: string, call: (calls: NativeCalls, fd: number) => T): T | undefined {
  return withNative((calls) => {
    const fd = fs.openSync(toNative(file), 'r');
    try {
      return call(calls, fd);
    } finally {
      fs.closeSync(fd);
    }
  });
}

export function readNote(file: string): string | undefined {
  const value = withFile(file, (calls, fd) => calls.getAttrSync(fd, ATTRIBUTE));
  const text = value && Buffer.from(value).toString();
  return text?.startsWith(HEADING) ? text.slice(HEADING.length) : undefined;
}

export function writeNote(fd: number, note: string): void {
  const { buffer, byteOffset, length } = Buffer.from(HEADING + note);
  withNative((calls) => calls.setAttrSync(fd, ATTRIBUTE, buffer, byteOffset, length));
}

/** The same on libuv's threads. It never rejects. */
export function writeNoteLater(fd: number, note: string): Promise<unknown> {
  const value = Buffer.from(HEADING + note);
  return new Promise((resolve) => {
    // The call holds on to this object, and so to its bytes and its handle.
    const request: { value: Buffer; handle?: unknown } = { value };
    request.handle = withNative((calls) =>
      calls.setAttr(fd, ATTRIBUTE, value.buffer, value.byteOffset, value.length, request, resolve),
    );
    if (!request.handle) resolve(undefined);
  });
}

export function replaceNote(file: string, note: string): void {
  withFile(file, (_, fd) => writeNote(fd, note));
}
