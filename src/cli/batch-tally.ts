import { Meter } from '../batch/meter.js';
import type { Outcome } from '../batch/outcome.js';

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
    this.expect = expect ?? (() => ({ files: this.ended + this.meter.active.size, certainty: 'atLeast' }));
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
