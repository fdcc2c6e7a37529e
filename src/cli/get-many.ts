import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { runBatch } from '../bulk/download-all.js';
import type { FailureList } from '../bulk/failure-list.js';
import type { DownloadJob, JobGroups } from '../bulk/job.js';
import type { ListReader } from '../bulk/list.js';
import { invalidInput } from '../common/errors.js';
import { MiB } from '../common/units.js';
import { EngineCore } from '../engine/core.js';
import { BatchReport } from './batch-report.js';
import type { Expectation } from './batch-tally.js';
import type { CommandContext } from './command.js';
import { downloadOptionsFrom, engineOptionsFrom, type GetFlags } from './get-options.js';
import { openList } from './list-input.js';
import { optimiseLater } from './v8-tuning.js';

const MOST_UNREAD_BYTES = 4 * MiB;
const IN_A_LIST = {
  output: '-o: use -d, or out= in a list',
  mirror: '--mirror: use a TAB in a list',
  checksum: '--checksum: use --checksums',
};

/** One URL comes here for the sake of an option such as --checksums, and keeps its own options. */
function jobsAndFolder(urls: string[], flags: GetFlags): { jobs: (string | DownloadJob)[]; dir: string | undefined } {
  const { input, output, mirror: mirrors, checksum, dir } = flags;
  const [url] = urls;
  if (url === undefined || urls.length > 1 || input !== undefined) {
    const [, advice] = Object.entries(IN_A_LIST).find(([name]) => name in flags) ?? [];
    if (advice) throw invalidInput(`Several files cannot share ${advice}.`);
    return { jobs: urls, dir };
  }
  if (output === undefined) return { jobs: [{ url, mirrors, checksum }], dir };
  const file = path.resolve(dir ?? '.', output);
  if (output === '-' || (fs.existsSync(file) && !fs.statSync(file).isFile())) {
    throw invalidInput(`-o ${output} is not a regular file, which --checksums, --failures and --keep-folders need.`);
  }
  return { jobs: [{ url, mirrors, checksum, out: path.basename(file) }], dir: path.dirname(file) };
}

async function* joined(given: (string | DownloadJob)[], list: ListReader | undefined): JobGroups {
  yield given;
  if (list) yield* list.groups();
}

/** A slow reader of events slows the batch, so that they do not pile up. One that has gone ends the wait too. */
const readerCatchesUp = (signal: AbortSignal): Promise<unknown> =>
  once(process.stdout, 'drain', { signal }).catch(() => {});

function expectation(given: number, list: ListReader | undefined): Expectation {
  if (!list || list.isFinished) return { files: given + (list?.length ?? 0), certainty: 'exact' };
  const estimate = list.estimatedLength;
  return { files: given + (estimate ?? list.length), certainty: estimate === undefined ? 'atLeast' : 'about' };
}

/** Downloads several URLs, or those of a list. */
export async function getMany(urls: string[], flags: GetFlags, { signal, setExitCode }: CommandContext): Promise<void> {
  const { input, jobs: concurrency, keepFolders, checksums: checksumFile, encoding } = flags;
  const { jobs: given, dir } = jobsAndFolder(urls, flags);
  const options = { ...downloadOptionsFrom(flags), dir, concurrency, keepFolders, checksumFile, encoding, signal };
  const core = new EngineCore(engineOptionsFrom(flags));
  let list: ListReader | undefined;
  let failures: FailureList | undefined;

  const work = async ({ watch, record, warn, watchQuickFile }: BatchReport): Promise<void> => {
    list = input === undefined ? undefined : openList(input, flags, signal, warn);
    if (flags.failures !== undefined)
      failures = new (await import('../bulk/failure-list.js')).FailureList(flags.failures);
    const callbacks = { onTransfer: watch, onQuickFile: watchQuickFile, onWarning: warn };
    optimiseLater();
    for await (const outcomes of runBatch(core, joined(given, list), { ...options, ...callbacks })) {
      for (const outcome of outcomes) {
        record(outcome);
        if (outcome.status === 'failed') failures?.add(outcome.job, outcome.error);
      }
      if (flags.json && process.stdout.writableLength > MOST_UNREAD_BYTES) await readerCatchesUp(signal);
    }
    if (list?.length === 0) warn(`${list.name} holds no URL.`);
    failures?.publish();
  };
  try {
    setExitCode(await BatchReport.on(flags, () => expectation(urls.length, list), work));
  } finally {
    list?.close();
    failures?.close();
    await core.close();
  }
}
