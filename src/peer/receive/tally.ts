import type { DownloadResult } from '../../engine/options.js';
import type { Transfer } from '../../engine/transfer.js';
import type { FileOutcome, TreeCallbacks, TreeProgress, TreeResult } from './types.js';

const PROGRESS_MS = 200;

export function emptyResult(): TreeResult {
  return { done: 0, skipped: 0, failures: [], size: 0, movedBytes: 0 };
}

export function addOutcome(result: TreeResult, outcome: FileOutcome): TreeResult {
  if (outcome.status === 'failed') {
    result.failures.push({ path: outcome.path, error: outcome.error });
  } else {
    result[outcome.status]++;
    result.size += outcome.size;
    result.movedBytes += outcome.movedBytes;
  }
  return result;
}

export function outcomeOf(path: string, { size, skipped, resumedBytes }: DownloadResult): FileOutcome {
  return { status: skipped ? 'skipped' : 'done', path, size, movedBytes: skipped ? 0 : size - resumedBytes };
}

/** Keeps the score of one pull or push, and reports it. A callback that throws ends the run through `onFault`. */
export class Tally {
  readonly result = emptyResult();
  readonly listed = { files: 0, size: 0, isListed: false };
  readonly running = new Set<Transfer>();
  readonly #callbacks: TreeCallbacks;
  readonly #onFault: (error: unknown) => void;
  readonly #timer: NodeJS.Timeout;

  constructor(callbacks: TreeCallbacks, onFault: (error: unknown) => void) {
    this.#callbacks = callbacks;
    this.#onFault = onFault;
    this.#timer = setInterval(() => this.#report(), PROGRESS_MS).unref();
  }

  settle(outcome: FileOutcome): void {
    addOutcome(this.result, outcome);
    this.#guard(() => this.#callbacks.onFile?.(outcome));
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#report();
  }

  #report(): void {
    this.#guard(() => this.#callbacks.onProgress?.(this.#progress()));
  }

  #progress(): TreeProgress {
    const { done, skipped, failures, size } = this.result;
    const bytes = [...this.running].reduce((sum, transfer) => sum + transfer.progress.bytes, size);
    return { ...this.listed, filesSettled: Math.min(this.listed.files, done + skipped + failures.length), bytes };
  }

  #guard(callback: () => void): void {
    try {
      callback();
    } catch (error) {
      this.#onFault(error);
    }
  }
}
