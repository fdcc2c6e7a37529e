import { EventEmitter } from 'node:events';
import type { Context } from './context.js';
import type { TransferEvents, TransferState } from './events.js';
import type { Operation } from './operation.js';
import type { DownloadResult, Progress } from './options.js';

/** One running download, as `engine.download()` returns it. Listeners added in the same turn miss no event. */
export class Transfer extends EventEmitter<TransferEvents> {
  /** Settles once the transfer has let go of its files. It rejects with a BlockhaulError. */
  readonly done: Promise<DownloadResult>;
  readonly #context: Context;
  readonly #operation: Operation;

  /** @internal */
  constructor(operation: Operation) {
    super();
    this.#operation = operation;
    this.#context = operation.context;
    this.#context.emitter = this as unknown as EventEmitter;
    this.done = operation.done;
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
    await this.#operation.cancel({ discard });
  }

  /** @internal What has come over the network, without what was resumed or skipped. */
  get movedBytes(): number {
    return Math.max(0, this.#context.progress.bytes - this.#context.resumedBytes);
  }

  /** @internal */
  coverage(cells: number): number[] | undefined {
    return this.#context.coverage?.(cells);
  }
}
