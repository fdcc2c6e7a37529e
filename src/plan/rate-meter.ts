/** The recent rate of a growing total, measured over one to two windows. Times are in milliseconds. */
export class RateMeter {
  readonly #windowMs: number;
  #older = { time: 0, total: 0 };
  #newer = this.#older;
  #latest = this.#older;

  constructor(windowMs: number, now: number, total: number) {
    this.#windowMs = windowMs;
    this.restart(now, total);
  }

  get measuredMs(): number {
    return this.#latest.time - this.#older.time;
  }

  get perMs(): number {
    return this.measuredMs > 0 ? Math.max(0, this.#latest.total - this.#older.total) / this.measuredMs : 0;
  }

  restart(now: number, total: number): void {
    this.#older = this.#newer = this.#latest = { time: now, total };
  }

  record(now: number, total: number): void {
    this.#latest = { time: now, total };
    if (now - this.#newer.time < this.#windowMs) return;
    this.#older = this.#newer;
    this.#newer = this.#latest;
  }
}
