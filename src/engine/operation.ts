import { asBlockhaulError, BlockhaulError } from '../common/errors.js';
import { takeFallbacks } from '../common/fallbacks.js';
import { withoutLogin } from '../common/url.js';
import type { Context, Work } from './context.js';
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

const NEXT_MICROTASK = Promise.resolve();

/** One transfer as the engine runs it. A `Transfer` is its public face, and is made only for someone who wants it. */
export class Operation implements Work {
  /** Settles once it has let go of its files. It rejects with a BlockhaulError. */
  readonly done: Promise<DownloadResult>;
  readonly context: Context;
  readonly #download: Download;

  constructor(context: Context, download: Download, onEnd: (work: Work) => void) {
    this.context = context;
    this.#download = download;
    this.done = this.#run(onEnd);
  }

  async cancel({ discard = false }: { discard?: boolean } = {}): Promise<void> {
    if (discard) this.#download.discardOnStop();
    this.#stop();
    await this.done.catch(() => {});
  }

  #stop(cause?: unknown): void {
    const { path, stop } = this.context;
    stop.trigger(new BlockhaulError('CANCELLED', `The download${path ? ` of ${path}` : ''} was cancelled.`, { cause }));
  }

  #follow(signal: AbortSignal): () => void {
    const onAbort = (): void => this.#stop(signal.reason);
    if (signal.aborted) onAbort();
    else signal.addEventListener('abort', onAbort);
    return () => signal.removeEventListener('abort', onAbort);
  }

  async #run(onEnd: (work: Work) => void): Promise<DownloadResult> {
    const { context } = this;
    let unfollow: (() => void) | undefined;
    try {
      unfollow = context.options.signal && this.#follow(context.options.signal);
      // The caller's listeners come first.
      await NEXT_MICROTASK;
      context.stop.check();
      checkSourceOptions(context.options);
      const result = await this.#download.run();
      for (const message of takeFallbacks()) context.warn(message);
      describe(result, context);
      unfollow?.();
      context.complete(result);
      onEnd(this);
      context.emit('completed', result);
      return result;
    } catch (thrown) {
      const error = context.stop.reason ?? asBlockhaulError(thrown);
      context.trace?.decision('give up', { code: error.code, error: error.message });
      unfollow?.();
      context.end('unfinished');
      onEnd(this);
      context.emit('unfinished', { error, resumable: context.isResumable });
      throw error;
    }
  }
}
