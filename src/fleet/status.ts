import type { Job } from 'bullmq';
import type { BlockhaulError, ErrorCode } from '../common/errors.js';
import { maskUrl, printable } from '../common/text.js';
import { readBytes, readWorkers } from './worker-registry.js';
import type { RedisConnection } from './redis-connection.js';
import type { JobFailure, QueueStatus } from './types.js';

const RETRY_GROUP_SIZE = 500;

/** BullMQ keeps one text for a failure. */
export const failedReason = ({ code, message }: BlockhaulError): string => `${code}: ${message}`;

function failureOf({ data, failedReason: reason, attemptsMade }: Job): JobFailure {
  const [, code = 'INTERNAL', message = reason] = /^([A-Z_]+): (.*)$/s.exec(reason) ?? [];
  const url: unknown = (data as { url?: unknown } | null)?.url;
  return {
    url: typeof url === 'string' ? maskUrl(url) : '',
    code: code as ErrorCode,
    message: printable(message),
    attempts: attemptsMade,
  };
}

export async function countJobs({ queue }: RedisConnection): Promise<QueueStatus['jobs']> {
  const counts = await queue.getJobCounts('waiting', 'prioritized', 'delayed', 'active', 'completed', 'failed');
  const { waiting = 0, prioritized = 0, delayed = 0, active = 0, completed = 0, failed = 0 } = counts;
  return { waiting: waiting + prioritized, delayed, active, completed, failed };
}

export async function readStatus(link: RedisConnection, mostFailures: number): Promise<QueueStatus> {
  const [jobs, bytes, workers, failed] = await Promise.all([
    countJobs(link),
    readBytes(link),
    readWorkers(link),
    mostFailures > 0 ? link.queue.getFailed(0, mostFailures === Infinity ? -1 : mostFailures - 1) : [],
  ]);
  const bytesPerSecond = workers.reduce((sum, worker) => sum + worker.bytesPerSecond, 0);
  return { name: link.name, jobs, bytes, bytesPerSecond, workers, failures: failed.filter(Boolean).map(failureOf) };
}

/** Goes oldest first and no further than the count at its start, so a job that fails again is not put back twice. */
export async function retryFailed(link: RedisConnection): Promise<number> {
  const { queue } = link;
  const retry = async (job: Job): Promise<void> => {
    try {
      await job.retry('failed', { resetAttemptsMade: true, resetAttemptsStarted: true });
    } catch (error) {
      // Someone else may have put it back meanwhile.
      if (await job.isFailed()) throw error;
    }
  };
  const total = await link.ask(() => queue.getFailedCount());
  let count = 0;
  while (count < total) {
    const jobs = await link.ask(() => queue.getJobs('failed', 0, Math.min(RETRY_GROUP_SIZE, total - count) - 1, true));
    if (jobs.length === 0) break;
    await link.ask(() => Promise.all(jobs.map(retry)));
    count += jobs.length;
  }
  return count;
}
