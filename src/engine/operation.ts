import { asBlockhaulError, BlockhaulError } from '../common/errors.js';
import { takeFallback } from '../common/fallbacks.js';
import { withoutLogin } from '../common/url.js';
import type { Context, Work } from './context.js';
import type { DownloadOptions, DownloadResult } from './options.js';
import { checkSourceOptions } from './settings.js';
import type { StopListener } from './stop.js';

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
  result.finalUrl = origin.endpoint.href ?? withoutLogin(origin.endpoint.url);
}

/** Hears how an operation has ended. */
export interface OperationListener {
  onResult(result: DownloadResult): void;
  onError(error: BlockhaulError): void;
}

/** One transfer as the engine runs it. A `Transfer` is its public face, and is made only for someone who wants it. */
export class Operation implements Work, StopListener {
  readonly context: Context;
  readonly #download: Download;
  readonly #onEnd: (work: Work) => void;
  #listener: OperationListener | undefined;
  #done: (OperationListener & { promise: Promise<DownloadResult> }) | undefined;
  #unfollow: (() => void) | undefined;
  #isOver = false;
  index = -1;

  constructor(context: Context, download: Download, onEnd: (work: Work) => void) {
    this.context = context;
    this.#download = download;
    this.#onEnd = onEnd;
  }

  /** Settles once it has let go of its files. It must first be read before then. */
  get done(): Promise<DownloadResult> {
    if (!this.#done) {
      let settle!: OperationListener;
      const promise = new Promise<DownloadResult>((onResult, onError) => (settle = { onResult, onError }));
      this.#done = { ...settle, promise };
    }
    return this.#done.promise;
  }

  /** The listener hears nothing during this call. */
  start(listener?: OperationListener): void {
    const { context } = this;
    const { signal } = context.options;
    this.#listener = listener;
    try {
      if (signal) this.#follow(signal);
      context.stop.check();
      checkSourceOptions(context.options);
      this.#download.run().then(
        (result) => this.#complete(result),
        (error: unknown) => this.#fail(error),
      );
    } catch (error) {
      queueMicrotask(() => this.#fail(error));
    }
  }

  async cancel({ discard = false }: { discard?: boolean } = {}): Promise<void> {
    if (discard) this.#download.discardOnStop();
    this.onStop();
    if (!this.#isOver) await this.done.catch(() => {});
  }

  onStop(): void {
    this.#stop(undefined);
  }

  #stop(cause: unknown): void {
    const { path, stop } = this.context;
    stop.trigger(new BlockhaulError('CANCELLED', `The download${path ? ` of ${path}` : ''} was cancelled.`, { cause }));
  }

  #follow(signal: AbortSignal): void {
    const onAbort = (): void => this.#stop(signal.reason);
    if (signal.aborted) return onAbort();
    signal.addEventListener('abort', onAbort);
    this.#unfollow = () => signal.removeEventListener('abort', onAbort);
  }

  #complete(result: DownloadResult): void {
    const { context } = this;
    for (let message; (message = takeFallback());) context.warn(message);
    describe(result, context);
    context.complete(result);
    this.#end();
    context.emit('completed', result);
    this.#done?.onResult(result);
    this.#listener?.onResult(result);
  }

  #fail(thrown: unknown): void {
    const { context } = this;
    const error = context.stop.reason ?? asBlockhaulError(thrown);
    context.trace?.decision('give up', { code: error.code, error: error.message });
    context.end('unfinished');
    this.#end();
    context.emit('unfinished', { error, resumable: context.isResumable });
    this.#done?.onError(error);
    this.#listener?.onError(error);
  }

  #end(): void {
    this.#isOver = true;
    this.#unfollow?.();
    this.#onEnd(this);
  }
}
