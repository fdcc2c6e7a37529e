import { asBlockhaulError, BlockhaulError } from '../common/errors.js';
import { canBePipelined } from '../engine/mirrors/first-response.js';
import type { DownloadResult } from '../engine/options.js';
import { listerOf } from '../engine/source-table.js';
import type { Lister } from '../engine/source.js';
import { Stop } from '../engine/stop.js';
import type { Transfer } from '../engine/transfer.js';
import { checkJob, toEntry, type DownloadJob, type JobGroups, type ListEntry } from '../lists/job.js';
import { BatchDestination, type BatchSetting, type FileOrder } from './batch-file.js';
import { LookAhead } from './scheduling/look-ahead.js';
import { renameWarning, type Placement } from './naming/names.js';
import { optionsFor } from './options.js';
import type { Listed, Outcome } from './outcome.js';
import { Scheduler } from './scheduling/scheduler.js';
import type { TreeBatch } from './tree/tree.js';

const READ_RUN = 64;
/** A file in a pipeline takes a fraction of a place, since many share a connection. */
const PIPELINED = { width: 512, weight: 1 / 8 };
/** A listing mostly waits, so it takes no place. */
const LISTINGS = { width: 8, weight: 0 };
const MOST_UNREAD_OUTCOMES = 4_096;

/** Runs any collection of files, a bounded number at a time, and gathers their outcomes. */
export class Batch implements TreeBatch {
  readonly setting: BatchSetting;
  readonly listed: Listed;
  readonly #scheduler: Scheduler;
  readonly #lookAhead = new LookAhead(
    // While outcomes lie unread, it is the consumer that is slow.
    () => (this.#outcomes.length > 0 ? 0 : this.#scheduler.waiting),
    () => this.#readMore(),
  );
  readonly stop = new Stop();
  readonly #explained = new WeakSet<Placement>();
  /** Jobs that have been read and have not ended. */
  #unended = 0;
  #outcomes: Outcome[] = [];
  #isReading = true;
  #wakeReader: (() => void) | undefined;
  #wakeConsumer: (() => void) | undefined;
  readonly #awaitingConsumer: (() => void)[] = [];
  /** A list that breaks off is reported after the jobs before the break. */
  #readError: BlockhaulError | undefined;

  constructor(setting: BatchSetting, jobs: JobGroups, listed: Listed) {
    this.setting = setting;
    this.listed = listed;
    this.#scheduler = new Scheduler(setting.core, setting.options.concurrency, () => this.#readMore());
    this.stop.listen(() => {
      this.#lookAhead.close();
      this.#readMore();
      this.#wakeConsumer?.();
    });
    void this.#read(jobs);
  }

  /** The outcomes since the last call, or undefined at the end. Throws what stopped the batch. */
  async next(): Promise<Outcome[] | undefined> {
    while (this.#outcomes.length === 0 && !this.#isOver) await this.#change();
    const outcomes = this.#outcomes;
    this.#outcomes = [];
    this.#readMore();
    if (outcomes.length > 0) return outcomes;
    const error = this.stop.reason ?? this.#readError;
    if (error) throw error;
    return undefined;
  }

  /** Stops, and waits until every map is saved. */
  async close(): Promise<void> {
    this.stop.trigger(new BlockhaulError('CANCELLED', 'The batch was stopped.'));
    while (this.#unended > 0) await this.#change();
  }

  fetch(order: FileOrder): Promise<DownloadResult> {
    const isPipelined = order.endpoint !== undefined && canBePipelined(order.endpoint);
    const host = order.endpoint?.route.key ?? order.placement.host;
    return new Promise((resolve, reject) => {
      const start = (leave: () => void): Transfer | void => this.#start(order, leave, resolve, reject);
      this.#scheduler.add(
        isPipelined ? { host: `${host} pipelined`, ...PIPELINED, start } : { host, width: undefined, weight: 1, start },
      );
    });
  }

  complete(placement: Placement, result: DownloadResult): void {
    const { checksums } = this.setting;
    this.#explainName(placement);
    if (checksums && !placement.checksum && !result.verifiedBy) this.#warn(checksums.lacks(placement.path));
    this.report(Object.assign({ status: 'completed' as const, job: placement.job }, result));
  }

  fail(job: DownloadJob, thrown: unknown): void {
    const error = asBlockhaulError(thrown);
    const { core, folder } = this.setting;
    if (this.stop.reason && (error.code === 'CANCELLED' || error.code === this.stop.reason.code)) return;
    // Every other file would fail as this one did.
    if (core.isClosed || (error.code === 'DISK_FULL' && folder.isFull())) this.stop.trigger(error);
    else this.report({ status: 'failed', job, line: job.line, error });
  }

  report(outcome: Outcome): void {
    // Once a turn, so that the consumer gets many at a time.
    if (this.#outcomes.push(outcome) === 1) setImmediate(this.#wake);
    this.#lookAhead.countFinished();
  }

  consumerCatchesUp(): Promise<void> | undefined {
    if (this.#outcomes.length < MOST_UNREAD_OUTCOMES || this.stop.reason) return undefined;
    return new Promise((resolve) => this.#awaitingConsumer.push(resolve));
  }

  get #isOver(): boolean {
    return this.#unended === 0 && (this.stop.reason !== undefined || !this.#isReading);
  }

  /** Outcomes count too, so that a slow consumer slows the batch. */
  get #room(): number {
    return this.#lookAhead.reach - this.#scheduler.waiting - this.#outcomes.length;
  }

  /** Placing jobs in runs is quicker than one by one. */
  #readMore(): void {
    for (const resolve of this.#awaitingConsumer.splice(0)) resolve();
    if (!this.stop.reason && this.#room < (this.#scheduler.hosts > 1 ? 1 : READ_RUN)) return;
    this.#wakeReader?.();
    this.#wakeReader = undefined;
  }

  #change(): Promise<void> {
    return new Promise((resolve) => (this.#wakeConsumer = resolve));
  }

  readonly #wake = (): void => this.#wakeConsumer?.();

  async #read(jobs: JobGroups): Promise<void> {
    let count = 0;
    try {
      for await (const group of jobs) {
        const countAfterGroup = count + (Array.isArray(group) ? group.length : 0);
        for (const item of group) {
          if (this.stop.reason) return;
          this.setting.folder.saver.expect(Math.max(++count, countAfterGroup));
          const loading = this.#admit(toEntry(item));
          if (loading) await loading;
          if (this.#room <= 0) await new Promise<void>((resolve) => (this.#wakeReader = resolve));
        }
        if (this.stop.reason) return;
      }
    } catch (error) {
      this.#readError = asBlockhaulError(error);
    }
    this.#isReading = false;
    this.#wake();
  }

  /** A promise only while the job's source is being loaded. */
  #admit(job: ListEntry): Promise<void> | void {
    if (!('url' in job)) return this.report({ status: 'failed', job: undefined, line: job.line, error: job.error });
    try {
      checkJob(job);
      const source = this.setting.core.sources.for(job.url);
      if (source instanceof Promise)
        return source.then(
          () => this.#admit(job),
          (error: unknown) => this.fail(job, error),
        );
      const lister = listerOf(source, job.url, this.setting.options);
      const placement = this.setting.names.place(job, lister?.nameOf(job.url));
      if (!placement) return this.report({ status: 'duplicate', job });
      this.#lookAhead.countRead(job.url);
      this.#unended++;
      const ending = lister ? this.#list(placement, lister) : this.fetch({ placement, source, stop: this.stop });
      ending.then(
        (result) => this.#end(placement, result, undefined),
        (error: unknown) => this.#end(placement, undefined, error),
      );
    } catch (error) {
      this.fail(job, error);
    }
  }

  /** The result is that of a file. The files of a folder have been reported one by one. */
  #list(placement: Placement, lister: Lister): Promise<DownloadResult | undefined> {
    this.listed.open++;
    return new Promise((resolve) => {
      const start = (leave: () => void): void =>
        resolve(
          import('./tree/tree.js').then(({ fetchListed }) => fetchListed(this, placement, lister)).finally(leave),
        );
      this.#scheduler.add({ host: `${placement.host} listings`, ...LISTINGS, start });
    });
  }

  #end(placement: Placement, result: DownloadResult | undefined, error: unknown): void {
    if (result) this.complete(placement, result);
    if (error) {
      this.fail(placement.job, error);
      try {
        this.setting.names.noteFailure?.(placement);
      } catch {
        // The file's own error says more, and the whole list maps the same way without the note.
      }
    }
    if (--this.#unended === 0) this.#wake();
  }

  #start(
    order: FileOrder,
    leave: () => void,
    resolve: (result: DownloadResult) => void,
    reject: (error: unknown) => void,
  ): Transfer | void {
    const { core, options, folder } = this.setting;
    const { placement, endpoint, source, stop } = order;
    const { job } = placement;
    let transfer: Transfer;
    try {
      stop.check();
      if (core.isClosed) throw new BlockhaulError('CANCELLED', 'The batch was stopped.');
      folder.check(placement.folder);
      const own = optionsFor(options, job);
      const located =
        endpoint ??
        source?.locate(job.url, {
          headers: own.headers,
          mirrorOf: undefined,
          parsed: placement.parsed,
          renewUrl: own.renewUrl,
        });
      transfer = core.download(located ?? job.url, own, new BatchDestination(this.setting, order, leave));
    } catch (error) {
      leave();
      return reject(error);
    }
    if (options.onWarning) transfer.on('started', () => this.#explainName(placement));
    const unlisten = stop.listen(() => void transfer.cancel());
    transfer.done.then(
      (result) => (unlisten(), resolve(result), leave()),
      (error: unknown) => (unlisten(), reject(error), leave()),
    );
    try {
      options.onTransfer?.(transfer, job);
    } catch (error) {
      this.stop.trigger(asBlockhaulError(error));
    }
    return transfer;
  }

  /** When the file starts; or when it ends, if it needed no transfer. */
  #explainName(placement: Placement): void {
    const warning = renameWarning(placement);
    if (!warning || this.#explained.has(placement)) return;
    this.#explained.add(placement);
    this.#warn(warning);
  }

  #warn(message: string | undefined): void {
    try {
      if (message) this.setting.options.onWarning?.(message);
    } catch (error) {
      this.stop.trigger(asBlockhaulError(error));
    }
  }
}
