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

/** A file with what only some clients ask for: see docs/protocol.md. */
export type WireFile = Extract<Entry, { kind: 'file' }> & {
  checksum?: { algorithm: 'sha256'; hex: string } | undefined;
  sparse?: boolean | undefined;
  sample?: string | undefined;
};
export type WireEntry = WireFile | Exclude<Entry, { kind: 'file' }>;

export const Count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const path = v.pipe(v.string(), v.transform(decodePath));
const modifiedMs = v.pipe(v.number(), v.minValue(-8.64e15), v.maxValue(8.64e15));
const etag = v.pipe(v.string(), v.regex(/^"[!#-~]{0,200}"$/));

const extras = {
  checksum: v.optional(v.object({ algorithm: v.literal('sha256'), hex: v.pipe(v.string(), v.regex(/^[\da-f]{64}$/)) })),
  sparse: v.optional(v.boolean()),
  sample: v.optional(v.pipe(v.string(), v.regex(/^\w{1,64}$/))),
};

export const ListingLine: v.GenericSchema<unknown, WireEntry | { kind: 'end' }> = v.variant('kind', [
  v.object({ kind: v.literal('file'), path, size: Count, mode: Count, modifiedMs, etag, ...extras }),
  v.object({ kind: v.literal('folder'), path, mode: Count, modifiedMs }),
  v.object({ kind: v.literal('link'), path, target: path, modifiedMs }),
  v.object({ kind: v.literal('error'), path, message: v.string() }),
  v.object({ kind: v.literal('end') }),
]);

export const ReceiptBody = v.object({ files: Count, failed: Count, isPartial: v.boolean() });

export const END_OF_LISTING = jsonLine({ kind: 'end' });

export function listingLine(entry: WireEntry): string {
  const path = encodePath(entry.path);
  if (entry.kind === 'link') return jsonLine({ ...entry, path, target: encodePath(entry.target) });
  return jsonLine(path === entry.path ? entry : { ...entry, path });
}
