import * as v from 'valibot';
import { jsonLine } from './lines.js';
import { decodePath, encodePath } from '../../common/paths.js';

/** One thing in a listing. `path` is relative to what was listed, with `/` between names, and empty for that itself. */
export type Entry =
  | { kind: 'file'; path: string; size: number; mode: number; modifiedMs: number; etag: string }
  | { kind: 'folder'; path: string; mode: number; modifiedMs: number }
  | { kind: 'link'; path: string; target: string; modifiedMs: number }
  /** Something that is there and cannot be sent. */
  | { kind: 'error'; path: string; message: string };

export const Count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const path = v.pipe(v.string(), v.transform(decodePath));
const modifiedMs = v.pipe(v.number(), v.minValue(-8.64e15), v.maxValue(8.64e15));
const etag = v.pipe(v.string(), v.regex(/^"[!#-~]{0,200}"$/));

export const ListingLine: v.GenericSchema<unknown, Entry | { kind: 'end' }> = v.variant('kind', [
  v.object({ kind: v.literal('file'), path, size: Count, mode: Count, modifiedMs, etag }),
  v.object({ kind: v.literal('folder'), path, mode: Count, modifiedMs }),
  v.object({ kind: v.literal('link'), path, target: path, modifiedMs }),
  v.object({ kind: v.literal('error'), path, message: v.string() }),
  v.object({ kind: v.literal('end') }),
]);

export const END_OF_LISTING = jsonLine({ kind: 'end' });

export function listingLine(entry: Entry): string {
  const target = entry.kind === 'link' ? encodePath(entry.target) : undefined;
  return jsonLine({ ...entry, path: encodePath(entry.path), target });
}
