const FIRST_LEVEL = 4;
/** A long path needs more connections to fill it, and every step towards them costs round trips. */
const LATENCY_MS_A_CONNECTION = 3;
const SHORTEST_WINDOW_MS = 150;
const FIRST_HOLD_MS = 1_000;
const LONGEST_HOLD_MS = 60_000;
const DOUBT_THE_LEVEL_EVERY_MS = 30_000;
/** A step up must bring this share of the speed that it would bring if the connections were independent. */
const GAIN_NEEDED = 0.15;
const SPEED_DROP = 0.6;

/**
 * Finds how many connections one host is worth, by trials: change the level, measure, keep it or go back.
 * It has no clock; times are in milliseconds.
 */
export class Governor {
  readonly #most: number;
  #level: number;
  #latencyMs: number | undefined;
  #trial: { from: number; rate: number } | undefined;
  #window: { time: number; bytes: number } | undefined;
  #settledAt = 0;
  #holdUntil = 0;
  #holdMs = FIRST_HOLD_MS;
  #doubtAt: number | undefined;
  #bestRate = 0;
  #wasRefused = false;

  constructor(most: number) {
    this.#most = most;
    this.#level = Math.min(FIRST_LEVEL, most);
  }

  get level(): number {
    return this.#level;
  }

  get latencyMs(): number {
    return this.#latencyMs ?? 0;
  }

  answered(latencyMs: number, now: number): void {
    if (this.#latencyMs === undefined && !this.#wasRefused) {
      this.#move(FIRST_LEVEL + Math.floor(latencyMs / LATENCY_MS_A_CONNECTION), now);
    }
    // Busy threads stretch many answers; the quick ones tell the truth about the path.
    const known = this.#latencyMs ?? latencyMs;
    this.#latencyMs = known + (latencyMs - known) * (latencyMs < known ? 0.5 : 0.05);
  }

  /** The host turned a connection down while `others` were at work. */
  refused(others: number, now: number): void {
    if (now >= this.#holdUntil) this.#hold(now);
    this.#wasRefused = true;
    this.#trial = undefined;
    this.#bestRate = 0;
    this.#move(Math.min(this.#level, others), now);
  }

  /** `bytes` is the total so far. `isSaturated`: exactly `level` connections are busy, and more are wanted. */
  observe(bytes: number, isSaturated: boolean, now: number): void {
    if (!isSaturated || now < this.#settledAt) {
      this.#window = undefined;
      return;
    }
    this.#window ??= { time: now, bytes };
    const elapsed = now - this.#window.time;
    if (elapsed < Math.max(SHORTEST_WINDOW_MS, 4 * this.latencyMs)) return;
    const rate = (bytes - this.#window.bytes) / elapsed;
    this.#window = { time: now, bytes };
    this.#doubtAt ??= now + DOUBT_THE_LEVEL_EVERY_MS;
    if (this.#trial) this.#judge(this.#trial, rate, now);
    else this.#consider(rate, now);
  }

  #consider(rate: number, now: number): void {
    const hasDropped = rate < this.#bestRate * SPEED_DROP;
    this.#bestRate = hasDropped ? rate : Math.max(rate, this.#bestRate);
    if (rate > 0 && this.#level > 1 && (hasDropped || now >= this.#doubtAt!)) {
      this.#doubtAt = now + DOUBT_THE_LEVEL_EVERY_MS;
      this.#try(Math.ceil(this.#level / 2), rate, now);
    } else if (now >= this.#holdUntil) {
      this.#try(this.#wasRefused ? this.#level + 1 : 2 * this.#level, rate, now);
    }
  }

  #judge(before: { from: number; rate: number }, rate: number, now: number): void {
    this.#trial = undefined;
    const step = this.#level / before.from;
    const needed = step > 1 ? 1 + GAIN_NEEDED * (step - 1) : 1 + GAIN_NEEDED;
    if (rate < before.rate * needed) {
      this.#move(before.from, now);
      if (step > 1) this.#hold(now);
      return;
    }
    this.#bestRate = rate;
    this.#wasRefused = false;
    if (step < 1) this.#hold(now);
    this.#try(step > 1 ? 2 * this.#level : Math.ceil(this.#level / 2), rate, now);
  }

  #try(level: number, rate: number, now: number): void {
    const from = this.#level;
    this.#move(level, now);
    if (this.#level !== from) this.#trial = { from, rate };
  }

  #move(wanted: number, now: number): void {
    const level = Math.max(1, Math.min(wanted, this.#most));
    if (level === this.#level) return;
    this.#level = level;
    this.#window = undefined;
    this.#settledAt = now + 3 * this.latencyMs + 20;
  }

  #hold(now: number): void {
    this.#holdUntil = now + this.#holdMs;
    this.#holdMs = Math.min(2 * this.#holdMs, LONGEST_HOLD_MS);
  }
}
