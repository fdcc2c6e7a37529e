import fs from 'node:fs';
import path from 'node:path';
import { BlockhaulError } from '../../common/errors.js';
import { toNative } from '../../common/paths.js';
import { digestOf } from '../../store/checksum.js';

export const OWNER = 0o700;

export function leadsToFolder(file: string): boolean {
  return fs.existsSync(toNative(file)) && fs.statSync(toNative(file)).isDirectory();
}

export function inTheWay(file: string, what: string, canOverwrite: boolean): BlockhaulError {
  const advice = canOverwrite ? 'Use --overwrite to replace it' : 'Move it away, then run again';
  return new BlockhaulError('FILE_EXISTS', `${file} already exists and ${what}. ${advice}.`);
}

/** Where something waits until it may have its name. It is text, and the same in every run, so that a transfer resumes. */
export function aliasOf(file: string): string {
  let folder = path.dirname(file);
  while (typeof toNative(folder) !== 'string') folder = path.dirname(folder);
  return path.join(folder, `.${digestOf('sha256', Buffer.from(toNative(file)))}`);
}

export const isAlias = (name: string): boolean => /^\.[\da-f]{64}$/.test(name);

/** What the map has for this absolute path, or for the nearest folder above it. */
export function nearestAbove<T>(byPath: ReadonlyMap<string, T>, file: string): T | undefined {
  for (let at = file; byPath.size > 0 && at !== path.dirname(at); at = path.dirname(at))
    if (byPath.has(at)) return byPath.get(at);
  return undefined;
}

export function tryToChmod(file: string, mode: number): void {
  ifAllowed(() => fs.chmodSync(toNative(file), mode));
}

export function tryToDate(file: string, modifiedMs: number): void {
  // As a string, since Node takes a negative number for "now".
  ifAllowed(() => fs.lutimesSync(toNative(file), new Date(), String(modifiedMs / 1000)));
}

export function ifAllowed(change: () => void): void {
  try {
    change();
  } catch {
    // It belongs to another user, or the file system has no such thing. The content is what counts.
  }
}
