import fs from 'node:fs';
import { BlockhaulError } from '../../common/errors.js';
import { formatBytes } from '../../common/text.js';
import { chooseLayout } from '../../plan/layout.js';
import type { Algorithm, Checksum } from '../../store/checksum.js';
import { Disk } from '../actors/disk.js';
import type { Context } from '../context.js';

/** What is known of the source's file, to hold a present one against. */
export interface Expected {
  checksum: Checksum | undefined;
  size: number | undefined;
  modifiedMs: number | undefined;
  /** How far the two times may lie apart: Last-Modified has whole seconds only. */
  toleranceMs: number;
  whole: Uint8Array | undefined;
}

/** `unknown`: only fetching the file can tell. */
export type Presence = { is: 'absent' } | { is: 'same' | 'unknown'; size: number } | { is: 'different'; how: string };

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

/** Compares the file that has the final name, if there is one, with the source. */
export async function comparePresent(context: Context, path: string, expected: Expected): Promise<Presence> {
  const entry = fs.lstatSync(path, { throwIfNoEntry: false });
  if (!entry) return { is: 'absent' };
  const stats = fs.statSync(path, { throwIfNoEntry: false }) ?? entry;
  const { size } = stats;
  const { checksum, modifiedMs, whole } = expected;
  if (!stats.isFile()) {
    throw new BlockhaulError('FILE_EXISTS', `${path} already exists and is not a plain file. Choose another name.`);
  }
  const verdict = (isSame: boolean, how: string): Presence =>
    isSame ? { is: 'same', size } : { is: 'different', how: `differs from the source (${how})` };

  if (expected.size !== undefined && expected.size !== size) {
    const [here, there] = [formatBytes(size), formatBytes(expected.size)];
    return verdict(
      false,
      here === there ? `${size} bytes here, ${expected.size} there` : `${here} here, ${there} there`,
    );
  }
  if (checksum)
    return verdict((await hashFile(context, path, checksum.algorithm)) === checksum.hex, 'another checksum');
  if (whole) return verdict(fs.readFileSync(path).equals(whole), 'other bytes');
  if (expected.size === undefined || modifiedMs === undefined) return { is: 'unknown', size };
  return verdict(Math.abs(stats.mtimeMs - modifiedMs) < expected.toleranceMs, 'another modification time');
}
