import fs from 'node:fs';
import path from 'node:path';
import type { Job } from 'bullmq';
import { FolderGuard } from '../bulk/folder-guard.js';
import { claimantOf, nameKey } from '../bulk/name-map.js';
import { optionsFor } from '../bulk/options.js';
import { renameWarning } from '../bulk/placer.js';
import { asBlockhaulError, BlockhaulError, fileError } from '../common/errors.js';
import { Meter } from '../bulk/meter.js';
import type { EngineCore } from '../engine/core.js';
import type { DownloadResult } from '../engine/options.js';
import type { Transfer } from '../engine/transfer.js';
import { nameFromUrl } from '../engine/naming.js';
import { countBytes } from './board.js';
import { readJob } from './job-format.js';
import type { Link } from './link.js';
import { claimNames } from './shared-names.js';
import { failedReason } from './status.js';
import type { WorkOptions } from './types.js';

/** How long a job waits while another process holds its file. */
const LOCKED_MS = 2000;

/** Runs the jobs that BullMQ hands to a worker, and tells BullMQ what each error means. */
export class JobRunner {
  readonly #link: Link;
  readonly #core: EngineCore;
  readonly #options: WorkOptions;
  readonly #guard: FolderGuard;
  readonly #onFatal: (error: BlockhaulError) => void;
  readonly meter = new Meter();
  #isStopping = false;
  ended = 0;

  constructor(link: Link, core: EngineCore, options: WorkOptions, onFatal: (error: BlockhaulError) => void) {
    const dir = path.resolve(options.dir ?? '.');
    this.#link = link;
    this.#core = core;
    this.#options = { ...options, dir };
    this.#onFatal = onFatal;
    this.#guard = new FolderGuard(dir);
    try {
      // Such a worker would fail every job of the fleet in no time.
      fs.accessSync(dir, fs.constants.W_OK);
    } catch (error) {
      throw fileError(error, dir);
    }
  }

  /** Resolves once every map is saved. The jobs go back to the queue right after. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    const transfers = [...this.meter.active.keys()];
    for (const transfer of transfers) void transfer.cancel();
    await Promise.allSettled(transfers.map(({ done }) => done));
  }

  readonly run = async (job: Job, token?: string): Promise<void> => {
    let stored;
    let result: DownloadResult;
    try {
      if (this.#isStopping) throw new BlockhaulError('CANCELLED', 'The worker is stopping.');
      stored = readJob(job.data);
      const transfer = this.#start(stored);
      this.meter.watch(transfer);
      this.#tell('onTransfer', transfer, stored);
      result = await transfer.done;
    } catch (error) {
      throw await this.#verdict(job, token, asBlockhaulError(error), stored);
    } finally {
      this.ended++;
    }
    // Not awaited: it shares a connection with the completion, and is ahead of it.
    countBytes(this.#link, job.id ?? '', result.size).catch(() => {});
    this.#tell('onOutcome', { status: 'completed', job: stored, ...result });
  };

  #start(job: ReturnType<typeof readJob>): Transfer {
    const { folder, out, checksum, renamable } = job;
    this.#guard.check(folder);
    const options = optionsFor(this.#options, job, { out: renamable ? undefined : out, checksum });
    const chooseName = async (name: string): Promise<string> => {
      const url = new URL(job.url);
      if (nameKey(name) === nameKey(nameFromUrl(url))) return out;
      const wish = { path: folder + name, folder, name, owner: claimantOf(url).owner };
      const [given = out] = await this.#link.ask(() => claimNames(this.#link, [wish]));
      const renamed = renameWarning({ job, folder, name, path: given });
      if (renamed) this.#tell('onWarning', renamed);
      return given;
    };
    return this.#core.download(job.url, options, { chooseName });
  }

  /** The error to throw at BullMQ. */
  async #verdict(
    job: Job,
    token: string | undefined,
    error: BlockhaulError,
    stored: ReturnType<typeof readJob> | undefined,
  ): Promise<Error> {
    const { DelayedError, UnrecoverableError, WaitingError } = this.#link.bull;
    if (error.code === 'DISK_FULL' || this.#core.isClosed) this.#onFatal(error);
    if (this.#isStopping) {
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
