import { BlockhaulError } from '../common/errors.js';
import type { Operation, OperationListener } from '../engine/operation.js';
import type { DownloadResult } from '../engine/options.js';
import { BatchDestination, type BatchSetting, type FileOrder } from './batch-destination.js';
import type { Bundles, BundleTask } from './bundles.js';
import type { Placement } from './naming/names.js';
import { optionsFor } from './options.js';
import { Task } from './scheduling/scheduler.js';

/** What a file needs of its batch. */
export interface FileOwner {
  readonly setting: BatchSetting;
  readonly bundles: Bundles;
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
export class FileTask extends Task implements OperationListener, BundleTask {
  readonly host: string;
  readonly order: FileOrder;
  readonly #owner: FileOwner;
  readonly #listener: FileListener;
  #operation: Operation | undefined;

  constructor(owner: FileOwner, order: FileOrder, listener: FileListener) {
    super();
    this.host = order.endpoint?.route.key ?? order.placement.host;
    this.folder = order.folder ?? order.placement.folder;
    this.#owner = owner;
    this.order = order;
    this.#listener = listener;
  }

  start(): void {
    if (!this.#owner.bundles.add(this)) this.startAlone();
  }

  startAlone(): void {
    const { order } = this;
    try {
      this.#operation = this.#prepare();
    } catch (error) {
      return this.onError(error);
    }
    this.status = this.#operation.context;
    this.#owner.began(this.#operation, order.placement);
    order.stop.add(this.#operation);
    this.#operation.start(this);
  }

  onResult(result: DownloadResult): void {
    if (this.#operation) this.order.stop.remove(this.#operation);
    this.#listener.onResult(result, this.order);
    this.#owner.left(this);
  }

  onError(error: unknown): void {
    if (this.#operation) this.order.stop.remove(this.#operation);
    this.#listener.onError(error, this.order);
    this.#owner.left(this);
  }

  #prepare(): Operation {
    const { setting } = this.#owner;
    const { core, options, folder } = setting;
    const { placement, endpoint, source, stop } = this.order;
    const { job, parsed } = placement;
    stop.check();
    if (core.isClosed) throw new BlockhaulError('CANCELLED', 'The batch was stopped.');
    folder.check(placement.folder);
    const own = optionsFor(options, job);
    const { headers, renewUrl } = own;
    const located = endpoint ?? source?.locate(job.url, { headers, mirrorOf: undefined, parsed, renewUrl });
    return core.prepare(located ?? job.url, own, new BatchDestination(setting, this.order));
  }
}
