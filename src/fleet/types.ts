import type { Engine } from '../api/engine.js';
import type { FilterOptions } from '../batch/filter.js';
import type { BatchOptions, SharedOptions } from '../batch/options.js';
import type { Outcome } from '../batch/outcome.js';
import type { ErrorCode } from '../common/errors.js';

export interface QueueOptions {
  /** A `redis:` or `rediss:` URL, such as `redis://:password@host:6379/0`. */
  redis: string;
  /** Letters, digits, `.`, `_` and `-`. Default `default`. */
  name?: string;
  /** Gives up connecting. After that, `close()` ends whatever waits for Redis. */
  signal?: AbortSignal;
}

export interface AddOptions
  extends
    FilterOptions,
    Pick<BatchOptions, 'keepFolders' | 'checksumFile' | 'encoding' | 'recursive' | 'maxDepth' | 'headers'> {
  /** Lists the folders among the jobs, as `headers` do. Neither is stored. Default: an engine with no options. */
  engine?: Engine;
  /** Hears of each job or line that cannot be queued. The others are queued all the same. */
  onRejected?: (outcome: Extract<Outcome, { status: 'failed' }>) => void;
  /** Hears of a changed name, of credentials that were left out, and of a Redis that may forget jobs. */
  onWarning?: (message: string) => void;
}

export interface AddResult {
  added: number;
  /** Jobs that the queue had already, in any state. */
  known: number;
  rejected: number;
}

export interface WorkOptions extends SharedOptions, Pick<BatchOptions, 'onTransfer'> {
  /** The most files at once. Default: the engine's `connections`. */
  concurrency?: number;
  /** Return once no job is waiting or running anywhere in the fleet. Default false. */
  untilEmpty?: boolean;
  /** Hands the running jobs back, and returns. */
  signal?: AbortSignal;
  /** Called when this worker completes a job, or fails it for good. */
  onOutcome?: (outcome: Outcome) => void;
  /** Hears of a job that will be tried again, and of trouble with Redis. */
  onWarning?: (message: string) => void;
}

export interface WorkerStatus {
  /** Its host name and process id. */
  name: string;
  /** The jobs that it is working on. */
  active: number;
  bytesPerSecond: number;
}

export interface JobFailure {
  /** Without the values of its query. */
  url: string;
  code: ErrorCode;
  message: string;
  attempts: number;
}

export interface QueueStatus {
  name: string;
  /** `delayed` jobs wait for another attempt. */
  jobs: { waiting: number; delayed: number; active: number; completed: number; failed: number };
  /** The size of all completed files. */
  bytes: number;
  bytesPerSecond: number;
  workers: WorkerStatus[];
  /** The latest first. */
  failures: JobFailure[];
}

export interface StatusOptions {
  /** The most failures to list. Default 100. */
  failures?: number;
}
