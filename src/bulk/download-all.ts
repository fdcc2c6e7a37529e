import path from 'node:path';
import { BlockhaulError } from '../common/errors.js';
import type { EngineCore } from '../engine/core.js';
import { Batch } from './batch.js';
import { FileStarter } from './file-starter.js';
import { groupsOf, type JobGroups, type Jobs, type Outcome } from './job.js';
import { NameRecord } from './name-record.js';
import { checkConcurrency, type BatchOptions } from './options.js';
import { readChecksums } from './placer.js';

/** Yields outcomes in groups, as they come. */
export async function* runBatch(
  core: EngineCore,
  jobs: JobGroups,
  options: BatchOptions,
): AsyncGenerator<Outcome[], void> {
  const { signal, concurrency = Math.max(64, 4 * core.connections) } = options;
  checkConcurrency(concurrency);
  await core.check(options);
  const dir = path.resolve(options.dir ?? '.');
  const checksums = await readChecksums(options);
  const record = await NameRecord.open(dir);
  const files = new FileStarter(core, { ...options, dir }, record, checksums);
  const batch = new Batch(files, jobs, { overall: concurrency, perHost: core.connections });
  const stop = (): void =>
    batch.stop(new BlockhaulError('CANCELLED', 'The batch was stopped. Run it again to resume.'));
  signal?.addEventListener('abort', stop);
  if (signal?.aborted) stop();

  let hasFailures = false;
  let isWhole = false;
  try {
    for (let outcomes; (outcomes = await batch.next());) {
      hasFailures ||= outcomes.some(({ status, job }) => status === 'failed' && job !== undefined);
      yield outcomes;
    }
    if (files.callbackError) throw files.callbackError;
    isWhole = !hasFailures;
  } finally {
    signal?.removeEventListener('abort', stop);
    await batch.close();
    record.close(isWhole);
  }
}

export async function* downloadAll(core: EngineCore, jobs: Jobs, options: BatchOptions): AsyncGenerator<Outcome, void> {
  for await (const outcomes of runBatch(core, groupsOf(jobs), options)) yield* outcomes;
}
