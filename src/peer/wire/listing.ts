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

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;
const isTime = (value: unknown): value is number => typeof value === 'number' && Math.abs(value) <= 8.64e15;
const fits = (value: unknown, pattern: RegExp): value is string => typeof value === 'string' && pattern.test(value);

type Fields = Partial<Record<string, unknown>>;

function fileIn(
  { size, mode, modifiedMs, etag, checksum, sparse, sample }: Fields,
  path: string,
): WireFile | undefined {
  if (!isCount(size) || !isCount(mode) || !isTime(modifiedMs) || !fits(etag, /^"[!#-~]{0,200}"$/)) return undefined;
  const file: WireFile = { kind: 'file', path, size, mode, modifiedMs, etag };
  if (checksum !== undefined) {
    const { algorithm, hex } = Object(checksum) as Fields;
    if (algorithm !== 'sha256' || !fits(hex, /^[\da-f]{64}$/)) return undefined;
    file.checksum = { algorithm, hex };
  }
  if (typeof sparse === 'boolean') file.sparse = sparse;
  if (fits(sample, /^\w{1,64}$/)) file.sample = sample;
  return file.sparse === sparse && file.sample === sample ? file : undefined;
}

/** Undefined for a line that makes no sense. It is checked by hand, since a schema takes as long as parsing the JSON. */
export function lineOfListing(value: unknown): WireEntry | { kind: 'end' } | undefined {
  const fields = Object(value) as Fields;
  const { kind } = fields;
  if (kind === 'end') return { kind };
  if (typeof fields.path !== 'string') return undefined;
  const path = decodePath(fields.path);
  if (kind === 'file') return fileIn(fields, path);
  const { mode, modifiedMs, target, message } = fields;
  if (kind === 'error') return typeof message === 'string' ? { kind, path, message } : undefined;
  if (!isTime(modifiedMs)) return undefined;
  if (kind === 'folder') return isCount(mode) ? { kind, path, mode, modifiedMs } : undefined;
  return kind === 'link' && typeof target === 'string'
    ? { kind, path, target: decodePath(target), modifiedMs }
    : undefined;
}

export const ReceiptBody = v.object({ files: Count, failed: Count, isPartial: v.boolean() });

export const END_OF_LISTING = jsonLine({ kind: 'end' });

export function listingLine(entry: WireEntry): string {
  const path = encodePath(entry.path);
  if (entry.kind === 'link') return jsonLine({ ...entry, path, target: encodePath(entry.target) });
  return jsonLine(path === entry.path ? entry : { ...entry, path });
}
