import { asBlockhaulError, BlockhaulError } from '../common/errors.js';
import type { Operation } from '../engine/operation.js';
import type { DownloadResult } from '../engine/options.js';
import { listerOf } from '../engine/source-table.js';
import type { Lister } from '../engine/source.js';
import { Stop } from '../engine/stop.js';
import { Transfer } from '../engine/transfer.js';
import { checkJob, toEntry, type DownloadJob, type JobGroups, type ListEntry } from '../lists/job.js';
import type { BatchSetting, FileOrder } from './batch-destination.js';
import { Bundles } from './bundles.js';
import { FileTask, type FileListener, type FileOwner } from './file-task.js';
import { LookAhead } from './scheduling/look-ahead.js';
import { renameWarning, type Placement } from './naming/names.js';
import { checkDeleteTarget } from './options.js';
import type { Listed, Outcome } from './outcome.js';
import { Scheduler, Task } from './scheduling/scheduler.js';
import type { TreeBatch } from './tree/tree.js';

const READ_RUN = 64;
/** On a slow disk, so many jobs are held that files of many folders are at hand. */
const REACH_TO_INTERLEAVE = 4_096;
const LISTINGS_AT_ONCE = 8;
const IDLE_MS = 100;
const MOST_UNREAD_OUTCOMES = 4_096;

class ListingTask extends Task {
  readonly host: string;
  readonly start: () => void;

  constructor(host: string, start: () => void) {
    super();
    this.host = `${host} listings`;
    this.width = LISTINGS_AT_ONCE;
    this.start = start;
  }
}

/** Runs any collection of files, a bounded number at a time, and gathers their outcomes. */
export class Batch implements TreeBatch, FileOwner {
  readonly setting: BatchSetting;
  readonly listed: Listed;
  readonly bundles: Bundles;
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
    this.bundles = new Bundles(setting);
    this.#scheduler = new Scheduler({
      core: setting.core,
      concurrency: setting.options.concurrency,
      disk: setting.drafts,
      onStarted: () => this.#readMore(),
    });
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

  fetch(order: FileOrder, listener: FileListener): void {
    this.#scheduler.add(new FileTask(this, order, listener));
  }

  mostPending(host: string): number {
    const width = this.#scheduler.widthOf(host);
    // Files that end together leave their places to as many, which can then travel together too.
    return width + Math.max(2 * READ_RUN, width >> 2, this.setting.drafts.isDiskSlow ? REACH_TO_INTERLEAVE : 0);
  }

  began(operation: Operation, placement: Placement): void {
    const { onTransfer, onWarning } = this.setting.options;
    // The name that a server offers may be another's too, and the file may be long in ending.
    if (onWarning) operation.context.onStarted = () => this.#explainName(placement);
    try {
      onTransfer?.(new Transfer(operation), placement.job);
    } catch (error) {
      this.stop.trigger(asBlockhaulError(error));
    }
  }

  left(task: Task): void {
    this.#scheduler.finished(task);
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

  get #reach(): number {
    return Math.max(this.#lookAhead.reach, this.setting.drafts.isDiskSlow ? REACH_TO_INTERLEAVE : 0);
  }

  /** Outcomes count too, so that a slow consumer slows the batch. */
  get #room(): number {
    return this.#reach - this.#scheduler.waiting - this.#outcomes.length;
  }

  /** Placing jobs in runs is quicker than one by one. */
  #readMore(): void {
    while (this.#awaitingConsumer.length > 0) this.#awaitingConsumer.pop()!();
    if (!this.stop.reason && this.#room < (this.#scheduler.hosts > 1 ? 1 : READ_RUN)) return;
    this.#wakeReader?.();
    this.#wakeReader = undefined;
  }

  #change(): Promise<void> {
    return new Promise((resolve) => (this.#wakeConsumer = resolve));
  }

  readonly #wake = (): void => this.#wakeConsumer?.();

  async #read(jobs: JobGroups): Promise<void> {
    const slice = this.setting.core.newTimeSlice();
    try {
      for await (const group of jobs) {
        for (const item of group) {
          if (this.stop.reason) return;
          const loading = this.#admit(toEntry(item));
          if (loading) await loading;
          if (this.#room <= 0) await new Promise<void>((resolve) => (this.#wakeReader = resolve));
          else if (slice.isOver) await new Promise(setImmediate);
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
      if (job.out === '') checkDeleteTarget(this.setting.options, job);
      const source = this.setting.core.sources.for(job.url);
      if (source instanceof Promise)
        return source.then(
          () => this.#admit(job),
          (error: unknown) => this.fail(job, error),
        );
      const lister = listerOf(source, job.url, this.setting.options);
      const placement = this.setting.names.place(job, lister?.nameOf(job.url));
      const { paths, folder } = this.setting;
      if (!placement || paths?.isListed(folder.resolve(placement.path), job.url))
        return this.report({ status: 'duplicate', job });
      this.#lookAhead.countRead(job.url);
      this.#unended++;
      if (lister) this.#list(placement, lister);
      else this.fetch({ placement, source, stop: this.stop }, this.#ofJobs);
    } catch (error) {
      this.fail(job, error);
    }
  }

  readonly #ofJobs: FileListener = {
    onResult: (result, { placement }) => this.#end(placement, result, undefined),
    onError: (error, { placement }) => this.#end(placement, undefined, error),
  };

  /** The result is that of a file. The files of a folder have been reported one by one. */
  #list(placement: Placement, lister: Lister): void {
    this.listed.open++;
    this.#explainName(placement);
    const task: Task = new ListingTask(placement.host, () => {
      import('./tree/fetch-listed.js')
        .then(({ fetchListed }) => fetchListed(this, placement, lister))
        .finally(() => this.left(task))
        .then(
          (result) => this.#end(placement, result, undefined),
          (error: unknown) => this.#end(placement, undefined, error),
        );
    });
    this.#scheduler.add(task);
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
    if (--this.#unended > 0) return;
    this.#wake();
    // A queue's worker may wait for days, and needs no lock meanwhile.
    if (this.#isReading)
      setTimeout(
        () => this.#unended === 0 && void this.setting.drafts.close(this.setting.core.hasLostThread),
        IDLE_MS,
      ).unref();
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
