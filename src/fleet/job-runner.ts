import fs from 'node:fs';
import path from 'node:path';
import { PassThrough } from 'node:stream';
import type { Job } from 'bullmq';
import { Meter } from '../batch/meter.js';
import type { Outcome } from '../batch/outcome.js';
import { runBatch } from '../batch/run-batch.js';
import { asBlockhaulError, BlockhaulError, cancelled, fileError } from '../common/errors.js';
import type { EngineCore } from '../engine/core.js';
import type { Transfer } from '../engine/transfer.js';
import type { DownloadJob } from '../lists/job.js';
import { readJob } from './job-format.js';
import type { RedisConnection } from './redis-connection.js';
import { sharedNames } from './shared-names.js';
import { failedReason } from './status.js';
import type { WorkOptions } from './types.js';
import { countBytes } from './worker-registry.js';

/** How long a job waits while another process holds its file. */
const LOCKED_MS = 2000;

/** Feeds the jobs that BullMQ hands to a worker into one batch, and tells BullMQ what each outcome means. */
export class JobRunner {
  readonly #link: RedisConnection;
  readonly #options: WorkOptions;
  readonly #onFatal: (error: BlockhaulError) => void;
  readonly #jobs = new PassThrough({ objectMode: true });
  /** The jobs that are in the batch. They hear of no outcome if it stops. */
  readonly #waiting = new Map<DownloadJob | undefined, (outcome: Outcome | undefined) => void>();
  readonly #stopping = new AbortController();
  readonly #batch: Promise<void>;
  readonly meter = new Meter();
  ended = 0;

  constructor(link: RedisConnection, core: EngineCore, options: WorkOptions, onFatal: (error: BlockhaulError) => void) {
    const dir = path.resolve(options.dir ?? '.');
    this.#link = link;
    this.#options = { ...options, dir };
    this.#onFatal = onFatal;
    try {
      fs.mkdirSync(dir, { recursive: true });
      // Such a worker would fail every job of the fleet in no time.
      fs.accessSync(dir, fs.constants.W_OK);
    } catch (error) {
      throw fileError(error, dir);
    }
    this.#batch = this.#runBatch(core);
  }

  /** How many jobs it holds. */
  get active(): number {
    return this.#waiting.size;
  }

  /** Resolves once every map is saved. The jobs go back to the queue right after. */
  stop(): Promise<void> {
    this.#stopping.abort();
    this.#jobs.end();
    return this.#batch;
  }

  readonly run = async (job: Job, token?: string): Promise<void> => {
    let stored: ReturnType<typeof readJob> | undefined;
    let outcome: Outcome | undefined;
    try {
      stored = readJob(job.data);
      if (!this.#stopping.signal.aborted) {
        this.#jobs.write([stored]);
        outcome = await new Promise((resolve) => this.#waiting.set(stored, resolve));
      }
      if (outcome?.status !== 'completed') throw outcome?.status === 'failed' ? outcome.error : cancelled();
    } catch (error) {
      throw await this.#verdict(job, token, asBlockhaulError(error), stored);
    } finally {
      this.#waiting.delete(stored);
      this.ended++;
    }
    // Not awaited: it shares a connection with the completion, and is ahead of it.
    countBytes(this.#link, job.id ?? '', outcome.size).catch(() => {});
    this.#tell('onOutcome', outcome);
  };

  async #runBatch(core: EngineCore): Promise<void> {
    const { signal } = this.#stopping;
    const onTransfer = (transfer: Transfer, job: DownloadJob): void => {
      this.meter.watch(transfer);
      this.#tell('onTransfer', transfer, job);
    };
    const options = {
      ...this.#options,
      signal,
      onTransfer,
      onWarning: (text: string) => this.#tell('onWarning', text),
    };
    try {
      for await (const outcomes of runBatch(core, this.#jobs, options, { names: sharedNames(this.#link) })) {
        for (const outcome of outcomes) this.#waiting.get(outcome.job)?.(outcome);
      }
    } catch (error) {
      if (!signal.aborted) this.#onFatal(asBlockhaulError(error));
    }
    for (const resolve of this.#waiting.values()) resolve(undefined);
  }

  /** The error to throw at BullMQ. */
  async #verdict(
    job: Job,
    token: string | undefined,
    error: BlockhaulError,
    stored: ReturnType<typeof readJob> | undefined,
  ): Promise<Error> {
    const { DelayedError, UnrecoverableError, WaitingError } = this.#link.bull;

    if (this.#stopping.signal.aborted) {
      await job.moveToWait(token);
      return new WaitingError();
    }
    if (error.code === 'FILE_LOCKED') {
      await job.moveToDelayed(Date.now() + LOCKED_MS, token);
      return new DelayedError();
    }
    if (error.retryable && job.attemptsMade + 1 < (job.opts.attempts ?? 1)) {
      this.#tell('onWarning', `${error.message} The job will be tried again.`);
      return new Error(failedReason(error));
    }
    this.#tell('onOutcome', { status: 'failed', job: stored, line: undefined, error });
    return new UnrecoverableError(failedReason(error));
  }

  /** A callback that throws stops the worker, and is not held against the job. */
  #tell<Name extends 'onTransfer' | 'onOutcome' | 'onWarning'>(
    name: Name,
    ...values: Parameters<NonNullable<WorkOptions[Name]>>
  ): void {
    try {
      (this.#options[name] as ((...all: unknown[]) => void) | undefined)?.(...values);
    } catch (error) {
      this.#onFatal(asBlockhaulError(error));
    }
  }
}
