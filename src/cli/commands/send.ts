import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import { asBlockhaulError, cancelled, fileError, invalidInput } from '../../common/errors.js';
import type { PeerNode } from '../../peer/node.js';
import type { PushOptions } from '../../peer/push/types.js';
import { Deletions, DryRunReport } from '../output/change-report.js';
import type { DefineCommand } from '../command.js';
import { exitCodeFor, SOME_FILES_FAILED } from '../exit-codes.js';
import type { TransferFlags } from '../options/get-options.js';
import { addRetryOptions, withNode } from './peer-shared.js';
import { SendDisplay } from '../output/send-display.js';
import { addSyncOptions, treeOptionsFrom, type TreeFlags } from '../options/tree-options.js';
import { count, size } from '../options/values.js';

interface SendFlags extends TransferFlags, TreeFlags {
  as?: string;
}

const EXAMPLES = `
Examples:
  blockhaul send alice report.pdf photos
  blockhaul send alice site --as www/site --overwrite --delete --exclude '*.tmp'
  tar c notes | blockhaul send alice - --as notes.tar

Only this side dials, so it works from behind a firewall. The exit code is 0 once the
receiver has verified everything. Run it again to resume.`;

/** Standard input goes to a temporary file, since the receiver fetches ranges, and may ask for one twice. */
async function withInput(
  paths: string[],
  { as }: SendFlags,
  signal: AbortSignal,
  send: (paths: string[]) => Promise<number>,
): Promise<number> {
  if (!paths.includes('-')) return send(paths);
  if (paths.length > 1 || as === undefined || /(^|\/)\.?$/.test(as)) {
    throw invalidInput('Standard input is sent by itself, and needs a name: blockhaul send NAME - --as FILE');
  }
  let folder: string | undefined;
  try {
    folder = fs.mkdtempSync(path.join(os.tmpdir(), 'blockhaul-'));
    const file = path.join(folder, 'input');
    await pipeline(process.stdin, fs.createWriteStream(file), { signal });
    return await send([file]);
  } catch (error) {
    throw signal.aborted ? cancelled() : fileError(error, folder ?? os.tmpdir());
  } finally {
    if (folder) fs.rmSync(folder, { recursive: true, force: true });
  }
}

/** Returns the exit code. */
async function send(
  node: PeerNode,
  name: string,
  paths: string[],
  flags: SendFlags,
  signal: AbortSignal,
): Promise<number> {
  const deletions = new Deletions(flags);
  const { include, exclude, dryRun, delete: deletes, maxDelete, compare, links } = treeOptionsFrom(flags);
  const { overwrite, backupDir, as } = flags;
  const options: PushOptions = {
    include,
    exclude,
    dryRun,
    delete: deletes,
    maxDelete,
    backupDir,
    compare,
    links,
    overwrite,
    as,
    signal,
    onDelete: deletions.record,
  };
  if (dryRun) {
    const report = new DryRunReport(flags, deletions, 'send');
    await node.push(name, paths, {
      ...options,
      onWarning: report.warn,
      onFile: (file) =>
        file.status === 'failed'
          ? report.fail(file.error)
          : report.file(file.path, file.size, file.status === 'skipped'),
    });
    return report.finish();
  }
  const display = new SendDisplay(name, flags);
  const hooks = { onFile: display.record, onProgress: display.update, onWarning: display.warn };
  const result = await node.push(name, paths, { ...options, ...hooks }).catch((error: unknown) => {
    display.finish(asBlockhaulError(error));
    throw error;
  });
  display.finish(undefined);
  deletions.finish();
  const [failure, ...others] = result.failures;
  if (!failure) return 0;
  return others.length + result.done + result.skipped === 0 ? exitCodeFor(failure.error.code) : SOME_FILES_FAILED;
}

export const define: DefineCommand = (command, { signal, setExitCode }) => {
  command
    .argument('<name>', 'a friend who runs "blockhaul serve --inbox DIR"')
    .argument('<path...>', 'files and folders; - reads standard input')
    .option('--as <path>', 'the place in the inbox: a new path for one, a folder for several')
    .option('--overwrite', 'replace files that differ there, if the receiver allows it')
    .option(
      '--backup-dir <dir>',
      'a folder in the inbox for whatever is replaced or deleted, unless the receiver has its own',
    );
  addSyncOptions(command)
    .option('-x, --connections <n>', 'most connections for file bytes (default: 16)', count(1))
    .option('--limit-rate <size>', 'most bytes a second, such as 10M', size)
    .option('--json', 'write events to standard output as JSON Lines')
    .option('-q, --quiet', 'print nothing but errors');
  addRetryOptions(command)
    .addHelpText('after', EXAMPLES)
    .action((name: string, given: string[], flags: SendFlags) =>
      withNode(flags, async (node) => {
        setExitCode(await withInput(given, flags, signal, (paths) => send(node, name, paths, flags, signal)));
      }),
    );
};
