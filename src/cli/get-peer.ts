import fs from 'node:fs';
import path from 'node:path';
import type { DownloadJob } from '../bulk/job.js';
import { asBlockhaulError, invalidInput } from '../common/errors.js';
import { formatBytes } from '../common/text.js';
import type { Transfer } from '../engine/transfer.js';
import type { PeerNode } from '../peer/node.js';
import type { FileOutcome, TreeProgress } from '../peer/receive/types.js';
import { encodePath } from '../peer/wire/names.js';
import { BatchReport } from './batch-report.js';
import type { Expectation } from './batch-tally.js';
import type { CommandContext } from './command.js';
import { showTransfer } from './display.js';
import { getOne } from './get-one.js';
import { downloadOptionsFrom, type GetFlags } from './get-options.js';
import { nameIn, say, urlOrTicket, withNode } from './peer-shared.js';

function checkFlags(urls: readonly string[], flags: GetFlags): void {
  if ((flags.input ?? flags.checksums ?? flags.failures ?? flags.keepFolders) !== undefined) {
    throw invalidInput(
      '-i, --checksums, --failures and --keep-folders are for web URLs. Fetch a folder from a peer instead.',
    );
  }
  if (urls.length > 1 && (flags.output ?? flags.mirror ?? flags.checksum) !== undefined) {
    throw invalidInput('-o, --mirror and --checksum are for one URL.');
  }
  const twice = urls.map(nameIn).find((name, index, names) => names.indexOf(name) < index);
  if (twice !== undefined)
    throw invalidInput(`Two of the URLs would both be saved as "${twice}". Fetch them one by one.`);
}

function isStreamed({ output, dir = '.' }: GetFlags): boolean {
  const found = output === undefined ? undefined : fs.statSync(path.resolve(dir, output), { throwIfNoEntry: false });
  return output === '-' || (found !== undefined && (found.isCharacterDevice() || found.isFIFO()));
}

/** Fetches URLs one after the other into one report. A lone URL that proves to be a file gets that file's own display. */
async function getAll(node: PeerNode, urls: readonly string[], flags: GetFlags, signal: AbortSignal): Promise<number> {
  let [earlierFiles, urlsLeft] = [0, urls.length];
  let progress: TreeProgress | undefined;
  const expect = (): Expectation => ({
    files: earlierFiles + (progress?.files ?? 0),
    certainty: urlsLeft === 0 && progress?.isListed ? 'exact' : 'atLeast',
  });
  const { output: out, mirror: mirrors, checksum, jobs: concurrency } = flags;
  const options = { ...downloadOptionsFrom(flags), out, mirrors, checksum, concurrency, signal };

  async function get(url: string, report: BatchReport): Promise<void> {
    const jobFor = (at: string): DownloadJob => ({ url: at ? `${url.replace(/\/$/, '')}/${encodePath(at)}` : url });
    const folder = path.resolve(flags.dir ?? '', out ?? nameIn(url));
    let lone: Transfer | undefined;
    const record = (outcome: FileOutcome, file: string): void => {
      const job = jobFor(outcome.path);
      if (outcome.status === 'failed')
        return report.record({ status: 'failed', job, line: undefined, error: outcome.error });
      const { size, movedBytes, status } = outcome;
      const skipped = status === 'skipped';
      report.record({
        status: 'completed',
        job,
        path: file,
        size,
        skipped,
        resumedBytes: skipped ? 0 : size - movedBytes,
      });
    };
    try {
      const result = await node.get(url, {
        ...options,
        onProgress: (latest) => (progress = latest),
        onFile: (outcome) => record(outcome, lone?.path ?? path.join(folder, outcome.path)),
        onTransfer(transfer, at) {
          report.watch(transfer, jobFor(at));
          if (at !== '') return;
          lone = transfer;
          if (urls.length > 1 || flags.quiet) return;
          report.muteDisplay();
          showTransfer(transfer, signal);
        },
      });
      if (result.kind === 'folder' || lone || urls.length > 1 || flags.quiet) return;
      report.muteDisplay();
      say(`${nameIn(url)} is already here (${formatBytes(result.size)}).`);
    } catch (thrown) {
      const error = asBlockhaulError(thrown);
      // What ends a lone folder, or concerns every URL, is no one file's failure.
      if (error.code === 'CANCELLED' || error.code === 'DISK_FULL' || (urls.length === 1 && !lone)) throw error;
      record({ status: 'failed', path: '', error }, folder);
    }
  }

  return BatchReport.on(flags, expect, async (report) => {
    for (const url of urls) {
      [earlierFiles, progress] = [earlierFiles + (progress?.files ?? 0), undefined];
      urlsLeft--;
      await get(url, report);
    }
  });
}

/** `get` where a URL or a mirror is a peer's, or `-` for a ticket on standard input. */
export async function getFromPeers(given: readonly string[], flags: GetFlags, context: CommandContext): Promise<void> {
  const { signal } = context;
  const urls = await Promise.all(given.map((argument) => urlOrTicket(argument, signal)));
  checkFlags(urls, flags);
  const [url = ''] = urls;
  if (!isStreamed(flags))
    return context.setExitCode(await withNode(flags, (node) => getAll(node, urls, flags, signal)));
  const plan = await withNode(flags, (node) => node.planStream(url, { mirrors: flags.mirror, signal }));
  await getOne(plan.url, { ...flags, mirror: plan.mirrors }, context, plan.extension);
}
