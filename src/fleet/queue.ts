import type { Jobs } from '../lists/job.js';
import { invalidInput } from '../common/errors.js';
import type { Engine } from '../api/engine.js';
import { takeOptions } from '../api/options.js';
import { coreOf } from '../engine/core.js';
import { addJobs } from './add.js';
import { RedisConnection } from './redis-connection.js';
import { readStatus, retryFailed } from './status.js';
import type { AddOptions, AddResult, QueueOptions, QueueStatus, StatusOptions, WorkOptions } from './types.js';
import { FleetWorker } from './worker.js';

/** A list of downloads in Redis that many machines work off. */
export interface Queue {
  /**
   * Queues jobs, reading them lazily. A folder becomes a job for each of its files. A job that the queue has already,
   * in any state, is not added again.
   */
  add(jobs: Jobs, options?: AddOptions): Promise<AddResult>;
  /** Feeds jobs to an engine until it is told to stop. Rejects if the disk is full or broken, having handed its jobs back. */
  work(engine: Engine, options?: WorkOptions): Promise<void>;
  status(options?: StatusOptions): Promise<QueueStatus>;
  /** Puts every failed job back with fresh attempts, and returns how many. */
  retry(): Promise<number>;
  /** Stops the workers that were started here, and disconnects. */
  close(): Promise<void>;
}

/** Connects to a queue. Rejects within seconds if Redis is not there, or if bullmq or ioredis is not installed. */
export async function openQueue(options: QueueOptions): Promise<Queue> {
  const link = await RedisConnection.open(takeOptions('openQueue()', options));
  const workers = new Map<FleetWorker, Promise<void>>();
  return {
    add: async (jobs, given) => addJobs(link, jobs, takeOptions('queue.add()', given)),
    async work(engine, given) {
      const workOptions = takeOptions<WorkOptions>('queue.work()', given);
      const core = coreOf(engine);
      await core.check(workOptions);
      if (link.closed.aborted) throw invalidInput(`The queue ${link.name} is closed. Open it again.`);
      const worker = new FleetWorker(link, core, workOptions);
      workers.set(worker, worker.run());
      await workers.get(worker)?.finally(() => workers.delete(worker));
    },
    status: ({ failures = 100 } = {}) => link.ask(() => readStatus(link, failures)),
    retry: () => retryFailed(link),
    async close() {
      for (const worker of workers.keys()) worker.stop();
      await Promise.allSettled(workers.values());
      link.close();
    },
  };
}
