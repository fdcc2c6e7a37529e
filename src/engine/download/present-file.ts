import fs from 'node:fs';
import { BlockhaulError } from '../../common/errors.js';
import { formatBytes } from '../../common/text.js';
import { chooseLayout } from '../../plan/layout.js';
import { digestOf, type Algorithm, type Checksum } from '../../store/checksum.js';
import { NO_THROW } from '../../store/file-calls.js';
import { compareTime } from '../../store/times.js';
import { Disk } from '../actors/disk.js';
import type { DraftHandle } from '../actors/draft-handle.js';
import type { Context, DiskUser } from '../context.js';
import { SMALL_FILE_BYTES } from '../mirrors/first-response.js';

/** What is known of the source's file, to hold a present one against. */
export interface Expected {
  size: number | undefined;
  modifiedMs: number | undefined;
  /** It has whole seconds only, as Last-Modified has. */
  isDateRounded: boolean;
  /** It may just be the time of the response. */
  isDateWeak: boolean | undefined;
  /** The source's own. Reading the file costs more than a look at its date, so it is the last resort. */
  digest: Checksum | undefined;
  whole: DraftHandle | undefined;
}

export type Comparer = DiskUser & Pick<Context, 'checksum' | 'options'>;

/** `unknown`: only fetching the file can tell. */
export type Presence = { is: 'absent' | 'same' | 'unknown' } | { is: 'different'; how: string };

export async function hashFile(context: DiskUser, path: string, algorithm: Algorithm): Promise<string> {
  const fd = fs.openSync(path, 'r');
  const layout = chooseLayout(fs.fstatSync(fd).size, { blocks: 1 });
  const spec = { kind: 'file' as const, path, fd, blockSize: layout.blockSize, blockFolders: [] };
  const disk = new Disk(context.pool, { spec, layout, crcs: new Uint32Array(), algorithm }, context.stop);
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

/** Compares the file that has the final name with the source. A promise only where bytes have to be read. */
export function comparePresent(
  context: Comparer,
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
  if (checksum && !checksum.statedIn) return compareDigest(context, path, size, checksum);
  if (whole)
    return whole
      .equals(path)
      .then((isSame) => (isSame === undefined ? { is: 'unknown' } : verdict(isSame, 'other bytes')));
  if (expected.size !== undefined && modifiedMs !== undefined) {
    const isNear = expected.isDateRounded && Math.abs(stats.mtimeMs - modifiedMs) < 1000;
    const time = isNear ? 'same' : expected.isDateWeak ? 'unknown' : compareTime(path, stats, modifiedMs);
    if (time !== 'unknown') return verdict(time === 'same', 'another modification time');
  }
  return expected.digest ? compareDigest(context, path, size, expected.digest) : { is: 'unknown' };
}

function compareDigest(
  context: DiskUser,
  path: string,
  size: number,
  { algorithm, hex }: Checksum,
): Presence | Promise<Presence> {
  const judge = (digest: string): Presence => verdict(digest === hex, 'another checksum');
  return size <= SMALL_FILE_BYTES
    ? judge(digestOf(algorithm, fs.readFileSync(path)))
    : hashFile(context, path, algorithm).then(judge);
}
