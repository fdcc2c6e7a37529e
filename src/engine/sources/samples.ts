import { asBlockhaulError, BlockhaulError } from '../../common/errors.js';
import { KiB } from '../../common/units.js';
import { compare, isHtml, MOST_SKIPPED_BYTES, type Content } from '../../http/content.js';
import { protocolError, type Head } from '../../http/head.js';
import { blockOffset, type Layout } from '../../plan/layout.js';
import { openBlockIo, type StoreSpec } from '../../store/block-io.js';
import type { Context } from '../context.js';
import { PRIORITY } from '../hosts/host.js';
import type { Stop } from '../stop.js';
import { ask } from './ask.js';
import { LONGEST_NOTICE_BYTES } from './doubts.js';
import { OtherTags } from './other-tags.js';
import { RANGE_REFUSALS } from './range-cap.js';
import type { Source } from './source.js';
import type { Sources } from './sources.js';

export const SAMPLE_BYTES = 8 * KiB;
const STRAY_RETRIES = 2;

/** A few bytes of a file, by which two copies can be told apart without fetching either. */
export interface Sample {
  offset: number;
  bytes: Uint8Array;
}

interface FetchedSample extends Sample {
  content: Content;
  head: Head;
}

export type Finding =
  { is: 'same'; content: Content; head: Head } | { is: 'different' | 'no-ranges'; why: string } | { is: 'dropped' };

class OtherFile extends BlockhaulError {
  constructor(why: string) {
    super('SOURCE_CHANGED', why);
  }
}

class NoRange extends BlockhaulError {
  constructor() {
    super('PROTOCOL', 'it does not serve ranges');
  }
}

/** The start of the first of these done blocks, of the middle one, and the end of the last. */
export function readSamples(store: StoreSpec, layout: Layout, blocks: readonly number[]): Sample[] {
  if (blocks.length === 0) return [];
  const io = openBlockIo(store);
  return [blocks[0]!, blocks[blocks.length >> 1]!, blocks.at(-1)!].map((block, index) => {
    const [start, end] = [blockOffset(layout, block), blockOffset(layout, block + 1)];
    const bytes = Buffer.alloc(Math.min(SAMPLE_BYTES, end - start));
    const offset = index < 2 ? start : end - bytes.length;
    return { offset, bytes: bytes.subarray(0, io.read(bytes, offset)) };
  });
}

/** Either may be the shorter. */
export function agree(a: Sample, b: Sample): boolean {
  const length = Math.min(a.bytes.length, b.bytes.length);
  return Buffer.compare(a.bytes.subarray(0, length), b.bytes.subarray(0, length)) === 0;
}

/** One attempt, at the version that the source has shown so far. Its error is a clause about the source. */
export async function fetchSample(
  context: Context,
  source: Source,
  { offset, size }: { offset: number; size: number },
  stop: Stop,
): Promise<FetchedSample> {
  const range = { start: offset, end: Math.min(size, offset + SAMPLE_BYTES) };
  const question = { range, gatherBytes: MOST_SKIPPED_BYTES, mayHold: false, priority: PRIORITY.sample };
  const otherTags = new OtherTags();
  for (;;) {
    const { head, content, body, refusal } = await ask(context, source, { ...question, upTo: range.end }, stop);
    if (!content) throw head.status === 206 || RANGE_REFUSALS.has(head.status) ? new NoRange() : refusal!;
    checkSize(head, content, size);
    const likeness = source.identity ? compare(source.identity, content) : 'same';
    if (likeness === 'same') {
      const bytes = content.start <= offset && body?.subarray(offset - content.start, range.end - content.start);
      if (!bytes || bytes.length === 0 || (!content.isRange && offset > 0)) throw new NoRange();
      return { offset, bytes, head, content };
    }
    const delayMs = likeness === 'other-tag' ? otherTags.note(performance.now()) : undefined;
    if (delayMs === undefined) throw new OtherFile('its file changed');
    await stop.sleep(delayMs);
  }
}

function checkSize(head: Head, { size, isRange }: Content, expected: number): void {
  if (size === expected) return;
  if (isHtml(head)) throw protocolError('a web page instead of the file');
  if (size === undefined) return;
  if (!isRange && size <= LONGEST_NOTICE_BYTES) throw protocolError('something other than the file');
  throw new OtherFile(`its file has ${size} bytes, not ${expected}`);
}

/** Holds a source's file against one or more samples, with the source's retries. */
export async function checkAgainst(
  context: Context,
  sources: Sources,
  source: Source,
  { samples, size }: { samples: readonly Sample[]; size: number },
  stop: Stop,
): Promise<Finding> {
  for (let index = 0, strays = 0; ;) {
    const sample = samples[index]!;
    const beganAt = performance.now();
    try {
      const theirs = await fetchSample(context, source, { offset: sample.offset, size }, stop);
      if (!agree(sample, theirs)) return { is: 'different', why: 'its bytes are those of another file' };
      source.budget.reset();
      if (++index === samples.length) return { is: 'same', content: theirs.content, head: theirs.head };
    } catch (error) {
      stop.check();
      if (error instanceof OtherFile) return { is: 'different', why: error.message };
      if (error instanceof NoRange) {
        if (strays++ < STRAY_RETRIES) continue;
        return { is: 'no-ranges', why: error.message };
      }
      await sources.failed(source, asBlockhaulError(error), beganAt);
      if (source.isDropped) return { is: 'dropped' };
      await stop.sleep(source.restMs);
      source.startOver();
    }
  }
}
