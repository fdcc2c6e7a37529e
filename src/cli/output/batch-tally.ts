import { Meter } from '../../batch/meter.js';
import type { Listed, Outcome } from '../../batch/outcome.js';
import { formatBytes, formatDuration, plural } from '../../common/text.js';
import type { Progress } from '../../engine/options.js';
import { wholeDuration } from './drawing.js';

/** How many files a run will have. */
export interface Expectation {
  files: number;
  /** `atLeast` while more may come and nothing tells how many. */
  certainty: 'exact' | 'about' | 'atLeast';
  /** Those of them that listings have shown, and their size. */
  listed?: Pick<Listed, 'files' | 'size'>;
}

/** A run in bytes. Unless `isExact`, `total` takes each file of unknown size for an average one. */
interface Volume {
  done: number;
  total: number;
  isExact: boolean;
}

/** The figures of a run with many files. */
export class Tally {
  readonly counts = { downloaded: 0, skipped: 0, duplicates: 0, failed: 0 };
  readonly meter = new Meter();
  readonly expect: () => Expectation;
  /** What the files that an interruption cut short have kept. */
  readonly interrupted: Pick<Progress, 'bytes' | 'size'>[] = [];
  /** The size of the files that are in place. */
  readonly sizes = { downloaded: 0, skipped: 0 };
  /** How many of them passed each kind of check. */
  readonly verified = new Map<string, number>();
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

  /** Undefined while the number of files is open, or no size is known. */
  get volume(): Volume | undefined {
    const { files, certainty, listed } = this.expect();
    if (certainty === 'atLeast') return undefined;
    let done = this.sizes.downloaded + this.sizes.skipped;
    let known = done;
    let sized = this.counts.downloaded + this.counts.skipped;
    for (const { bytes, size } of [...this.meter.active.map(({ progress }) => progress), ...this.interrupted]) {
      done += bytes;
      known += size ?? bytes;
      if (size !== undefined) sized++;
    }
    if (listed && listed.files >= files && listed.size >= Math.max(1, known)) {
      return { done, total: listed.size, isExact: true };
    }
    if (known === 0 || sized === 0) return undefined;
    const unsized = Math.max(0, files - sized - this.counts.failed - this.counts.duplicates);
    return { done, total: known + (unsized * known) / sized, isExact: certainty === 'exact' && unsized === 0 };
  }

  count(outcome: Outcome): void {
    if (outcome.status === 'completed') {
      const how = outcome.skipped ? 'skipped' : 'downloaded';
      this.counts[how]++;
      const { size, verifiedBy } = outcome;
      this.sizes[how] += size;
      if (verifiedBy) this.verified.set(verifiedBy, (this.verified.get(verifiedBy) ?? 0) + 1);
    } else this.counts[outcome.status === 'failed' ? 'failed' : 'duplicates']++;
  }
}

export function failureLine({ job, line, error }: Extract<Outcome, { status: 'failed' }>): string {
  // The message of a bad line names the line itself.
  return `blockhaul: ${job && line !== undefined ? `line ${line}: ` : ''}${error.message}`;
}

/** How far the run is, from 0 to 1, if its length is known: in bytes where sizes are known, else in files. */
export function shareDone({ expect, ended, volume }: Tally): number | undefined {
  if (volume) return Math.min(1, volume.done / volume.total);
  const { files, certainty } = expect();
  return certainty === 'atLeast' || files === 0 ? undefined : Math.min(1, ended / files);
}

function fileCount(files: number, certainty: Expectation['certainty']): string {
  return { exact: `${files}`, about: `~${files}`, atLeast: `${files}+` }[certainty];
}

/** The facts of a run, the most wanted first. */
export function batchFacts({ expect, ended, counts, meter, volume }: Tally, secondsLeft?: number): string[] {
  const { files, certainty } = expect();
  return [
    `${ended} of ${fileCount(files, certainty)} files`,
    ...(counts.failed > 0 ? [`${counts.failed} failed`] : []),
    volume
      ? `${formatBytes(volume.done)} of ${volume.isExact ? '' : '~'}${formatBytes(volume.total)}`
      : formatBytes(meter.bytes),
    `${formatBytes(meter.bytesPerSecond)}/s`,
    ...(secondsLeft === undefined ? [] : [`${wholeDuration(secondsLeft)} left`]),
  ];
}

export function stoppedLine({ expect, ended, volume, interrupted }: Tally): string {
  const { files, certainty } = expect();
  const left = Math.max(files - ended, interrupted.length);
  if (left === 0) return 'Stopped. Run the same command to resume.';
  const bytes = volume ? ` (${volume.isExact ? '' : '~'}${formatBytes(Math.max(0, volume.total - volume.done))})` : '';
  const noun = left === 1 && certainty === 'exact' ? 'file' : 'files';
  return `Stopped with ${fileCount(left, certainty)} ${noun} left${bytes}. Run the same command to resume.`;
}

export function summaryLine({ counts, meter, seconds, verified }: Tally): string {
  const { downloaded, skipped, duplicates, failed } = counts;
  const files = [
    `${plural(downloaded, 'file')} downloaded`,
    skipped > 0 && `${skipped} already here`,
    duplicates > 0 && plural(duplicates, 'duplicate'),
    failed > 0 && `${failed} failed`,
  ];
  const speed = `${formatBytes(meter.bytes)} in ${formatDuration(seconds)} (${formatBytes(meter.bytes / seconds)}/s)`;
  const checks = Array.from(verified, ([check, count]) => `${count} by ${check}`).join(', ');
  return `${files.filter(Boolean).join(', ')}: ${speed}.${checks && ` Verified ${checks}.`}`;
}
