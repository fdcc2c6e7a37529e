import { setMaxListeners } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { PassThrough } from 'node:stream';
import type { Job } from 'bullmq';
import { DownloadFolder } from '../batch/download-folder.js';
import { Meter } from '../batch/meter.js';
import { optionsFor } from '../batch/options.js';
import type { Outcome } from '../batch/outcome.js';
import { runBatch } from '../batch/run-batch.js';
import { asBlockhaulError, BlockhaulError, cancelled, fileError } from '../common/errors.js';
import type { EngineCore } from '../engine/core.js';
import { describeFile } from '../engine/source-table.js';
import type { Transfer } from '../engine/transfer.js';
import type { DownloadJob } from '../lists/job.js';
import { diskFault } from './disk-check.js';
import { readJob } from './job-format.js';
import type { RedisConnection } from './redis-connection.js';
import { sharedNames } from './shared-names.js';
import { failedReason } from './status.js';
import type { WorkOptions } from './types.js';
import { countBytes, decline } from './worker-registry.js';

/** How long a job waits while another process holds its file, or for a worker with more room. */
const PUT_OFF_MS = 2000;

type QueuedJob = ReturnType<typeof readJob>;

interface HeldJob {
  resolve(outcome: Outcome): void;
  reject(error: BlockhaulError): void;
  lost: AbortSignal | undefined;
  transfer?: Transfer;
}

/** The worker that a runner belongs to. */
interface Owner {
  id: string;
  onFatal(error: BlockhaulError): void;
}

/** Feeds the jobs that BullMQ hands to a worker into one batch, and tells BullMQ what each outcome means. */
export class JobRunner {
  readonly #link: RedisConnection;
  readonly #options: WorkOptions;
  readonly #core: EngineCore;
  readonly #owner: Owner;
  readonly #folders: string[];
  readonly #jobs = new PassThrough({ objectMode: true });
  /** The jobs that are in the batch. */
  readonly #held = new Map<DownloadJob | undefined, HeldJob>();
  /** Jobs that did not fit this disk, by id. While others may take them, they cost no further request. */
  readonly #declined = new Map<string, BlockhaulError>();
  readonly #stopping = new AbortController();
  readonly #batch: Promise<void>;
  readonly meter = new Meter();
  /** How many jobs it holds. */
  active = 0;
  ended = 0;

  constructor(link: RedisConnection, core: EngineCore, options: WorkOptions, owner: Owner) {
    const dir = path.resolve(options.dir ?? '.');
    setMaxListeners(0, this.#stopping.signal);
    this.#link = link;
    this.#options = { ...options, dir };
    this.#core = core;
    this.#owner = owner;
    this.#folders = [dir, ...(options.partsDirs ?? [])];
    const fault = diskFault(this.#folders);
    if (fault) throw fault;
    this.#batch = this.#runBatch(core);
  }

  /** Resolves once every map is saved. The jobs go back to the queue right after. */
  stop(): Promise<void> {
    this.#stopping.abort();
    this.#jobs.end();
    return this.#batch;
  }

  /** BullMQ passes `lost` only to a function that declares it. It is aborted if the job's lock runs out. */
  readonly run = async (job: Job, token: string | undefined, lost: AbortSignal | undefined): Promise<void> => {
    let stored: QueuedJob | undefined;
    let outcome: Outcome;
    this.active++;
    try {
      stored = readJob(job.data);
      const noRoom = this.#declined.get(job.id!);
      if (noRoom && (await this.#decline(job, noRoom))) throw noRoom;
      outcome = stored.isFolder ? this.#makeFolder(stored) : await this.#fetch(stored, lost);
      if (outcome.status !== 'completed') throw outcome.status === 'failed' ? outcome.error : cancelled();
    } catch (error) {
      // This error makes BullMQ leave the job as it is.
      if (lost?.aborted) throw new this.#link.bull.WaitingError();
      throw await this.#verdict(job, token, asBlockhaulError(error), stored);
    } finally {
      this.#held.delete(stored);
      this.active--;
      this.ended++;
    }
    // Not awaited: it shares a connection with the completion, and is ahead of it.
    countBytes(this.#link, job.id ?? '', outcome.size).catch(() => {});
    this.#tell('onOutcome', outcome);
  };

  #makeFolder(job: QueuedJob): Outcome {
    const folder = new DownloadFolder(this.#folders[0]!, undefined);
    const made = folder.resolve(job.out);
    folder.check(job.out);
    try {
      const skipped = fs.mkdirSync(made, { recursive: true }) === undefined;
      return { status: 'completed', job, path: made, size: 0, skipped, resumedBytes: 0 };
    } catch (error) {
      throw fileError(error, made);
    }
  }

  async #fetch(job: QueuedJob, lost: AbortSignal | undefined): Promise<Outcome> {
    const { signal } = this.#stopping;
    // A batch would take a folder apart, and never report on the job itself.
    if (job.version > 1) await describeFile(this.#core.sources, job.url, optionsFor(this.#options, job), signal);
    if (signal.aborted || lost?.aborted) throw cancelled();
    return new Promise((resolve, reject) => {
      const held: HeldJob = { resolve, reject, lost };
      lost?.addEventListener('abort', () => {
        this.#tell('onWarning', `The lock on the job for ${job.out} ran out, so it is left to the next worker.`);
        void held.transfer?.cancel();
      });
      this.#held.set(job, held);
      this.#jobs.write([job]);
    });
  }

  async #runBatch(core: EngineCore): Promise<void> {
    const { signal } = this.#stopping;
    const onTransfer = (transfer: Transfer, job: DownloadJob): void => {
      const held = this.#held.get(job);
      if (held) held.transfer = transfer;
      if (held?.lost?.aborted) void transfer.cancel();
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
        for (const outcome of outcomes) this.#held.get(outcome.job)?.resolve(outcome);
      }
    } catch (error) {
      if (!signal.aborted) this.#owner.onFatal(asBlockhaulError(error));
    }
    for (const held of this.#held.values()) held.reject(cancelled());
  }

  /** The error to throw at BullMQ. */
  async #verdict(
    job: Job,
    token: string | undefined,
    error: BlockhaulError,
    stored: QueuedJob | undefined,
  ): Promise<Error> {
    const { DelayedError, UnrecoverableError, WaitingError } = this.#link.bull;
    const isLocal = error.code === 'FILE_SYSTEM' || error.code === 'DISK_FULL' || error.code === 'INTERNAL';
    const fault = isLocal && !this.#stopping.signal.aborted && diskFault(this.#folders);
    if (fault) this.#owner.onFatal(fault);

    // A job that Redis refuses to move is found as stalled, which costs it no attempt.
    if (this.#stopping.signal.aborted) {
      await job.moveToWait(token).catch(() => {});
      return new WaitingError();
    }
    if (error.code === 'FILE_LOCKED' || (error.code === 'DISK_FULL' && (await this.#decline(job, error)))) {
      await job.moveToDelayed(Date.now() + PUT_OFF_MS, token).catch(() => {});
      return new DelayedError();
    }
    if (error.retryable && job.attemptsMade + 1 < (job.opts.attempts ?? 1)) {
      this.#tell('onWarning', `${error.message} The job will be tried again.`);
      return new Error(failedReason(error));
    }
    this.#tell('onOutcome', { status: 'failed', job: stored, line: undefined, error });
    return new UnrecoverableError(failedReason(error));
  }

  /** Whether a job that is too large for this disk is left to another worker. */
  async #decline({ id = '' }: Job, error: BlockhaulError): Promise<boolean> {
    this.#declined.set(id, error);
    return decline(this.#link, this.#owner.id, id).catch(() => true);
  }

  /** A callback that throws stops the worker, and is not held against the job. */
  #tell<Name extends 'onTransfer' | 'onOutcome' | 'onWarning'>(
    name: Name,
    ...values: Parameters<NonNullable<WorkOptions[Name]>>
  ): void {
    try {
      (this.#options[name] as ((...all: unknown[]) => void) | undefined)?.(...values);
    } catch (error) {
      this.#owner.onFatal(asBlockhaulError(error));
    }
  }
}
