import path from 'node:path';
import { absolutePath } from '../common/absolute-path.js';
import { BlockhaulError } from '../common/errors.js';
import type { EngineCore } from '../engine/core.js';
import type { FileGuard } from '../engine/download/file-guard.js';
import type { JobGroups } from '../lists/job.js';
import { BatchDrafts } from './batch-drafts.js';
import { Batch } from './batch.js';
import { DownloadFolder } from './download-folder.js';
import { Filters } from './filter.js';
import { NameRecord, RECORD_NAME } from './naming/name-record.js';
import type { Names } from './naming/names.js';
import { checkConcurrency, checkTreeOptions, type BatchOptions } from './options.js';
import { nothingListed, type Listed, type Outcome } from './outcome.js';
import { Placer, readChecksums } from './naming/placer.js';

/** What peers and the fleet add to a batch. */
export interface BatchExtras {
  /** Default: a name for each URL, kept apart in the order of the list. */
  names?: Names;
  /** It is kept up to date while the batch runs. */
  listed?: Listed;
  /** About how many jobs there are in all, if that is known. */
  jobCount?: () => number | undefined;
  /** The file that the jobs are read from. */
  listFile?: string | undefined;
}

/** Yields outcomes in groups, as they come. */
export async function* runBatch(
  core: EngineCore,
  jobs: JobGroups,
  options: BatchOptions,
  { names: givenNames, listed = nothingListed(), jobCount, listFile }: BatchExtras = {},
): AsyncGenerator<Outcome[], void> {
  const { signal, concurrency, keepFolders, dryRun } = options;
  if (concurrency !== undefined) checkConcurrency(concurrency);
  await core.check(options);
  await checkTreeOptions(options);
  const filters = await Filters.of(options, options.maxDepth);
  const root = absolutePath(options.dir ?? '.');
  let guarding: Promise<FileGuard> | undefined;
  const guard = (): Promise<FileGuard> =>
    (guarding ??= import('../engine/download/file-guard.js').then(
      ({ FileGuard }) =>
        new FileGuard(core, {
          root,
          backupDir: options.backupDir || undefined,
          used: [listFile, options.checksumFile, ...(options.partsDirs ?? [])],
          reserved: givenNames ? [] : [path.join(root, RECORD_NAME)],
        }),
    ));
  // A backup folder that cannot be used is said at once.
  if (options.backupDir) await guard();
  const checksums = await readChecksums(options);
  const record = givenNames ? undefined : await NameRecord.open(root, dryRun);
  const names = givenNames ?? new Placer({ root, keepFolders, record, checksums });
  const folder = new DownloadFolder(root, record?.contents, dryRun);
  const drafts = new BatchDrafts();
  // Also where every file is there already, and nothing else would.
  if (!dryRun && record?.wasEmpty === false) {
    const run = drafts.below(folder.root);
    run.clearDeadRuns();
    if (folder.mayHaveDrafts(folder.root)) run.clearOwnerless(folder.root);
  }
  const deleter = options.delete
    ? new (await import('./tree/deleter.js')).Deleter(options, root, await guard())
    : undefined;
  const Runner = dryRun ? (await import('./dry-run.js')).DryRun : Batch;
  const batch = new Runner(
    {
      core,
      options,
      filters,
      names,
      folder,
      drafts,
      checksums,
      deleter,
      guard,
      paths: undefined,
      wasLastOfferPresent: false,
    },
    jobs,
    listed,
  );

  const stop = (): void =>
    batch.stop.trigger(new BlockhaulError('CANCELLED', 'The batch was stopped. Run it again to resume.'));
  // A batch whose outcomes nobody reads any more is never closed itself.
  const close = async (): Promise<void> => {
    core.forecasts.delete(forecast);
    record?.contents.close();
    await drafts.close(core.hasLostThread);
  };
  let ended = 0;
  const forecast = (): number => (listed.open > 0 ? NaN : (jobCount?.() ?? NaN) + listed.files - listed.jobs - ended);
  core.forecasts.add(forecast);
  core.closers.add(close);
  signal?.addEventListener('abort', stop);
  if (signal?.aborted) stop();
  let hasFailures = false;
  let isWhole = false;
  try {
    for (let outcomes; (outcomes = await batch.next());) {
      hasFailures ||= outcomes.some(({ status, job }) => status === 'failed' && job !== undefined);
      ended += outcomes.length;
      deleter?.note(outcomes);
      yield outcomes;
    }
    await drafts.close(core.hasLostThread);
    for (const remark of filters.remarks()) options.onWarning?.(remark);
    const last = (await deleter?.run(batch.stop)) ?? [];
    if (last.length > 0) yield last;
    isWhole = !hasFailures;
  } finally {
    signal?.removeEventListener('abort', stop);
    await batch.close();
    deleter?.close();
    await close();
    core.closers.delete(close);
    record?.close(isWhole);
  }
}
