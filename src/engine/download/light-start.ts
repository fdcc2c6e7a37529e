import { BlockMap } from '../../plan/block-map.js';
import { LIGHT_MS, staysLight } from '../../plan/growth.js';
import { isEndless, type Layout } from '../../plan/layout.js';
import { createDraft, discardDraft, publishDraft, type Draft } from '../../store/draft.js';
import { isStillAt, type Finish } from '../../store/files.js';
import { checkRoom } from '../../store/room.js';
import type { SpanOutcome } from '../actors/orders.js';
import type { Context } from '../context.js';
import { startFirstStream, type FirstStream } from '../first-stream.js';
import { tellOfBlock } from '../reporter.js';
import type { Pass } from './passes.js';

/**
 * How a file that is too large for memory begins: its first response streams to a draft and to the hash, with no lock,
 * map file, planner or thread. Most files end that way. Any other is handed to a coordinator, with its stream running.
 */
export class LightStart {
  readonly map: BlockMap;
  readonly #context: Context;
  readonly #stream: FirstStream;
  readonly #draft: Draft;
  #ownsDraft = true;

  constructor(context: Context, pass: Pass, layout: Layout, finish: Finish) {
    const file = context.path!;
    this.#context = context;
    this.map = new BlockMap(layout);
    this.#draft = createDraft(file, finish);
    try {
      if (!isEndless(layout)) checkRoom(file, layout.size);
    } catch (error) {
      discardDraft(this.#draft);
      throw error;
    }
    context.state = 'fetching';
    context.started(file, pass.first.content.size);
    const store = {
      kind: 'file' as const,
      path: file,
      fd: this.#draft.fd,
      blockSize: layout.blockSize,
      blockFolders: [],
    };
    const sink = { map: this.map, store, isOneStream: pass.isOneStream };
    this.#stream = pass.stream = startFirstStream(pass.first, sink, context.checksum?.algorithm)!;
  }

  /** Returns the size of the finished file, or undefined if the transfer has to grow. */
  async finish(finish: Finish): Promise<number | undefined> {
    const context = this.#context;
    const { span, lease } = this.#stream;
    const outcome = await this.#outcomeInTime();
    if (outcome?.ending !== 'end-of-file' || outcome.digest !== context.checksum?.hex) return undefined;
    const size = span.cell.position;
    const isWhole = isEndless(this.map.layout) || size === this.map.layout.size;
    // Another run of the same file may have taken the draft for a leftover.
    if (!isWhole || context.stop.reason || !isStillAt(this.#draft.fd, this.#draft.name)) return undefined;
    this.#ownsDraft = false;
    lease.host.received(size, performance.now());
    lease.release();
    for (let block = 0; block < this.map.count; block++) {
      tellOfBlock(context, 'blockStarted', this.map.layout, block);
      tellOfBlock(context, 'blockDone', this.map.layout, block);
    }
    context.emit('merging');
    await publishDraft(this.#draft, context.path!, finish);
    return size;
  }

  /** The draft is the caller's from now on. */
  handOver(): Draft {
    this.#ownsDraft = false;
    return this.#draft;
  }

  /** Stops the stream of a transfer that could not grow. Its file may be closed only after that. */
  async abandon(): Promise<void> {
    const { lease } = this.#stream;
    await lease.worker().close();
    lease.release();
    if (this.#ownsDraft) discardDraft(this.#draft);
  }

  #outcomeInTime(): Promise<SpanOutcome | undefined> {
    const context = this.#context;
    const { span, lease } = this.#stream;
    return new Promise((resolve) => {
      const end = (outcome?: SpanOutcome): void => {
        clearInterval(timer);
        resolve(outcome);
      };
      const timer = setInterval(() => {
        const elapsedMs = performance.now() - span.beganAt;
        if (!staysLight(elapsedMs, lease.host.hasBacklog)) return end();
        const bytes = span.cell.position;
        const size = isEndless(this.map.layout) ? undefined : this.map.layout.size;
        context.report({
          bytes,
          size,
          bytesPerSecond: Math.round((1000 * bytes) / elapsedMs),
          secondsLeft: undefined,
          connections: 1,
        });
      }, LIGHT_MS);
      context.onPauseChange = () => end();
      context.stop.listen(() => end());
      void this.#stream.outcome.then(end);
    });
  }
}
