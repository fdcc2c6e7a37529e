import type { Outcome } from '../../batch/outcome.js';
import type { BlockhaulError } from '../../common/errors.js';
import type { Transfer } from '../../engine/transfer.js';
import type { DownloadJob } from '../../lists/job.js';
import { Failures, Warnings } from './batch-messages.js';
import type { BatchListener } from './batch-listener.js';
import { batchFacts, stoppedLine, summaryLine, type Tally } from './batch-tally.js';
import type { LiveView } from './live-view.js';
import { Waits } from './waits.js';

const PLAIN_LINE_EVERY_MS = 10_000;
/** A run that is over sooner never loads the terminal view. */
const LIVE_VIEW_AFTER_MS = 300;

/** Follows many files on standard error: a live view on a terminal, and a line now and then elsewhere. */
export class BatchDisplay implements BatchListener {
  readonly #tally: Tally;
  #isQuiet: boolean;
  readonly #urls = new WeakMap<Transfer, string>();
  readonly #waits = new Waits();
  readonly #timer: NodeJS.Timeout | undefined;
  #view: LiveView | undefined;
  #isOver = false;
  #endedAtLastLine = 0;
  readonly #warnings = new Warnings((line) => this.#say(line));
  readonly #failures = new Failures((line) => this.#say(line));

  constructor(tally: Tally, { quiet, sharesTerminal }: { quiet: boolean; sharesTerminal: boolean }) {
    this.#tally = tally;
    this.#isQuiet = quiet;
    if (quiet) return;
    if (process.stderr.isTTY && process.env.TERM !== 'dumb' && !sharesTerminal) {
      this.#timer = setTimeout(() => void this.#openView(), LIVE_VIEW_AFTER_MS);
    } else {
      this.#timer = setInterval(() => this.#sayProgress(), PLAIN_LINE_EVERY_MS);
    }
  }

  watch(transfer: Transfer, { url }: DownloadJob): void {
    this.#urls.set(transfer, url);
    transfer.on('warning', this.#onWarning);
    transfer.on('retry', (retry) => this.#waits.noteRetry(transfer, retry));
    transfer.on('unfinished', ({ error, resumable }) => {
      const { bytes, size } = transfer.progress;
      if (error.code === 'CANCELLED') this.#tally.interrupted.push({ bytes: resumable ? bytes : 0, size });
    });
  }

  record(outcome: Outcome): void {
    if (outcome.status === 'failed') this.#failures.add(outcome);
  }

  warn(message: string): void {
    if (!this.#isQuiet) this.#warnings.add(message);
  }

  /** From now on it prints only failures. */
  mute(): void {
    this.#isQuiet = true;
    this.#closeView();
  }

  finish(error: BlockhaulError | undefined): void {
    this.#closeView();
    this.#failures.finish();
    const isStopped = error?.code === 'CANCELLED';
    if (this.#isQuiet || (error && !isStopped && this.#tally.ended === 0)) return;
    this.#warnings.finish();
    this.#say(summaryLine(this.#tally));
    if (isStopped) this.#say(stoppedLine(this.#tally));
  }

  readonly #onWarning = ({ message }: { message: string }): void => this.warn(message);

  async #openView(): Promise<void> {
    const { openBatchView } = await import('./batch-view.js');
    if (!this.#isOver)
      this.#view = openBatchView(this.#tally, (transfer) => this.#urls.get(transfer) ?? '', this.#waits);
  }

  #closeView(): void {
    this.#isOver = true;
    clearTimeout(this.#timer);
    this.#view?.close();
    this.#view = undefined;
  }

  #sayProgress(): void {
    const { ended, meter } = this.#tally;
    const facts = batchFacts(this.#tally);
    const waits = meter.active.flatMap((transfer) => this.#waits.describe(transfer, this.#urls.get(transfer)) ?? []);
    if (waits.length > 0) facts.push(`${waits.length} waiting (${waits[0]})`);
    // A worker that waits for jobs must not fill its log.
    if (ended > this.#endedAtLastLine || meter.filesRunning > 0) this.#say(facts.join(', '));
    this.#endedAtLastLine = ended;
  }

  #say(line: string): void {
    if (this.#view) this.#view.say(line);
    else process.stderr.write(`${line}\n`);
  }
}
