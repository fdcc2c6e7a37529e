import { EventEmitter } from 'node:events';
import { asBlockhaulError, BlockhaulError } from '../common/errors.js';
import { takeFallbacks } from '../common/fallbacks.js';
import { withoutLogin } from '../common/url.js';
import type { Context } from './context.js';
import type { Progress, TransferEvents, TransferState } from './events.js';
import type { DownloadOptions, DownloadResult } from './options.js';
import { checkSourceOptions } from './settings.js';

/** The work of one transfer. */
export interface Download {
  run(): Promise<DownloadResult>;
  /** What has arrived is to be deleted when the job stops. */
  discardOnStop(): void;
}

/** Adds what is known of a finished file besides its place. */
function describe(result: DownloadResult, { checksum, origin, options }: Context): void {
  if (checksum && !(result.skipped && (options as DownloadOptions).skipExisting)) {
    const algorithm = checksum.algorithm.replace(/-\d+$/, '');
    result.verifiedBy = checksum.statedIn ? `${checksum.statedIn} ${algorithm}` : algorithm;
    result.digest = `${algorithm}=${checksum.hex}`;
  }
  if (!origin) return;
  result.etag = origin.content.etag;
  result.contentType = origin.content.type;
  result.finalUrl = withoutLogin(origin.endpoint.url);
}

/** One running download, as `engine.download()` returns it. Listeners added in the same turn miss no event. */
export class Transfer extends EventEmitter<TransferEvents> {
  /** Settles once the transfer has let go of its files. It rejects with a BlockhaulError. */
  readonly done: Promise<DownloadResult>;
  readonly #context: Context;
  readonly #job: Download;

  /** @internal */
  constructor(context: Context, job: Download, onEnd: (transfer: Transfer) => void) {
    super();
    this.#context = context;
    this.#job = job;
    context.emitter = this as unknown as EventEmitter;
    this.done = this.#run(onEnd);
    // A caller who follows the events need not also handle the promise.
    this.done.catch(() => {});
  }

  get state(): TransferState {
    const { state, isPaused } = this.#context;
    return isPaused && (state === 'connecting' || state === 'fetching') ? 'paused' : state;
  }

  get progress(): Progress {
    return this.#context.progress;
  }

  /** The absolute path that the file will have, once it is known. */
  get path(): string | undefined {
    return this.#context.path;
  }

  /** Closes the transfer's connections and saves its map. It keeps its lock, and keeps the process alive. */
  pause(): void {
    this.#context.isPaused = true;
  }

  resume(): void {
    this.#context.isPaused = false;
  }

  /** Ends the transfer; `done` rejects with CANCELLED. What has arrived is kept for a later run, unless `discard`. */
  async cancel({ discard = false }: { discard?: boolean } = {}): Promise<void> {
    if (discard) this.#job.discardOnStop();
    this.#stop();
    await this.done.catch(() => {});
  }

  /** @internal What has come over the network, without what was resumed or skipped. */
  get movedBytes(): number {
    return Math.max(0, this.#context.progress.bytes - this.#context.resumedBytes);
  }

  /** @internal */
  coverage(cells: number): number[] | undefined {
    return this.#context.coverage?.(cells);
  }

  #stop(cause?: unknown): void {
    const message = `The download${this.path ? ` of ${this.path}` : ''} was cancelled.`;
    this.#context.stop.trigger(new BlockhaulError('CANCELLED', message, { cause }));
  }

  async #run(onEnd: (transfer: Transfer) => void): Promise<DownloadResult> {
    const context = this.#context;
    const { signal } = context.options;
    const onAbort = (): void => this.#stop(signal?.reason);
    const end = (state: 'completed' | 'unfinished'): void => {
      signal?.removeEventListener('abort', onAbort);
      context.state = state;
      context.coverage = undefined;
      context.letGoOfConnections();
      onEnd(this);
    };
    try {
      if (signal?.aborted) onAbort();
      else signal?.addEventListener('abort', onAbort);
      // The caller's listeners come first.
      await Promise.resolve();
      context.stop.check();
      checkSourceOptions(context.options);
      const result = await this.#job.run();
      for (const message of takeFallbacks()) context.warn(message);
      const { size } = result;
      describe(result, context);
      context.report({
        bytes: size,
        size,
        bytesPerSecond: context.progress.bytesPerSecond,
        secondsLeft: 0,
        connections: 0,
      });
      if (!result.skipped) context.resumedBytes = result.resumedBytes;
      end('completed');
      context.emit('completed', result);
      return result;
    } catch (thrown) {
      const error = context.stop.reason ?? asBlockhaulError(thrown);
      context.trace?.decision('give up', { code: error.code, error: error.message });
      end('unfinished');
      context.emit('unfinished', { error, resumable: context.isResumable });
      throw error;
    }
  }
}
