import { Option, type Command } from 'commander';
import { Engine } from '../../api/engine.js';
import type { FilterOptions } from '../../batch/filter.js';
import { BlockhaulError, invalidInput } from '../../common/errors.js';
import { formatBytes, plural, printable } from '../../common/text.js';
import { coreOf } from '../../engine/core.js';
import { openQueue, type Queue } from '../../fleet/index.js';
import type { AddResult, QueueStatus } from '../../fleet/types.js';
import type { ListEntry } from '../../lists/job.js';
import { addAccessOptions, headersOf } from '../options/access-options.js';
import { typedUrl } from '../options/addresses.js';
import { Failures, Warnings } from '../output/batch-messages.js';
import { BatchReport } from '../output/batch-report.js';
import { widenThreadPool } from '../thread-pool.js';
import type { CommandContext, DefineCommand } from '../command.js';
import { SOME_FILES_FAILED } from '../exit-codes.js';
import { addDepthOption, addFilterOptions, takeBackUrls } from '../options/filter-options.js';
import {
  addListOptions,
  addTransferOptions,
  downloadOptionsFrom,
  engineOptionsFrom,
  type ListFlags,
  type TransferFlags,
} from '../options/get-options.js';
import { jsonLine } from '../output/json-events.js';
import { openList } from '../options/list-input.js';
import { count } from '../options/values.js';

interface QueueFlags {
  redis?: string;
  queue?: string;
  json?: boolean;
}

const EXAMPLES = `
Examples:
  export BLOCKHAUL_REDIS=redis://host:6379
  blockhaul queue add -i urls.txt
  blockhaul queue add s3://bucket/prefix/         a job for each object
  blockhaul queue work -d data --until-empty      on each machine
  blockhaul queue status
  blockhaul queue retry`;

function subcommand(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .addOption(new Option('--redis <url>', 'where Redis is, as redis://[:PASSWORD@]HOST[:PORT]').env('BLOCKHAUL_REDIS'))
    .addOption(new Option('--queue <name>', 'which queue (default: default)').env('BLOCKHAUL_QUEUE'));
}

async function withQueue<Result>(
  { redis, queue: name }: QueueFlags,
  signal: AbortSignal,
  use: (queue: Queue) => Promise<Result>,
): Promise<Result> {
  if (!redis) throw invalidInput('Say where Redis is, with --redis redis://HOST:PORT or in BLOCKHAUL_REDIS.');
  const queue = await openQueue({ redis, name: name || undefined, signal });
  signal.addEventListener('abort', () => void queue.close());
  return use(queue).finally(() => queue.close());
}

const writeJson = (answer: object): void => void process.stdout.write(jsonLine({ version: 1, ...answer }));
const say = (line: string): void => void process.stderr.write(`${line}\n`);

type AddFlags = QueueFlags & ListFlags & TransferFlags & FilterOptions & { recursive?: boolean; maxDepth?: number };

async function add(given: string[], flags: AddFlags, context: CommandContext): Promise<void> {
  const urls = [...given, ...takeBackUrls(flags)].map(typedUrl);
  const { input, keepFolders, checksums: checksumFile, encoding, quiet, recursive, include, exclude } = flags;
  if (input === undefined && urls.length === 0)
    throw invalidInput('Give a list with -i FILE, or -i - for standard input, or give URLs.');
  const failures = new Failures(say);
  const warnings = new Warnings(quiet ? () => {} : say);
  const onWarning = warnings.add;
  const engine = new Engine(engineOptionsFrom(flags));
  const options = {
    keepFolders,
    checksumFile,
    encoding,
    recursive,
    maxDepth: flags.maxDepth,
    include,
    exclude,
    engine,
    headers: headersOf(flags),
  };
  const list = input === undefined ? undefined : openList(coreOf(engine), input, flags, context.signal, onWarning);
  async function* jobs(): AsyncGenerator<string | ListEntry> {
    yield* urls;
    if (list) yield* list;
  }
  const addAll = (queue: Queue): Promise<AddResult> =>
    queue.add(jobs(), { ...options, onWarning, onRejected: failures.add });
  const result = await withQueue(flags, context.signal, addAll).finally(() => (list?.close(), engine.close()));
  failures.finish();
  warnings.finish();
  const { added, known, rejected } = result;
  const parts = [
    `Added ${plural(added, 'job')}`,
    known && `${known} already queued`,
    rejected && `${rejected} refused`,
  ];
  if (flags.json) writeJson(result);
  else if (!quiet) say(`${parts.filter(Boolean).join(', ')}.`);
  if (rejected > 0) context.setExitCode(SOME_FILES_FAILED);
}

async function work(
  flags: QueueFlags & TransferFlags & { jobs?: number; untilEmpty?: boolean },
  { signal, setExitCode }: CommandContext,
): Promise<void> {
  widenThreadPool();
  const options = { ...downloadOptionsFrom(flags), concurrency: flags.jobs, untilEmpty: flags.untilEmpty };
  const engine = new Engine(engineOptionsFrom(flags));
  const run = async ({ watch, record, warn }: BatchReport): Promise<void> => {
    await withQueue(flags, signal, (queue) =>
      queue.work(engine, { ...options, signal, onTransfer: watch, onOutcome: record, onWarning: warn }),
    );
    if (signal.aborted) throw new BlockhaulError('CANCELLED', 'The worker was stopped.');
  };
  const exitCode = await BatchReport.on(flags, undefined, run).finally(() => engine.close());
  // The queue has other files, however few this worker saw.
  setExitCode(Math.min(exitCode, SOME_FILES_FAILED));
}

export const define: DefineCommand = (command, context) => {
  command.addHelpText('after', EXAMPLES);
  const { signal } = context;
  const JSON_ANSWER = ['--json', 'write the answer as JSON'] as const;

  const adding = addListOptions(subcommand(command, 'add', 'queue the files of a list, or of folders'))
    .argument('[url...]', 'files or folders')
    .option('-r, --recursive', 'take web, FTP and SFTP URLs for folders')
    .option(...JSON_ANSWER)
    .option('-q, --quiet', 'print nothing but errors');
  addAccessOptions(addFilterOptions(addDepthOption(adding))).action((urls: string[], flags: AddFlags) =>
    add(urls, flags, context),
  );

  addTransferOptions(
    subcommand(command, 'work', 'download queued files')
      .option('--until-empty', 'exit when no job is left')
      .option('-j, --jobs <n>', 'most files at once (default: as -x)', count(1)),
  ).action((flags: Parameters<typeof work>[0]) => work(flags, context));

  subcommand(command, 'status', 'show counts, bytes, rate, workers and failures')
    .option('--failures <n>', 'most failures to list (default: 100)', count(0))
    .option(...JSON_ANSWER)
    .action(async (flags: QueueFlags & { failures?: number }) => {
      const status = await withQueue(flags, signal, (queue) => queue.status(flags));
      if (flags.json) writeJson(status);
      else process.stdout.write(`${statusText(status)}\n`);
    });

  subcommand(command, 'retry', 'put the failed jobs back')
    .option(...JSON_ANSWER)
    .action(async (flags: QueueFlags) => {
      const retried = await withQueue(flags, signal, (queue) => queue.retry());
      if (flags.json) writeJson({ retried });
      else say(`Put ${plural(retried, 'failed job')} back.`);
    });
};

export function statusText({ name, jobs, bytes, bytesPerSecond, workers, failures }: QueueStatus): string {
  const { waiting, delayed, active, completed, failed } = jobs;
  const lines = [
    `Queue ${name}: ${waiting} waiting, ${delayed} to be retried, ${active} active, ${completed} completed, ${failed} failed`,
    `${formatBytes(bytes)} completed; ${plural(workers.length, 'worker')} at ${formatBytes(bytesPerSecond)}/s`,
    ...workers.map((worker) => `  ${worker.name}: ${worker.active} active, ${formatBytes(worker.bytesPerSecond)}/s`),
  ];
  if (failures.length > 0)
    lines.push(failures.length < failed ? `The latest ${failures.length} failures:` : 'Failures:');
  for (const { url, code, message } of failures) lines.push(`  ${url}`, `    ${code}: ${message}`);
  return lines.map((line) => printable(line)).join('\n');
}
