import { crc32 } from 'node:zlib';
import { cancelled } from '../../common/errors.js';
import { maskUrl } from '../../common/text.js';
import { BlockMap } from '../../plan/block-map.js';
import type { Layout } from '../../plan/layout.js';
import { compare, hasValidator, isConfirmedBy, sharesValidator, versionOf, type Version } from '../../plan/version.js';
import type { Checksum } from '../../store/checksum.js';
import { hasSavedBytes, savedExtents, type MapHeader, type SavedMap } from '../../store/map-format.js';
import type { PartStore } from '../../store/part-store.js';
import type { Fetcher } from '../context.js';
import { release } from '../mirrors/reply.js';
import type { Mirror } from '../mirrors/mirror.js';
import { checkAgainst, samplesIn, tryAnotherConnection } from '../mirrors/samples.js';
import { Restart } from '../restart.js';
import { Stop } from '../stop.js';
import type { Attempt } from './attempts.js';

const TRIAL_MS = 3_000;

/** Covers the query but not the password; 32 bits tell two URLs apart and give no secret away. */
function urlCrcOf({ url, range }: Mirror): number {
  return crc32(`${url.protocol}//${url.host}${url.pathname}${url.search}${range ? `#${range.start}` : ''}`);
}

export function describeSource(
  mirror: Mirror,
  { size, blockSize }: Layout,
): Omit<MapHeader, 'id' | 'name' | 'partsDirs'> {
  const { etag, lastModified, encoding, isDateWeak } = mirror.version!;
  // A later run could not tell that the date was too fresh to prove anything.
  return {
    url: maskUrl(mirror.url),
    urlCrc: urlCrcOf(mirror),
    etag,
    lastModified: isDateWeak ? undefined : lastModified,
    encoding,
    size,
    blockSize,
  };
}

/** Whether a later run could tell that the source is still the same. */
export function canBeResumed(version: Version, checksum: Checksum | undefined): boolean {
  return hasValidator(version) || checksum !== undefined;
}

/** The map of an earlier run, if it is of this version of this file. Otherwise it says why not. */
export async function resumeEarlier(
  context: Fetcher,
  attempt: Attempt,
  parts: PartStore,
  checksum: string | undefined,
): Promise<BlockMap | undefined> {
  const { earlier } = parts;
  if (earlier !== 'damaged' && !hasSavedBytes(earlier)) return undefined;
  const obstacle =
    earlier === 'damaged' ? 'its block map is damaged' : await obstacleTo(context, attempt, parts, earlier, checksum);
  if (obstacle || earlier === 'damaged') {
    context.warn(`Starting ${context.path} again: ${obstacle}.`);
    return undefined;
  }
  release(context, attempt.first);
  const { size, blockSize } = earlier.header;
  const map = new BlockMap({ size, blockSize }, earlier.done);
  const { mirror, content } = attempt.first;
  if (compare(versionOf(earlier.header), content) === 'other-tag' && earlier.header.urlCrc === urlCrcOf(mirror)) {
    // Perhaps another node answered. The old ETag has to appear again, so at least one block must be asked for.
    mirror.version = versionOf(earlier.header);
    if (map.isComplete) map.forget([map.count - 1]);
  }
  return map;
}

async function obstacleTo(
  context: Fetcher,
  attempt: Attempt,
  parts: PartStore,
  earlier: SavedMap,
  checksum: string | undefined,
): Promise<string | undefined> {
  const { header } = earlier;
  const { mirror, content } = attempt.first;
  const saved = versionOf(header);
  const changed = 'the source has changed since the earlier run';
  if (saved.size !== content.size || saved.encoding !== content.encoding) return changed;
  if (attempt.isOneStream) return 'the source does not serve ranges';
  if (await isForOneRequest(context, attempt)) return 'the link is good for one request only';

  const likeness = compare(saved, content);
  const hasProof = checksum !== undefined;
  const isComparable = sharesValidator(saved, content);
  if (header.urlCrc === urlCrcOf(mirror)) {
    if (likeness === 'changed') return changed;
    if (hasProof || isConfirmedBy(saved, content)) return undefined;
    if (!isComparable) return 'without a strong ETag, a settled Last-Modified or a checksum, a change would go unseen';
    return (await samplesAgree(context, attempt, parts, earlier)) ? undefined : changed;
  }

  // A freshly signed URL, or a mirror of the earlier one. Two files can share size and date, so the bytes must agree.
  const isMirror = attempt.mirrors.all.some((other) => urlCrcOf(other) === header.urlCrc);
  const isPlausible = (isComparable && likeness === 'same') || isMirror || (hasProof && checksum === header.checksum);
  const isSameFile = isPlausible && (await samplesAgree(context, attempt, parts, earlier));
  return isSameFile ? undefined : 'the earlier run was of another file';
}

async function samplesAgree(context: Fetcher, attempt: Attempt, parts: PartStore, earlier: SavedMap): Promise<boolean> {
  const samples = samplesIn(parts.spec, savedExtents(earlier));
  if (samples.some(({ bytes }) => bytes.length === 0)) return false;
  const { mirrors, first } = attempt;
  release(context, first);
  const { is } = await checkAgainst(
    context,
    mirrors,
    first.mirror,
    { samples, size: earlier.header.size },
    context.stop,
  );
  if (is === 'dropped') throw new Restart('lead-lost');
  return is === 'same';
}

/** Finds that out before the first response, which may be the only one, is given up for the earlier run's blocks. */
async function isForOneRequest(
  context: Fetcher,
  { first: { mirror, host, content, held } }: Attempt,
): Promise<boolean> {
  if (!held || content.end !== content.size || host.busy >= host.limit || mirror.endpoint.listed) return false;
  const trial = new Stop();
  const timer = setTimeout(() => trial.trigger(cancelled()), TRIAL_MS);
  const unlisten = context.stop.listen((reason) => trial.trigger(reason));
  const finding = await tryAnotherConnection(context, mirror, content.size!, trial).catch(() => undefined);
  clearTimeout(timer);
  unlisten();
  context.stop.check();
  return finding === 'refused';
}
