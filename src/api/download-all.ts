import { Meter } from '../batch/meter.js';
import type { BatchOptions } from '../batch/options.js';
import type { Outcome } from '../batch/outcome.js';
import { runBatch } from '../batch/run-batch.js';
import { shielded } from '../engine/context.js';
import type { EngineCore } from '../engine/core.js';
import type { Jobs } from '../lists/job.js';
import type { BatchProgress } from './engine.js';
import { takeJobs } from './jobs.js';
import { fileOfList } from './read-list.js';

const PROGRESS_MS = 200;

/** A batch as the library's callers see it: one outcome at a time, and the progress of the whole. */
export async function* downloadAll(
  core: EngineCore,
  jobs: Jobs,
  options: BatchOptions,
  onProgress?: (progress: BatchProgress) => void,
): AsyncGenerator<Outcome, void> {
  const meter = new Meter();
  let filesDone = 0;
  const report = (): void => {
    const progress = {
      filesDone,
      filesRunning: meter.filesRunning,
      bytes: meter.bytes,
      bytesPerSecond: Math.round(meter.bytesPerSecond),
    };
    shielded(() => onProgress?.(progress));
  };
  const timer = onProgress && setInterval(report, PROGRESS_MS).unref();
  const { onTransfer } = options;
  if (onProgress) options.onTransfer = (transfer, job) => (meter.watch(transfer), onTransfer?.(transfer, job));
  if (!onTransfer) options.onBundle = meter.watchBundle;
  const jobCount = (): number | undefined => (Array.isArray(jobs) ? jobs.length : undefined);
  try {
    for await (const outcomes of runBatch(core, takeJobs(jobs, options), options, {
      jobCount,
      listFile: fileOfList(jobs),
    })) {
      filesDone += outcomes.length;
      yield* outcomes;
    }
  } finally {
    clearInterval(timer);
    report();
  }
}
