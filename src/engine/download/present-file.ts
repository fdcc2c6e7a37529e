import fs from 'node:fs';
import { BlockhaulError } from '../../common/errors.js';
import { formatBytes } from '../../common/text.js';
import { chooseLayout } from '../../plan/layout.js';
import { digestOf, type Algorithm, type Checksum } from '../../store/checksum.js';
import { NO_THROW } from '../../store/file-calls.js';
import { canHaveTime } from '../../store/times.js';
import { Disk } from '../actors/disk.js';
import type { DraftHandle } from '../actors/draft-handle.js';
import type { Context, DiskUser } from '../context.js';
import { SMALL_FILE_BYTES } from '../mirrors/first-response.js';
import { judgeByDate, type SourceVersion } from './saved-version.js';

/** What is known of the source's file, to hold a present one against. */
export interface Expected extends SourceVersion {
  /** It has whole seconds only, as Last-Modified has. */
  isDateRounded: boolean;
  /** The source's own. */
  digest: Checksum | undefined;
  whole: DraftHandle | undefined;
  /** Nothing may be written, not even to try how the disk keeps times. */
  isDryRun: boolean | undefined;
}

export type Comparer = DiskUser & Pick<Context, 'checksum' | 'options' | 'origin'>;

/** What has shown a file to be the source's. After any of the first two, the source's ETag is known to be that of its bytes. */
type Proof = 'content' | 'etag' | 'date' | 'checksum' | 'name';

/** `unknown`: only fetching the file can tell. */
export type Presence = { is: 'absent' | 'unknown' } | { is: 'same'; by: Proof } | { is: 'different'; how: string };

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

const UNKNOWN: Presence = { is: 'unknown' };
const differs = (how: string): Presence => ({ is: 'different', how: `differs from the source (${how})` });

/**
 * Compares the file that has the final name with the source. A checksum outranks the bytes at hand, then comes the
 * source's digest, then its ETag and date. A promise only where bytes have to be read.
 */
export function comparePresent(
  context: Comparer,
  path: string,
  stats: fs.Stats,
  expected: Expected,
): Presence | Promise<Presence> {
  const { size } = stats;
  const { checksum } = context;
  const { whole, digest } = expected;
  if (expected.size !== undefined && expected.size !== size) {
    const [here, there] = [formatBytes(size), formatBytes(expected.size)];
    return differs(here === there ? `${size} bytes here, ${expected.size} there` : `${here} here, ${there} there`);
  }
  if (checksum && !checksum.statedIn) return compareDigest(context, { path, size }, checksum, 'checksum');
  if (whole) {
    const judge = (isSame: boolean): Presence => (isSame ? { is: 'same', by: 'content' } : differs('other bytes'));
    return whole.equals(path).then((isSame) => (isSame === undefined ? UNKNOWN : judge(isSame)));
  }
  if (digest) return compareDigest(context, { path, size }, digest, 'content');
  return expected.size === undefined ? UNKNOWN : compareDate(path, stats, expected);
}

function compareDate(path: string, stats: fs.Stats, expected: Expected): Presence {
  const verdict = judgeByDate(path, stats, expected, expected.isDateRounded);
  if (verdict === 'same' || verdict === 'same-etag') return { is: 'same', by: verdict === 'same' ? 'date' : 'etag' };
  const isOther = verdict === 'other-time' && (expected.isDryRun || canHaveTime(path, stats, expected.modifiedMs!));
  return isOther ? differs('another modification time') : UNKNOWN;
}

function compareDigest(
  context: DiskUser,
  { path, size }: { path: string; size: number },
  { algorithm, hex }: Checksum,
  by: Proof,
): Presence | Promise<Presence> {
  const judge = (digest: string): Presence => (digest === hex ? { is: 'same', by } : differs('another checksum'));
  return size <= SMALL_FILE_BYTES
    ? judge(digestOf(algorithm, fs.readFileSync(path)))
    : hashFile(context, path, algorithm).then(judge);
}
