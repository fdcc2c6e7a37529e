import { GIVEN_NAMES } from '../batch/naming/names.js';
import { nothingListed, type Outcome } from '../batch/outcome.js';
import { runBatch } from '../batch/run-batch.js';
import type { EngineCore } from '../engine/core.js';
import type { Transfer } from '../engine/transfer.js';
import { groupsOf, type DownloadJob } from '../lists/job.js';
import { addOutcome, emptyResult, type FileOutcome, type GetOptions, type GetResult } from './results.js';

const PROGRESS_MS = 200;

function fileOutcomeOf(outcome: Exclude<Outcome, { status: 'duplicate' }>): FileOutcome {
  const path = outcome.job?.entry ?? '';
  if (outcome.status === 'failed') return { status: 'failed', path, error: outcome.error };
  const { size, skipped, resumedBytes } = outcome;
  return { status: skipped ? 'skipped' : 'done', path, size, movedBytes: skipped ? 0 : size - resumedBytes };
}

/** Runs one URL as a batch, and tells of it in the terms of `blockhaul/peer`. It serves pulls and pushes alike. */
export async function pull(core: EngineCore, url: string, options: GetOptions): Promise<GetResult> {
  const { out, mirrors, checksum, onFile, onProgress } = options;
  const job = { url, out, mirrors, checksum };
  const [result, listed, running] = [emptyResult(), nothingListed(), new Set<Transfer>()];
  const fault = new AbortController();
  let path = '';

  const onTransfer = (transfer: Transfer, { entry = '' }: DownloadJob): void => {
    const forget = (): boolean => running.delete(transfer);
    running.add(transfer.on('completed', forget).on('unfinished', forget));
    if (!listed.root) transfer.on('started', ({ size = 0 }) => Object.assign(listed, { files: 1, size }));
    options.onTransfer?.(transfer, entry);
  };
  const report = (): void => {
    const { files, size, open } = listed;
    const filesSettled = Math.min(files, result.done + result.skipped + result.failures.length);
    const bytes = [...running].reduce((sum, { progress }) => sum + progress.bytes, result.size);
    try {
      onProgress?.({
        files,
        size,
        isListed: open === 0 && (files > 0 || listed.root !== undefined),
        filesSettled,
        bytes,
      });
    } catch (error) {
      fault.abort(error);
    }
  };
  // Progress counts the files of a bundle by their outcomes.
  const onBundle = options.onTransfer ? undefined : (): void => {};
  const timer = setInterval(report, PROGRESS_MS).unref();
  const signal = options.signal ? AbortSignal.any([options.signal, fault.signal]) : fault.signal;
  try {
    for await (const outcomes of runBatch(
      core,
      groupsOf([job]),
      { ...options, signal, onTransfer: (onProgress || options.onTransfer) && onTransfer, onBundle },
      { names: GIVEN_NAMES, listed, jobCount: () => 1 },
    )) {
      for (const outcome of outcomes) {
        if (outcome.status === 'duplicate') continue;
        if (outcome.job === job && outcome.status === 'failed') throw outcome.error;
        if (outcome.job === job && outcome.status === 'completed') path = outcome.path;
        const file = fileOutcomeOf(outcome);
        addOutcome(result, file);
        onFile?.(file);
      }
    }
  } catch (error) {
    throw fault.signal.reason ?? error;
  } finally {
    clearInterval(timer);
    report();
  }
  return { kind: 'file', path, ...listed.root, ...result };
}
