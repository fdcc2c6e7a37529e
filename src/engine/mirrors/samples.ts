import { asBlockhaulError, BlockhaulError, protocolError } from '../../common/errors.js';
import { KiB } from '../../common/units.js';
import { EtagStreak } from '../../plan/etag-streak.js';
import { blockOffset, type Layout } from '../../plan/layout.js';
import { RetryBudget } from '../../plan/retry-budget.js';
import { compare, MOST_SKIPPED_BYTES, type Content } from '../../plan/version.js';
import { openBlockIo, type StoreSpec } from '../../store/block-io.js';
import type { Requester } from '../context.js';
import { PRIORITY } from '../hosts/connection-queue.js';
import { Restart } from '../restart.js';
import type { Stop } from '../stop.js';
import type { MirrorSet } from './mirror-set.js';
import type { Mirror } from './mirror.js';
import { request, type RequestPlan } from './request.js';
import { LONGEST_NOTICE_BYTES } from './suspect-response.js';

export const SAMPLE_BYTES = 8 * KiB;
const STRAY_RETRIES = 2;

/** A few bytes of a file, by which two copies can be told apart without fetching either. */
export interface Sample {
  offset: number;
  bytes: Uint8Array;
}

interface FetchedSample extends Sample {
  content: Content;
}

export type Finding =
  { is: 'same'; content: Content } | { is: 'different' | 'no-ranges'; why: string } | { is: 'dropped' };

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
  return samplesIn(
    store,
    blocks.map((block) => [blockOffset(layout, block), blockOffset(layout, block + 1)]),
  );
}

/** The same for any stretches that each lie in one block. */
export function samplesIn(store: StoreSpec, extents: readonly [start: number, end: number][]): Sample[] {
  if (extents.length === 0) return [];
  const io = openBlockIo(store);
  return [extents[0]!, extents[extents.length >> 1]!, extents.at(-1)!].map(([start, end], index) => {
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
  context: Requester,
  mirror: Mirror,
  { offset, size }: { offset: number; size: number },
  stop: Stop,
): Promise<FetchedSample> {
  const range = { start: offset, end: Math.min(size, offset + SAMPLE_BYTES) };
  const plan: RequestPlan = {
    gatherBytes: MOST_SKIPPED_BYTES,
    upTo: range.end,
    narrowing: context.narrowing,
    mayHold: false,
    isPipelined: false,
    draft: undefined,
    range,
    priority: PRIORITY.sample,
    mayBeStream: false,
    timeoutMs: undefined,
  };
  const etagStreak = new EtagStreak();
  for (;;) {
    const { response, bytes: body, refusal } = await request(context, mirror, plan, stop);
    const { content, verdict } = response;
    if (!content)
      throw verdict!.kind === 'range-garbled' || verdict!.kind === 'range-refused' ? new NoRange() : refusal!;
    checkSize(content, size);
    const likeness = mirror.version ? compare(mirror.version, content) : 'same';
    if (likeness === 'same') {
      const bytes = content.start <= offset && body?.subarray(offset - content.start, range.end - content.start);
      if (!bytes || bytes.length === 0 || (!content.isRange && offset > 0)) throw new NoRange();
      return { offset, bytes, content };
    }
    const delayMs = likeness === 'other-tag' ? etagStreak.note(performance.now()) : undefined;
    if (delayMs === undefined) throw new OtherFile('its file changed');
    await stop.sleep(delayMs);
  }
}

function checkSize({ size, isRange, isPage }: Content, expected: number): void {
  if (size === expected) return;
  if (isPage) throw protocolError('a web page instead of the file');
  if (size === undefined) return;
  if (!isRange && size <= LONGEST_NOTICE_BYTES) throw protocolError('something other than the file');
  throw new OtherFile(`its file has ${size} bytes, not ${expected}`);
}

/** Holds a source's file against one or more samples, with the source's retries. */
export async function checkAgainst(
  context: Requester,
  mirrors: MirrorSet,
  mirror: Mirror,
  { samples, size }: { samples: readonly Sample[]; size: number },
  stop: Stop,
): Promise<Finding> {
  for (let index = 0, strays = 0; ;) {
    const sample = samples[index]!;
    const beganAt = performance.now();
    try {
      const theirs = await fetchSample(context, mirror, { offset: sample.offset, size }, stop);
      if (!agree(sample, theirs)) return { is: 'different', why: 'its bytes are those of another file' };
      mirror.budget.reset();
      if (++index === samples.length) return { is: 'same', content: theirs.content };
    } catch (error) {
      stop.check();
      if (error instanceof OtherFile) return { is: 'different', why: error.message };
      if (error instanceof NoRange) {
        if (strays++ < STRAY_RETRIES) continue;
        return { is: 'no-ranges', why: error.message };
      }
      await mirrors.failed(mirror, asBlockhaulError(error), beganAt);
      if (mirror.isDropped) return { is: 'dropped' };
      await stop.sleep(mirror.retryInMs);
      mirror.startOver();
    }
  }
}

/** A refusal may be a slip, but a link that is good for one request gives nothing else. */
const REFUSED_TRIALS = 2;

/** Whether the mirror serves a range on another connection, while its first response is still coming. */
export async function tryAnotherConnection(
  context: Requester,
  mirror: Mirror,
  size: number,
  stop: Stop,
): Promise<'served' | 'refused' | 'failed'> {
  const budget = new RetryBudget(context.settings.retries, Math.random);
  for (;;) {
    const beganAt = performance.now();
    try {
      await fetchSample(context, mirror, { offset: Math.floor(size / 2), size }, stop);
      return 'served';
    } catch (error) {
      stop.check();
      if (error instanceof OtherFile) throw new Restart('changed');
      const retry = budget.fail(beganAt, performance.now());
      const isRefusal = error instanceof NoRange || !asBlockhaulError(error).retryable;
      if (!retry || (isRefusal && retry.attempt > REFUSED_TRIALS)) return isRefusal ? 'refused' : 'failed';
      await stop.sleep(retry.delayMs);
      mirror.startOver();
    }
  }
}
