import type { BlockhaulError } from '../../common/errors.js';
import { formatBytes, formatDuration, plural } from '../../common/text.js';
import { addOutcome, emptyResult, type FileOutcome, type TreeProgress } from '../../peer/results.js';
import { RateMeter } from '../../plan/rate-meter.js';
import { drawBatch } from './batch-view.js';
import { percent } from './drawing.js';
import type { TransferFlags } from '../options/get-options.js';
import { jsonLine } from './json-events.js';
import { LiveView } from './live-view.js';
import { say } from '../commands/peer-shared.js';

const RATE_WINDOW_MS = 3_000;
const REPORT_EVERY_MS = { plain: 5_000, json: 1_000 };

/** Follows a push by what its receiver reports. */
export class SendDisplay {
  readonly #to: string;
  readonly #flags: TransferFlags;
  readonly #result = emptyResult();
  readonly #beganAt = performance.now();
  #progress: TreeProgress | undefined;
  #rate: RateMeter | undefined;
  #view: LiveView | undefined;
  #reportedAt = performance.now();

  constructor(to: string, flags: TransferFlags) {
    this.#to = to;
    this.#flags = flags;
  }

  readonly record = (outcome: FileOutcome): void => {
    addOutcome(this.#result, outcome);
    const { status, ...details } = outcome;
    if (outcome.status !== 'failed') return this.#json(status, details);
    const { code, message } = outcome.error;
    this.#json(status, { path: outcome.path, error: { code, message } });
    // One message may speak for several files.
    if (message === this.#result.failures.at(-2)?.error.message) return;
    if (this.#view) this.#view.say(`blockhaul: ${message}`);
    else say(`blockhaul: ${message}`);
  };

  readonly warn = (message: string): void => {
    this.#json('warning', { message });
    if (!this.#flags.quiet) (this.#view?.say.bind(this.#view) ?? say)(message);
  };

  readonly update = (progress: TreeProgress): void => {
    const { json, quiet } = this.#flags;
    const now = performance.now();
    this.#progress = progress;
    // What the first report holds was mostly there from an earlier run.
    if (progress.bytes > 0)
      (this.#rate ??= new RateMeter(RATE_WINDOW_MS, now, progress.bytes)).record(now, progress.bytes);
    if (!json && !quiet && process.stderr.isTTY && process.env.TERM !== 'dumb') {
      this.#view ??= new LiveView((columns) =>
        drawBatch({ share: this.#share(), facts: this.#facts(), files: [] }, columns, 24),
      );
    } else if (now - this.#reportedAt >= REPORT_EVERY_MS[json ? 'json' : 'plain']) {
      this.#reportedAt = now;
      if (json) this.#json('progress', progress);
      else if (!quiet) say([percent(progress.bytes, progress.size), ...this.#facts()].join(', '));
    }
  };

  finish(error: BlockhaulError | undefined): void {
    this.#view?.close();
    const { done, skipped, failures, size, movedBytes } = this.#result;
    const seconds = Math.round(performance.now() - this.#beganAt) / 1000;
    const cause = error && { code: error.code, message: error.message };
    this.#json('summary', { done, skipped, failed: failures.length, size, movedBytes, seconds, error: cause });
    if (this.#flags.quiet) return;
    if (error) {
      if (this.#progress?.bytes && error.retryable) say('Stopped. Run the same command to resume.');
      return;
    }
    const others = `${skipped > 0 ? `, ${skipped} there already` : ''}${failures.length > 0 ? `, ${failures.length} failed` : ''}`;
    const speed = `${formatBytes(movedBytes)} in ${formatDuration(seconds)} (${formatBytes(movedBytes / seconds)}/s)`;
    say(`${plural(done, 'file')} sent to ${this.#to}${others}: ${speed}.`);
  }

  #share(): number | undefined {
    const { bytes, size, isListed } = this.#progress!;
    return isListed && size > 0 ? bytes / size : undefined;
  }

  #facts(): string[] {
    const { files, filesSettled, bytes, size, isListed } = this.#progress!;
    const perSecond = Math.max(0, this.#rate?.perMs ?? 0) * 1000;
    const more = isListed ? '' : '+';
    return [
      `${formatBytes(bytes)} of ${formatBytes(size)}${more}`,
      `${formatBytes(perSecond)}/s`,
      ...(isListed && perSecond > 0
        ? [`${formatDuration(Math.ceil((size - bytes) / perSecond)).replace('.0', '')} left`]
        : []),
      `${filesSettled} of ${files}${more} files`,
    ];
  }

  #json(type: string, details: object): void {
    if (this.#flags.json) process.stdout.write(jsonLine({ version: 1, time: Date.now(), type, ...details }));
  }
}
