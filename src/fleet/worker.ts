import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import os from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Worker } from 'bullmq';
import { checkConcurrency } from '../batch/options.js';
import { asBlockhaulError, messageOf, systemCode, type BlockhaulError } from '../common/errors.js';
import { printable } from '../common/text.js';
import type { EngineCore } from '../engine/core.js';
import { Backoff, reconnectingWorker } from './reconnecting-worker.js';
import { beat, leave } from './worker-registry.js';
import { JobRunner } from './job-runner.js';
import { KEY_PREFIX, type RedisConnection } from './redis-connection.js';
import { JobQuota } from './job-quota.js';
import { SharedPauses } from './shared-pauses.js';
import { countJobs } from './status.js';
import type { WorkOptions } from './types.js';

const BEAT_MS = 250;
/** A worker that only waits for the queue to be empty looks more often. */
const GLANCE_MS = 50;
/** How long a stopping worker waits for Redis. Jobs that it cannot hand back are found as stalled. */
const FAREWELL_MS = 700;
const CALM_MS = 5000;
/** A dead worker's jobs are free again after the lock's duration and two checks. Dying is no fault of the job. */
const LEASES = { lockDuration: 8000, stalledInterval: 1000, maxStalledCount: 1000, runRetryDelay: 500 };
/** What follows from a lost connection or lease, and mends itself. */
const PASSING_TROUBLE = /\block\b|not in the active state|connection is closed|^LOADING/i;

/** One worker of the fleet. BullMQ hands out the jobs; this keeps in touch with the others and decides when to stop. */
export class FleetWorker {
  readonly #link: RedisConnection;
  readonly #options: WorkOptions;
  readonly #runner: JobRunner;
  readonly #share: JobQuota;
  readonly #pauses: SharedPauses;
  readonly #worker: Worker;
  readonly #id = randomUUID();
  readonly #name = `${os.hostname()}:${process.pid}`;
  readonly #stopping = new AbortController();
  #fatal: BlockhaulError | undefined;
  /** What has been said since Redis was last calm. */
  readonly #warned = new Set<string>();
  #troubledAt = 0;
  /** Ends when BullMQ has let go of every job. */
  #working: Promise<void> | undefined;

  constructor(link: RedisConnection, core: EngineCore, options: WorkOptions) {
    const { concurrency = core.settings.connections } = options;
    checkConcurrency(concurrency);
    setMaxListeners(0, this.#stopping.signal);
    this.#link = link;
    this.#options = options;
    this.#share = new JobQuota(concurrency);
    this.#runner = new JobRunner(link, core, options, { id: this.#id, onFatal: this.#fail });
    this.#pauses = new SharedPauses(link, core, () => void this.#exchangeNews().catch(this.#troubled));
    const settings = { ...LEASES, connection: link.redis, prefix: KEY_PREFIX, autorun: false };
    const Patient = reconnectingWorker(link.bull.Worker, this.#stopping.signal);
    this.#worker = new Patient(link.name, this.#runner.run, settings).on('error', this.#troubled);
    // Another worker may have such a job by now.
    this.#worker.on('lockRenewalFailed', (ids) => ids.forEach((id) => this.#worker.cancelJob(id)));
  }

  async run(): Promise<void> {
    const { signal } = this.#stopping;
    const stopped = new Promise((resolve) => signal.addEventListener('abort', resolve));
    this.#options.signal?.addEventListener('abort', () => this.stop(), { signal });
    if (this.#options.signal?.aborted) this.stop();
    this.#link.redis.on('reconnecting', this.#lostRedis);
    void this.#keepBeating();
    await stopped;
    await this.#close();
    if (this.#fatal) throw this.#fatal;
  }

  stop(): void {
    this.#stopping.abort();
  }

  async #keepBeating(): Promise<void> {
    const { signal } = this.#stopping;
    const backoff = new Backoff(signal);
    while (!signal.aborted) {
      try {
        await this.#beat();
        backoff.reset();
      } catch (error) {
        this.#troubled(error);
        await backoff.wait();
      }
      for (let waited = 0; waited < BEAT_MS && !signal.aborted; waited += GLANCE_MS) {
        await sleep(GLANCE_MS, undefined, { signal }).catch(() => {});
        if (this.#options.untilEmpty && this.#runner.active === 0) break;
      }
    }
  }

  async #beat(): Promise<void> {
    const [workers, { waiting, delayed, active }] = await Promise.all([this.#exchangeNews(), countJobs(this.#link)]);
    if (performance.now() - this.#troubledAt > CALM_MS) this.#warned.clear();
    if (this.#options.untilEmpty && waiting + delayed + active === 0) this.stop();
    if (this.#stopping.signal.aborted) return;

    const worker = this.#worker;
    const { active: held, ended } = this.#runner;
    const before = worker.concurrency;
    worker.concurrency = this.#share.next({ waiting, workers, active: held, ended });
    if (!worker.isRunning()) {
      this.#working = worker.run().catch(this.#troubled);
    } else if (worker.concurrency > before && held >= before) {
      // BullMQ looks at a raised concurrency only when a job ends or the worker resumes.
      await worker.pause(true);
      if (!this.#stopping.signal.aborted) await worker.resume();
    }
  }

  /** Returns the number of workers. */
  async #exchangeNews(): Promise<number> {
    const { meter, active } = this.#runner;
    const report = { name: this.#name, active, bytesPerSecond: Math.round(meter.bytesPerSecond) };
    const { workers, pauses } = await beat(this.#link, this.#id, report);
    if (!this.#stopping.signal.aborted) this.#pauses.apply(pauses);
    return workers;
  }

  async #close(): Promise<void> {
    this.#link.redis.off('reconnecting', this.#lostRedis);
    this.#pauses.close();
    await this.#worker.pause(true);
    // This ends the wait for a next job, which would hold up the farewell.
    this.#worker.backend.disconnectBlocking(false).catch(() => {});
    await this.#runner.stop();
    const patience = new AbortController();
    const farewell = Promise.all([this.#working, leave(this.#link, this.#id)]);
    await Promise.race([farewell, sleep(FAREWELL_MS, undefined, { signal: patience.signal })]).catch(() => {});
    patience.abort();
    await this.#worker.close(true);
  }

  readonly #fail = (error: BlockhaulError): void => {
    this.#fatal ??= error;
    void this.#runner.stop();
    this.stop();
  };

  readonly #lostRedis = (): void =>
    this.#warn(`The connection to Redis at ${this.#link.address} is lost. Waiting for it.`);

  readonly #troubled = (error: unknown): void => {
    if (systemCode(error)?.startsWith('E') || PASSING_TROUBLE.test(messageOf(error))) return;
    this.#warn(`Trouble with Redis at ${this.#link.address}: ${messageOf(error).replace(/ script: .*/s, '')}`);
  };

  #warn(message: string): void {
    this.#troubledAt = performance.now();
    if (this.#warned.has(message) || this.#stopping.signal.aborted) return;
    this.#warned.add(message);
    try {
      this.#options.onWarning?.(printable(message));
    } catch (error) {
      this.#fail(asBlockhaulError(error));
    }
  }
}
