import { Meter } from '../batch/meter.js';
import type { Outcome } from '../batch/outcome.js';
import { formatBytes, formatDuration, plural } from '../common/text.js';

/** How many files a run will have. */
export interface Expectation {
  files: number;
  /** `atLeast` while more may come and nothing tells how many. */
  certainty: 'exact' | 'about' | 'atLeast';
}

/** The figures of a run with many files. */
export class Tally {
  readonly counts = { downloaded: 0, skipped: 0, duplicates: 0, failed: 0 };
  readonly meter = new Meter();
  readonly expect: () => Expectation;
  readonly #beganAt = performance.now();

  constructor(expect?: () => Expectation) {
    this.expect = expect ?? (() => ({ files: this.ended + this.meter.active.length, certainty: 'atLeast' }));
  }

  get ended(): number {
    const { downloaded, skipped, duplicates, failed } = this.counts;
    return downloaded + skipped + duplicates + failed;
  }

  get seconds(): number {
    return (performance.now() - this.#beganAt) / 1000;
  }

  count(outcome: Outcome): void {
    if (outcome.status === 'completed') this.counts[outcome.skipped ? 'skipped' : 'downloaded']++;
    else this.counts[outcome.status === 'failed' ? 'failed' : 'duplicates']++;
  }
}

export function failureLine({ job, line, error }: Extract<Outcome, { status: 'failed' }>): string {
  // The message of a bad line names the line itself.
  return `blockhaul: ${job && line !== undefined ? `line ${line}: ` : ''}${error.message}`;
}

/** How far the run is, from 0 to 1, if its length is known. A running file counts by its bytes. */
export function shareDone({ expect, ended, meter }: Tally): number | undefined {
  const { files, certainty } = expect();
  if (certainty === 'atLeast' || files === 0) return undefined;
  let done = ended;
  for (const { progress } of meter.active) done += progress.size ? progress.bytes / progress.size : 0;
  return Math.min(1, done / files);
}

/** The facts of a run, the most wanted first. */
export function batchFacts({ expect, ended, counts, meter }: Tally, secondsLeft?: number): string[] {
  const { files, certainty } = expect();
  return [
    `${ended} of ${{ exact: files, about: `~${files}`, atLeast: `${files}+` }[certainty]} files`,
    ...(counts.failed > 0 ? [`${counts.failed} failed`] : []),
    `${formatBytes(meter.bytesPerSecond)}/s`,
    ...(secondsLeft === undefined ? [] : [`${formatDuration(Math.ceil(secondsLeft)).replace('.0', '')} left`]),
    formatBytes(meter.bytes),
  ];
}

export function summaryLine({ counts, meter, seconds }: Tally): string {
  const { downloaded, skipped, duplicates, failed } = counts;
  const files = [
    `${plural(downloaded, 'file')} downloaded`,
    skipped > 0 && `${skipped} already here`,
    duplicates > 0 && plural(duplicates, 'duplicate'),
    failed > 0 && `${failed} failed`,
  ];
  const speed = `${formatBytes(meter.bytes)} in ${formatDuration(seconds)} (${formatBytes(meter.bytes / seconds)}/s)`;
  return `${files.filter(Boolean).join(', ')}: ${speed}.`;
}
