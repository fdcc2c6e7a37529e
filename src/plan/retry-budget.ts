const FIRST_DELAY_MS = 200;
const LONGEST_DELAY_MS = 5_000;

export interface Retry {
  /** 1 for the first retry since the last progress. */
  attempt: number;
  delayMs: number;
}

/** Counts failures since the last progress. Connections that fail together count once. */
export class RetryBudget {
  readonly #retries: number;
  readonly #random: () => number;
  #failures = 0;
  #nextRoundAt = -Infinity;
  /** When the first of the failed attempts began. */
  failingSince = 0;

  constructor(retries: number, random: () => number) {
    this.#retries = retries;
    this.#random = random;
  }

  get failures(): number {
    return this.#failures;
  }

  reset(): void {
    this.#failures = 0;
    this.#nextRoundAt = -Infinity;
  }

  /** When to try again after an attempt that began at `beganAt`; undefined once every retry is spent. */
  fail(beganAt: number, now: number, mayExceed = false): Retry | undefined {
    if (this.#failures === 0) this.failingSince = beganAt;
    if (beganAt >= this.#nextRoundAt) {
      const ceiling = Math.min(FIRST_DELAY_MS * 2 ** this.#failures++, LONGEST_DELAY_MS);
      this.#nextRoundAt = now + (ceiling * (1 + this.#random())) / 2;
    }
    if (this.#failures > this.#retries && !mayExceed) return undefined;
    // The margin spreads the connections of one round, and covers a timer that fires early.
    const margin = 2 + (this.#random() * FIRST_DELAY_MS) / 4;
    return { attempt: this.#failures, delayMs: Math.ceil(Math.max(0, this.#nextRoundAt - now) + margin) };
  }
}
