import { asBlockhaulError, BlockhaulError } from '../../common/errors.js';
import { formatBytes } from '../../common/text.js';
import { KiB } from '../../common/units.js';
import { compare, identityOf, type Identity } from '../../http/content.js';
import { protocolError, type Head } from '../../http/head.js';
import type { BlockIo } from '../../store/block-io.js';
import type { Context } from '../context.js';
import { PRIORITY } from '../hosts/host.js';
import type { Stop } from '../stop.js';
import { ask } from './ask.js';
import type { Source } from './source.js';
import type { Sources } from './sources.js';

export const SAMPLE_BYTES = 8 * KiB;
/** Room for a server that widens a range. */
const MOST_GATHERED_BYTES = 8 * KiB * KiB;

/** A few bytes of a file, by which two copies can be told apart without fetching either. */
export interface Sample {
  offset: number;
  bytes: Uint8Array;
}

export interface FetchedSample extends Sample {
  identity: Identity;
  head: Head;
}

/** Bytes from `offset` up to at most `end`, both within one block. */
export function readSample(io: BlockIo, offset: number, end: number): Sample {
  const bytes = Buffer.alloc(Math.min(SAMPLE_BYTES, end - offset));
  return { offset, bytes: bytes.subarray(0, io.read(bytes, offset)) };
}

/** Either may be the shorter. */
export function agree(a: Sample, b: Sample): boolean {
  const length = Math.min(a.bytes.length, b.bytes.length);
  return Buffer.compare(a.bytes.subarray(0, length), b.bytes.subarray(0, length)) === 0;
}

/** One attempt. Its error is a clause about the source. */
export async function fetchSample(
  context: Context,
  source: Source,
  { offset, size }: { offset: number; size: number },
  stop: Stop,
): Promise<FetchedSample> {
  const range = { start: offset, end: Math.min(size, offset + SAMPLE_BYTES) };
  const question = { range, gatherBytes: MOST_GATHERED_BYTES, mayHold: false, priority: PRIORITY.sample };
  const { head, content, body, refusal } = await ask(context, source, question, stop);
  if (!content) throw refusal!;
  if (content.size !== size && (content.isRange || content.size !== undefined)) {
    const message = `it has ${content.size === undefined ? 'no size' : `${formatBytes(content.size)} (${content.size} bytes)`}, not ${size} bytes`;
    throw new BlockhaulError('SOURCE_CHANGED', message, { retryable: !content.isRange });
  }
  if (!content.isRange || !body || content.start > offset || content.end! <= offset) throw protocolError('no range');
  if (source.identity && compare(source.identity, content) === 'changed') {
    throw new BlockhaulError('SOURCE_CHANGED', 'its file changed', { retryable: false });
  }
  const bytes = body.subarray(offset - content.start, range.end - content.start);
  return { offset, bytes, head, identity: identityOf(content) };
}

/** Fetches samples with the source's retries. Undefined if the source was dropped on the way. */
export async function fetchSamples(
  context: Context,
  sources: Sources,
  source: Source,
  { offsets, size }: { offsets: readonly number[]; size: number },
  stop: Stop,
): Promise<FetchedSample[] | undefined> {
  const samples: FetchedSample[] = [];
  while (samples.length < offsets.length) {
    const beganAt = performance.now();
    try {
      samples.push(await fetchSample(context, source, { offset: offsets[samples.length]!, size }, stop));
    } catch (error) {
      stop.check();
      await sources.failed(source, asBlockhaulError(error), beganAt);
      if (source.isDropped) return undefined;
      await stop.sleep(Math.max(performance.now(), ...source.rests) - performance.now());
      source.startOver();
    }
  }
  return samples;
}
