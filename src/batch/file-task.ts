import { BlockhaulError } from '../common/errors.js';
import type { Operation } from '../engine/operation.js';
import type { DownloadResult } from '../engine/options.js';
import { BatchDestination, type BatchSetting, type FileOrder } from './batch-destination.js';
import type { Placement } from './naming/names.js';
import { optionsFor } from './options.js';
import { Task } from './scheduling/scheduler.js';

/** What a file needs of its batch. */
export interface FileOwner {
  readonly setting: BatchSetting;
  /** The operation has been made, and begins once this returns. */
  began(operation: Operation, placement: Placement): void;
  left(task: Task): void;
}

/** Hears how a file has ended. */
export interface FileListener {
  onResult(result: DownloadResult, order: FileOrder): void;
  onError(error: unknown, order: FileOrder): void;
}

/** One file of a batch, from its place in a lane to its end. */
export class FileTask extends Task {
  readonly host: string;
  readonly #owner: FileOwner;
  readonly #order: FileOrder;
  readonly #listener: FileListener;

  constructor(owner: FileOwner, order: FileOrder, listener: FileListener) {
    super();
    this.host = order.endpoint?.route.key ?? order.placement.host;
    this.folder = order.folder ?? order.placement.folder;
    this.#owner = owner;
    this.#order = order;
    this.#listener = listener;
  }

  start(): void {
    const order = this.#order;
    let operation: Operation;
    try {
      operation = this.#begin();
    } catch (error) {
      return this.#fail(error);
    }
    this.status = operation.context;
    const unlisten = order.stop.listen(() => void operation.cancel());
    operation.done.then(
      (result) => {
        unlisten();
        this.#listener.onResult(result, order);
        this.#owner.left(this);
      },
      (error: unknown) => (unlisten(), this.#fail(error)),
    );
    this.#owner.began(operation, order.placement);
  }

  #begin(): Operation {
    const { setting } = this.#owner;
    const { core, options, folder } = setting;
    const { placement, endpoint, source, stop } = this.#order;
    const { job, parsed } = placement;
    stop.check();
    if (core.isClosed) throw new BlockhaulError('CANCELLED', 'The batch was stopped.');
    folder.check(placement.folder);
    const own = optionsFor(options, job);
    const { headers, renewUrl } = own;
    const located = endpoint ?? source?.locate(job.url, { headers, mirrorOf: undefined, parsed, renewUrl });
    return core.begin(located ?? job.url, own, new BatchDestination(setting, this.#order));
  }

  #fail(error: unknown): void {
    this.#listener.onError(error, this.#order);
    this.#owner.left(this);
  }
}
