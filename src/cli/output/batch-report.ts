import type { BatchOptions } from '../../batch/options.js';
import type { Outcome } from '../../batch/outcome.js';
import { asBlockhaulError, type BlockhaulError } from '../../common/errors.js';
import type { Transfer } from '../../engine/transfer.js';
import type { DownloadJob } from '../../lists/job.js';
import { BatchDisplay } from './batch-display.js';
import type { BatchListener } from './batch-listener.js';
import { Tally, type Expectation } from './batch-tally.js';
import { exitCodeFor, SOME_FILES_FAILED } from '../exit-codes.js';
import type { TransferFlags } from '../options/get-options.js';

/** Tells people and scripts how a run with many files is going, whatever the files come from. */
export class BatchReport {
  readonly #tally: Tally;
  readonly #listeners: BatchListener[];
  readonly isSilent: boolean;
  /** Undefined where every file has to tell its events. */
  readonly watchBundle: BatchOptions['onBundle'];
  #lastError: BlockhaulError | undefined;

  private constructor(tally: Tally, listeners: BatchListener[], json: boolean, quiet: boolean) {
    this.#tally = tally;
    this.#listeners = listeners;
    this.isSilent = quiet && !json;
    this.watchBundle = json ? undefined : tally.meter.watchBundle;
  }

  /** Reports on `work`, ends with the summary however it ends, and returns the exit code. */
  static async on(
    { json = false, quiet = false }: Pick<TransferFlags, 'json' | 'quiet'>,
    expect: (() => Expectation) | undefined,
    work: (report: BatchReport) => Promise<void>,
  ): Promise<number> {
    const tally = new Tally(expect);
    const listeners: BatchListener[] = [
      new BatchDisplay(tally, { quiet, sharesTerminal: json && process.stdout.isTTY }),
    ];
    if (json) listeners.push(new (await import('./json-events.js')).JsonEvents(tally));
    const report = new BatchReport(tally, listeners, json, quiet);
    let error: BlockhaulError | undefined;
    await work(report).catch((thrown: unknown) => (error = asBlockhaulError(thrown)));
    for (const listener of listeners) listener.finish(error);
    if (error) throw error;
    if (!report.#lastError) return 0;
    return tally.ended === 1 ? exitCodeFor(report.#lastError.code) : SOME_FILES_FAILED;
  }

  /** For a run that proves to be one file, which has a display of its own. */
  muteDisplay(): void {
    for (const listener of this.#listeners) listener.mute?.();
  }

  readonly watch = (transfer: Transfer, job: DownloadJob): void => {
    if (this.isSilent) return;
    this.#tally.meter.watch(transfer);
    for (const listener of this.#listeners) listener.watch(transfer, job);
  };

  readonly record = (outcome: Outcome): void => {
    this.#tally.count(outcome);
    if (outcome.status === 'failed') this.#lastError = outcome.error;
    for (const listener of this.#listeners) listener.record(outcome);
  };

  readonly warn = (message: string): void => {
    for (const listener of this.#listeners) listener.warn(message);
  };
}
