import { atEndOfTurn } from '../common/turn.js';
import type { BundledFile } from '../engine/download/bundle-download.js';
import type { Operation } from '../engine/operation.js';
import type { DownloadResult } from '../engine/options.js';
import type { Bundler } from '../engine/source.js';
import { BatchDestination, type BatchSetting, type FileOrder } from './batch-destination.js';
import type { Task } from './scheduling/scheduler.js';

/** A file joins only where so many of its size would fit. A larger one costs more in bytes than in its request. */
const FEWEST_THAT_FIT = 16;
/** After a bundle that brought nothing, so many files go alone: they know how to ride out a fault. */
const ALONE_AFTER_FAULT = 256;

/** A file whose turn has come. It hears one of the two calls. */
export interface BundleTask extends Pick<Task, 'status'> {
  readonly order: FileOrder;
  onResult(result: DownloadResult): void;
  startAlone(): void;
}

/** Files that will be asked for together. Its operation keeps the engine from resting while they gather. */
class Bundle {
  readonly #setting: BatchSetting;
  readonly #tasks: BundleTask[] = [];
  readonly #files: BundledFile[] = [];
  readonly #operation: Operation;
  readonly #mostFiles: number;
  #room: number;

  constructor(setting: BatchSetting, bundler: Bundler) {
    const { fsync, priority, onWarning } = setting.options;
    this.#setting = setting;
    this.#mostFiles = bundler.mostFiles;
    this.#room = bundler.mostBytes;
    this.#operation = setting.core.prepareBundle(bundler, this.#files, { fsync, priority, onWarning });
  }

  /** False if it does not fit. */
  add(task: BundleTask, size: number): boolean {
    if (this.#tasks.length === this.#mostFiles || size > this.#room) return false;
    const { order } = task;
    this.#room -= size;
    this.#tasks.push(task);
    const destination = new BatchDestination(this.#setting, order);
    this.#files.push({ endpoint: order.endpoint!, destination, result: undefined });
    task.status = this.#operation.context;
    return true;
  }

  /** Calls `onFault` if nothing comes, before its files start alone. */
  async fetch(onFault: () => void): Promise<void> {
    const [operation, files] = [this.#operation, this.#files];
    const { stop } = this.#tasks[0]!.order;
    // Each file meets a fault by itself, if that lasts.
    const bytes = operation.done.then(
      ({ size }) => size,
      () => 0,
    );
    this.#setting.options.onBundle?.(files.length, bytes);
    stop.add(operation);
    operation.start();
    await bytes;
    stop.remove(operation);
    if (!files.some(({ result }) => result)) onFault();
    this.#tasks.forEach((task, index) => {
      const { result } = files[index]!;
      if (result) task.onResult(result);
      else task.startAlone();
    });
  }
}

/** Gathers the small files that start in one turn into bundles, where their source has those. */
export class Bundles {
  readonly #setting: BatchSetting;
  /** By listing. */
  readonly #open = new Map<Bundler, Bundle>();
  #aloneFor: number;

  constructor(setting: BatchSetting) {
    const { onTransfer, onBundle } = setting.options;
    this.#setting = setting;
    // A file in a bundle has no transfer to be told of.
    this.#aloneFor = onTransfer && !onBundle ? Infinity : 0;
  }

  /** False if the file has to go alone. */
  add(task: BundleTask): boolean {
    const { endpoint, isAbsent, placement, stop } = task.order;
    const bundler = endpoint?.bundler;
    if (!bundler || !isAbsent || stop.reason || this.#setting.core.isClosed) return false;
    const { size = Infinity, checksum = placement.checksum } = endpoint.listed!;
    if (checksum || size * FEWEST_THAT_FIT > bundler.mostBytes || this.#aloneFor-- > 0) return false;
    return this.#open.get(bundler)?.add(task, size) || this.#begin(bundler).add(task, size);
  }

  #begin(bundler: Bundler): Bundle {
    const bundle = new Bundle(this.#setting, bundler);
    this.#open.set(bundler, bundle);
    atEndOfTurn(() => {
      this.#open.delete(bundler);
      void bundle.fetch(() => (this.#aloneFor = ALONE_AFTER_FAULT));
    });
    return bundle;
  }
}
