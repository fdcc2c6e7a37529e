import { crc32 } from 'node:zlib';
import { maskUrl } from '../../common/text.js';
import { compare, hasValidator, identityOf, isVouchedFor, sharesValidator, type Identity } from '../../http/content.js';
import { BlockMap } from '../../plan/block-map.js';
import type { Layout } from '../../plan/layout.js';
import type { MapHeader, SavedMap } from '../../store/map-format.js';
import type { PartStore } from '../../store/part-store.js';
import type { Context } from '../context.js';
import { releaseHeld } from '../sources/probe.js';
import { checkAgainst, readSamples } from '../sources/samples.js';
import type { Source } from '../sources/source.js';
import { Restart } from '../restart.js';
import type { Pass } from './passes.js';

/** Covers the query but not the password; 32 bits tell two URLs apart and give no secret away. */
function urlCrcOf({ url }: Source): number {
  return crc32(`${url.protocol}//${url.host}${url.pathname}${url.search}`);
}

export function savedIdentity({ size, etag, lastModified, encoding }: MapHeader): Identity {
  return { size, etag, lastModified, encoding };
}

export function describeSource(
  source: Source,
  { size, blockSize }: Layout,
): Omit<MapHeader, 'id' | 'name' | 'partsDirs'> {
  return { url: maskUrl(source.url), urlCrc: urlCrcOf(source), ...identityOf(source.identity!), size, blockSize };
}

/** Whether a later run could tell that the source is still the same. */
export function canBeResumed(identity: Identity, checksum: string | undefined): boolean {
  return hasValidator(identity) || checksum !== undefined;
}

/** The map of an earlier run, if it is of this version of this file. Otherwise it says why not. */
export async function resumeEarlier(
  context: Context,
  pass: Pass,
  parts: PartStore,
  checksum: string | undefined,
): Promise<BlockMap | undefined> {
  const { earlier } = parts;
  if (earlier === undefined || (earlier !== 'damaged' && earlier.done.size === 0)) return undefined;
  const obstacle =
    earlier === 'damaged' ? 'its block map is damaged' : await obstacleTo(context, pass, parts, earlier, checksum);
  if (obstacle || earlier === 'damaged') {
    context.warn(`Starting ${context.path} again: ${obstacle}.`);
    return undefined;
  }
  releaseHeld(pass.opening);
  const { size, blockSize } = earlier.header;
  const map = new BlockMap({ size, blockSize }, earlier.done);
  const { source, content } = pass.opening;
  if (compare(savedIdentity(earlier.header), content) === 'other-tag' && earlier.header.urlCrc === urlCrcOf(source)) {
    // Perhaps another node answered. The old ETag has to appear again, so at least one block must be asked for.
    source.identity = savedIdentity(earlier.header);
    if (map.isComplete) map.forget([map.count - 1]);
  }
  return map;
}

async function obstacleTo(
  context: Context,
  pass: Pass,
  parts: PartStore,
  earlier: SavedMap,
  checksum: string | undefined,
): Promise<string | undefined> {
  const { header } = earlier;
  const { source, content } = pass.opening;
  const saved = savedIdentity(header);
  const changed = 'the source has changed since the earlier run';
  if (saved.size !== content.size || saved.encoding !== content.encoding) return changed;
  if (pass.isOneStream) return 'the source does not serve ranges';

  const likeness = compare(saved, content);
  const hasProof = checksum !== undefined;
  const isComparable = sharesValidator(saved, content);
  if (header.urlCrc === urlCrcOf(source)) {
    if (likeness === 'changed') return changed;
    if (hasProof || isVouchedFor(saved, content)) return undefined;
    if (!isComparable) return 'without ETag, Last-Modified or a checksum, a change would go unseen';
    return (await samplesAgree(context, pass, parts, earlier)) ? undefined : changed;
  }

  // A freshly signed URL, or a mirror of the earlier one. Two files can share size and date, so the bytes must agree.
  const isMirror = pass.sources.all.some((other) => urlCrcOf(other) === header.urlCrc);
  const isPlausible = (isComparable && likeness === 'same') || isMirror || (hasProof && checksum === header.checksum);
  const isSameFile = isPlausible && (await samplesAgree(context, pass, parts, earlier));
  return isSameFile ? undefined : 'the earlier run was of another file';
}

async function samplesAgree(
  context: Context,
  pass: Pass,
  parts: PartStore,
  { header, done }: SavedMap,
): Promise<boolean> {
  const samples = readSamples(parts.spec, header, [...done.keys()]);
  if (samples.some(({ bytes }) => bytes.length === 0)) return false;
  const { sources, opening } = pass;
  releaseHeld(opening);
  const { is } = await checkAgainst(context, sources, opening.source, { samples, size: header.size }, context.stop);
  if (is === 'dropped') throw new Restart('lead-lost');
  return is === 'same';
}
