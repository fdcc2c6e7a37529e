import { once } from 'node:events';
import path from 'node:path';
import { createCore } from '../../api/engine.js';
import { entryFilter } from '../../batch/filter.js';
import { GIVEN_NAMES } from '../../batch/naming/names.js';
import { checkDeleteTarget } from '../../batch/options.js';
import { nothingListed, type Listed } from '../../batch/outcome.js';
import { runBatch } from '../../batch/run-batch.js';
import { invalidInput } from '../../common/errors.js';
import { formatBytes, printable } from '../../common/text.js';
import { MiB } from '../../common/units.js';
import type { Transfer } from '../../engine/transfer.js';
import type { FailureList } from '../../lists/failure-list.js';
import type { DownloadJob, JobGroups } from '../../lists/job.js';
import type { ListReader } from '../../lists/list-reader.js';
import { BatchReport } from '../output/batch-report.js';
import type { Expectation } from '../output/batch-tally.js';
import type { CommandContext } from '../command.js';
import { Deletions, DryRunReport } from '../output/change-report.js';
import { showTransfer } from '../output/display.js';
import { widenThreadPool } from '../thread-pool.js';
import { isForOneFile } from './get-one.js';
import { downloadOptionsFrom, engineOptionsFrom, type GetFlags } from '../options/get-options.js';
import { openList } from '../options/list-input.js';
import { hasTreeFlags, treeOptionsFrom } from '../options/tree-options.js';

const MOST_UNREAD_BYTES = 4 * MiB;
const IN_A_LIST = {
  output: '-o: use -d, or out= in a list',
  mirror: '--mirror: use a TAB in a list',
  checksum: '--checksum: use --checksums',
};

/** A lone URL keeps its own options. `isLone`: nothing asks for more than `get URL` does, but it may be a folder. */
function jobsAndFolder(
  urls: string[],
  flags: GetFlags,
): { jobs: (string | DownloadJob)[]; dir: string | undefined; isLone: boolean } {
  const { input, output, mirror: mirrors, checksum, dir } = flags;
  const [url] = urls;
  if (url === undefined || urls.length > 1 || input !== undefined) {
    const [, advice] = Object.entries(IN_A_LIST).find(([name]) => name in flags) ?? [];
    if (advice) throw invalidInput(`Several files cannot share ${advice}.`);
    return { jobs: urls, dir, isLone: false };
  }
  if (hasTreeFlags(flags) && isForOneFile(flags))
    throw invalidInput(`-o ${output} takes one file as it is. Leave out the options for folders.`);
  const isLone = (flags.checksums ?? flags.failures ?? flags.keepFolders) === undefined;
  if (output === undefined || isLone) return { jobs: [{ url, mirrors, checksum, out: output }], dir, isLone };
  if (isForOneFile(flags))
    throw invalidInput(`-o ${output} is not a regular file, which --checksums, --failures and --keep-folders need.`);
  const file = path.resolve(dir ?? '.', output);
  return { jobs: [{ url, mirrors, checksum, out: path.basename(file) }], dir: path.dirname(file), isLone };
}

async function* joined(
  given: (string | DownloadJob)[],
  list: ListReader | undefined,
  flags: GetFlags,
  warn: (message: string) => void,
): JobGroups {
  yield given.filter((await entryFilter(flags, warn)).isWanted);
  if (list) yield* list.groups();
}

/** A slow reader of events slows the batch, so that they do not pile up. One that has gone ends the wait too. */
const readerCatchesUp = (signal: AbortSignal): Promise<unknown> =>
  once(process.stdout, 'drain', { signal }).catch(() => {});

function expectation(given: number, list: ListReader | undefined, { files, jobs, open }: Listed): Expectation {
  const known = given + files - jobs;
  if (open > 0) return { files: known + (list?.length ?? 0), certainty: 'atLeast' };
  if (!list || list.isFinished) return { files: known + (list?.length ?? 0), certainty: 'exact' };
  const estimate = list.estimatedLength;
  return { files: known + (estimate ?? list.length), certainty: estimate === undefined ? 'atLeast' : 'about' };
}

/** Downloads several URLs, those of a list, or one that may be a folder. */
export async function getMany(urls: string[], flags: GetFlags, { signal, setExitCode }: CommandContext): Promise<void> {
  widenThreadPool();
  const { input, jobs: concurrency, keepFolders, checksums: checksumFile, encoding } = flags;
  checkDeleteTarget(flags, { dir: flags.dir, out: flags.output });
  const { jobs: given, dir, isLone } = jobsAndFolder(urls, flags);
  const options = {
    ...downloadOptionsFrom(flags),
    ...treeOptionsFrom(flags),
    dir,
    concurrency,
    keepFolders,
    checksumFile,
    encoding,
    versionId: flags.versionId,
    signal,
  };
  const core = createCore(engineOptionsFrom(flags), { ownsThread: true });
  const listed = nothingListed();
  const jobCount = (): number | undefined =>
    list ? (list.isFinished ? list.length : list.estimatedLength) : given.length;
  const extras = { listed, jobCount, names: isLone ? GIVEN_NAMES : undefined };
  const deletions = new Deletions(flags);
  let list: ListReader | undefined;
  let failures: FailureList | undefined;

  const work = async (report: BatchReport): Promise<void> => {
    const { watch, record, warn } = report;
    list = input === undefined ? undefined : openList(core, input, flags, signal, warn);
    if (flags.failures !== undefined)
      failures = new (await import('../../lists/failure-list.js')).FailureList(flags.failures);
    core.onListingWait = warn;
    let hasOwnDisplay = false;
    // A lone URL that proves to be a file gets that file's own display.
    const isLoneFile = (job: DownloadJob | undefined): boolean => isLone && job === given[0] && !flags.quiet;
    const onTransfer = (transfer: Transfer, job: DownloadJob): void => {
      watch(transfer, job);
      if (!isLoneFile(job)) return;
      hasOwnDisplay = true;
      report.muteDisplay();
      showTransfer(transfer, signal);
    };
    const hooks = report.isSilent ? undefined : { onTransfer, onBundle: report.watchBundle };
    for await (const outcomes of runBatch(
      core,
      joined(given, list, flags, warn),
      { ...options, ...hooks, onWarning: warn, onDelete: deletions.record },
      extras,
    )) {
      for (const outcome of outcomes) {
        if (outcome.status === 'failed') {
          // What ends a lone folder is no one file's failure.
          const isListing = listed.root ? listed.root.kind === 'folder' : listed.open > 0;
          if (isLone && outcome.job === given[0] && isListing && !flags.mirror) throw outcome.error;
          failures?.add(outcome.job, outcome.error);
        } else if (outcome.status === 'completed' && isLoneFile(outcome.job) && !hasOwnDisplay) {
          report.muteDisplay();
          process.stderr.write(
            `${printable(path.basename(outcome.path))} is already here (${formatBytes(outcome.size)}).\n`,
          );
        }
        record(outcome);
      }
      if (flags.json && process.stdout.writableLength > MOST_UNREAD_BYTES) await readerCatchesUp(signal);
    }
    if (list?.length === 0) warn(`${list.name} holds no URL.`);
    failures?.publish();
  };
  const rehearse = async (): Promise<number> => {
    const report = new DryRunReport(flags, deletions);
    list = input === undefined ? undefined : openList(core, input, flags, signal, report.warn);
    const hooks = { onWarning: report.warn, onDelete: deletions.record };
    for await (const outcomes of runBatch(
      core,
      joined(given, list, flags, report.warn),
      { ...options, ...hooks },
      extras,
    )) {
      for (const outcome of outcomes) {
        if (outcome.status === 'completed') report.file(outcome.path, outcome.size, outcome.skipped);
        else if (outcome.status === 'failed' && isLone && outcome.job === given[0]) throw outcome.error;
        else if (outcome.status === 'failed') report.fail(outcome.error);
      }
      if (process.stdout.writableLength > MOST_UNREAD_BYTES) await readerCatchesUp(signal);
    }
    return report.finish(listed.unsized);
  };
  try {
    if (flags.dryRun) return setExitCode(await rehearse());
    setExitCode(await BatchReport.on(flags, () => ({ ...expectation(urls.length, list, listed), listed }), work));
    deletions.finish();
  } finally {
    list?.close();
    failures?.close();
    await core.close();
  }
}
