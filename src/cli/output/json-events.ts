import type { JsonCounts, JsonError, JsonEventBody, JsonSource } from '../../api/json-events.js';
import type { Outcome } from '../../batch/outcome.js';
import type { BlockhaulError } from '../../common/errors.js';
import { maskUrl } from '../../common/text.js';
import type { Transfer } from '../../engine/transfer.js';
import type { DownloadJob } from '../../lists/job.js';
import type { BatchListener } from './batch-listener.js';
import { Tally } from './batch-tally.js';

const PROGRESS_EVERY_MS = 1000;
const LAST_WORDS_MS = 700;

const jsonError = ({ code, message, retryable, status }: BlockhaulError): JsonError => ({
  code,
  message,
  retryable,
  status,
});

const sourceOf = ({ url, line }: DownloadJob): JsonSource => ({ url: maskUrl(url), line });

/** JSON leaves some characters as they are that a terminal obeys, or that some readers take for a line end. */
export function jsonLine(value: object): string {
  const escape = (mark: string): string => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `${JSON.stringify(value).replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, escape)}\n`;
}

/** Writes the events of `--json`. Those of one turn of the event loop share a write. */
export class JsonEvents implements BatchListener {
  readonly #tally: Tally;
  readonly #sources = new WeakMap<Transfer, JsonSource>();
  readonly #timer = setInterval(() => this.#progress(), PROGRESS_EVERY_MS).unref();
  #unwritten = '';

  constructor(tally: Tally) {
    this.#tally = tally;
  }

  watch(transfer: Transfer, job: DownloadJob): void {
    const source = sourceOf(job);
    this.#sources.set(transfer, source);
    transfer.on('started', (event) => this.#emit({ type: 'started', ...source, ...event }));
    transfer.on('warning', ({ message }) => this.#emit({ type: 'warning', ...source, message }));
    transfer.on('retry', ({ attempt, delayMs, error }) =>
      this.#emit({ type: 'retry', ...source, attempt, delayMs: Math.round(delayMs), error: jsonError(error) }),
    );
  }

  record(outcome: Outcome): void {
    if (outcome.status === 'completed') {
      const { job, path, size, skipped, resumedBytes, verifiedBy } = outcome;
      this.#emit({ type: 'completed', ...sourceOf(job), path, size, skipped, resumedBytes, verifiedBy });
    } else if (outcome.status === 'duplicate') {
      this.#emit({ type: 'duplicate', ...sourceOf(outcome.job) });
    } else {
      const { job, line, error } = outcome;
      this.#emit({ type: 'failed', url: job && maskUrl(job.url), line, error: jsonError(error) });
    }
  }

  warn(message: string): void {
    this.#emit({ type: 'warning', message });
  }

  finish(error: BlockhaulError | undefined): void {
    clearInterval(this.#timer);
    const seconds = Number(this.#tally.seconds.toFixed(3));
    this.#emit({ type: 'summary', ...this.#counts(), seconds, error: error && jsonError(error) });
    this.#write();
    // A reader that has stopped reading must not hold up the answer to a signal. The maps are saved by now.
    if (error?.code === 'CANCELLED')
      setInterval(() => process.exitCode !== undefined && process.exit(), LAST_WORDS_MS).unref();
  }

  #counts(): JsonCounts {
    return { ...this.#tally.counts, bytes: this.#tally.meter.bytes };
  }

  #progress(): void {
    const { meter, expect } = this.#tally;
    const { files, certainty } = expect();
    this.#emit({
      type: 'progress',
      ...this.#counts(),
      total: certainty === 'exact' ? files : undefined,
      bytesPerSecond: Math.round(meter.bytesPerSecond),
      active: Array.from(meter.active, (transfer) => ({
        ...this.#sources.get(transfer)!,
        path: transfer.path,
        ...transfer.progress,
      })),
    });
  }

  #emit(event: JsonEventBody): void {
    if (this.#unwritten === '') setImmediate(this.#write);
    this.#unwritten += jsonLine({ version: 1, time: Date.now(), ...event });
  }

  readonly #write = (): void => {
    if (this.#unwritten !== '') process.stdout.write(this.#unwritten);
    this.#unwritten = '';
  };
}

/** The events of a run that has this one transfer. */
export function showAsJson(transfer: Transfer, url: string): void {
  const job = { url };
  const tally = new Tally(() => ({ files: 1, certainty: 'exact' }));
  const events = new JsonEvents(tally);
  tally.meter.watch(transfer);
  events.watch(transfer, job);
  const end = (outcome: Outcome): void => {
    tally.count(outcome);
    events.record(outcome);
    events.finish(undefined);
  };
  transfer.done.then(
    (result) => end({ status: 'completed', job, ...result }),
    (error: BlockhaulError) =>
      error.code === 'CANCELLED' ? events.finish(error) : end({ status: 'failed', job, line: undefined, error }),
  );
}
