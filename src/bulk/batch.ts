import { asBlockhaulError, BlockhaulError } from '../common/errors.js';
import type { DownloadResult } from '../engine/options.js';
import type { FileStarter } from './file-starter.js';
import { HostLanes } from './host-lanes.js';
import { toEntry, type DownloadJob, type JobGroups, type ListEntry, type Outcome } from './job.js';
import { LookAhead } from './look-ahead.js';
import type { Placement } from './placer.js';

const READ_RUN = 96;

interface BatchLimits {
  overall: number;
  perHost: number;
}

/** Feeds jobs to the engine, a bounded number at a time, and gathers their outcomes. */
export class Batch {
  readonly #files: FileStarter;
  readonly #overall: number;
  readonly #lanes: HostLanes<Placement>;
  readonly #lookAhead = new LookAhead(
    // While outcomes lie unread, it is the consumer that is slow.
    () => (this.#outcomes.length > 0 ? 0 : this.#lanes.waiting),
    () => this.#readMore(),
  );
  #running = 0;
  /** Files that have started and have no outcome yet. A small one stops running before it is saved. */
  #unended = 0;
  #outcomes: Outcome[] = [];
  #isReading = true;
  #isStartDue = false;
  #wakeReader: (() => void) | undefined;
  #wakeConsumer: (() => void) | undefined;
  /** Set once nothing more may start. */
  #stopReason: BlockhaulError | undefined;
  /** A list that breaks off is reported after the jobs before the break. */
  #readError: BlockhaulError | undefined;

  constructor(files: FileStarter, jobs: JobGroups, { overall, perHost }: BatchLimits) {
    this.#files = files;
    this.#overall = overall;
    this.#lanes = new HostLanes(perHost);
    files.reportTo({ onFetched: this.#freePlace, onEnd: this.#finish, onPutBack: this.#putBack });
    void this.#read(jobs);
  }

  /** The outcomes since the last call, or undefined at the end. Throws what stopped the batch. */
  async next(): Promise<Outcome[] | undefined> {
    while (this.#outcomes.length === 0 && !this.#isOver) await this.#change();
    const outcomes = this.#outcomes;
    this.#outcomes = [];
    this.#readMore();
    if (outcomes.length > 0) return outcomes;
    const error = this.#stopReason ?? this.#readError;
    if (error) throw error;
    return undefined;
  }

  stop(reason: BlockhaulError): void {
    if (this.#stopReason) return;
    this.#stopReason = reason;
    this.#lookAhead.close();
    this.#files.cancelAll();
    this.#wakeReader?.();
    this.#wakeConsumer?.();
  }

  /** Stops, and waits until every map is saved. */
  async close(): Promise<void> {
    this.stop(new BlockhaulError('CANCELLED', 'The batch was stopped.'));
    while (this.#unended > 0) await this.#change();
    await this.#files.close();
  }

  get #isOver(): boolean {
    return this.#unended === 0 && (this.#stopReason !== undefined || (!this.#isReading && this.#lanes.waiting === 0));
  }

  /** Outcomes count too, so that a slow consumer slows the batch. */
  get #room(): number {
    return this.#lookAhead.reach - this.#lanes.waiting - this.#outcomes.length;
  }

  /** Placing jobs in runs is quicker than one by one. */
  #readMore(): void {
    if (this.#room < (this.#lanes.hosts > 1 ? 1 : READ_RUN)) return;
    this.#wakeReader?.();
    this.#wakeReader = undefined;
  }

  #change(): Promise<void> {
    return new Promise((resolve) => (this.#wakeConsumer = resolve));
  }

  async #read(jobs: JobGroups): Promise<void> {
    let count = 0;
    try {
      for await (const group of jobs) {
        const countAfterGroup = count + (Array.isArray(group) ? group.length : 0);
        for (const entry of group) {
          if (this.#stopReason) return;
          this.#files.expect(Math.max(++count, countAfterGroup));
          this.#admit(toEntry(entry));
          if (this.#room <= 0) await new Promise<void>((resolve) => (this.#wakeReader = resolve));
        }
        if (this.#stopReason) return;
      }
    } catch (error) {
      this.#readError = asBlockhaulError(error);
    }
    this.#isReading = false;
    this.#wakeConsumer?.();
  }

  #admit(job: ListEntry): void {
    if (!('url' in job)) return this.#report({ status: 'failed', job: undefined, line: job.line, error: job.error });
    try {
      const placement = this.#files.place(job);
      if (!placement) return this.#report({ status: 'duplicate', job });
      this.#lanes.add(placement);
      this.#lookAhead.countRead(job.url);
    } catch (error) {
      return this.#fail(job, asBlockhaulError(error));
    }
    // Waiting for the jobs that are at hand lets every host among them have its share.
    if (!this.#isStartDue && this.#running < this.#overall) {
      this.#isStartDue = true;
      setImmediate(this.#startDue);
    }
  }

  readonly #startDue = (): void => {
    this.#isStartDue = false;
    this.#startMore();
  };

  #startMore(): void {
    while (!this.#stopReason && this.#running < this.#overall) {
      const placement = this.#lanes.start();
      if (!placement) return;
      this.#running++;
      this.#unended++;
      this.#files.fetch(placement);
    }
  }

  readonly #freePlace = (placement: Placement): void => {
    this.#running--;
    this.#lanes.finish(placement);
    this.#startMore();
  };

  readonly #putBack = (placement: Placement): void => {
    this.#unended--;
    this.#lanes.putFirst(placement);
    this.#startMore();
    this.#wakeConsumer?.();
  };

  readonly #finish = (placement: Placement, result: DownloadResult | BlockhaulError): void => {
    const { job } = placement;
    this.#unended--;
    this.#lookAhead.countFinished();
    if (result instanceof BlockhaulError) {
      const fatal = this.#files.fatal(result);
      if (fatal) this.stop(fatal);
      else if (!this.#stopReason || result.code !== 'CANCELLED') this.#fail(job, result);
    } else {
      const { path, size, skipped, resumedBytes } = result;
      this.#report({ status: 'completed', job, path, size, skipped, resumedBytes });
    }
    this.#wakeConsumer?.();
  };

  #fail(job: DownloadJob, error: BlockhaulError): void {
    this.#report({ status: 'failed', job, line: job.line, error });
  }

  #report(outcome: Outcome): void {
    this.#outcomes.push(outcome);
    this.#wakeConsumer?.();
  }
}
