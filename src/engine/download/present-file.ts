import fs from 'node:fs';
import { BlockhaulError } from '../../common/errors.js';
import { formatBytes } from '../../common/text.js';
import { chooseLayout } from '../../plan/layout.js';
import { digestOf, type Algorithm } from '../../store/checksum.js';
import { NO_THROW } from '../../store/files.js';
import { Disk } from '../actors/disk.js';
import type { Context } from '../context.js';
import { SMALL_FILE_BYTES } from '../mirrors/first-response.js';

/** What is known of the source's file, to hold a present one against. */
export interface Expected {
  size: number | undefined;
  modifiedMs: number | undefined;
  /** How far the two times may lie apart: Last-Modified has whole seconds only. */
  toleranceMs: number;
  whole: Uint8Array | undefined;
}

/** `unknown`: only fetching the file can tell. */
export type Presence = { is: 'absent' | 'same' | 'unknown' } | { is: 'different'; how: string };

export async function hashFile(context: Context, path: string, algorithm: Algorithm): Promise<string> {
  const fd = fs.openSync(path, 'r');
  const layout = chooseLayout(fs.fstatSync(fd).size, { blocks: 1 });
  const spec = { kind: 'file' as const, path, fd, blockSize: layout.blockSize, blockFolders: [] };
  const disk = new Disk(context.services.pool, { spec, layout, crcs: new Uint32Array(), algorithm }, context.stop);
  try {
    return await disk.call('digest', layout.size);
  } finally {
    await disk.close();
    fs.closeSync(fd);
  }
}

/** The stats of what a name leads to, from those of the name itself. Throws unless that is a plain file. */
export function plainFileStats(path: string, entry: fs.Stats): fs.Stats {
  const stats = (entry.isSymbolicLink() && fs.statSync(path, NO_THROW)) || entry;
  if (stats.isFile()) return stats;
  throw new BlockhaulError('FILE_EXISTS', `${path} already exists and is not a plain file. Choose another name.`);
}

const verdict = (isSame: boolean, how: string): Presence =>
  isSame ? { is: 'same' } : { is: 'different', how: `differs from the source (${how})` };

/** Compares the file that has the final name with the source. A promise only where a large one has to be hashed. */
export function comparePresent(
  context: Context,
  path: string,
  stats: fs.Stats,
  expected: Expected,
): Presence | Promise<Presence> {
  const { size } = stats;
  const { checksum } = context;
  const { modifiedMs, whole } = expected;
  if (expected.size !== undefined && expected.size !== size) {
    const [here, there] = [formatBytes(size), formatBytes(expected.size)];
    return verdict(
      false,
      here === there ? `${size} bytes here, ${expected.size} there` : `${here} here, ${there} there`,
    );
  }
  if (checksum) {
    const judge = (digest: string): Presence => verdict(digest === checksum.hex, 'another checksum');
    if (size <= SMALL_FILE_BYTES) return judge(digestOf(checksum.algorithm, fs.readFileSync(path)));
    return hashFile(context, path, checksum.algorithm).then(judge);
  }
  if (whole) return verdict(fs.readFileSync(path).equals(whole), 'other bytes');
  if (expected.size === undefined || modifiedMs === undefined) return { is: 'unknown' };
  return verdict(Math.abs(stats.mtimeMs - modifiedMs) < expected.toleranceMs, 'another modification time');
}
