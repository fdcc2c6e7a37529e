/** Bounds how long a run of blocking work holds up the caller's event loop. It begins when it is first asked in a turn. */
export class TimeSlice {
  readonly #ms: () => number;
  #endsAt = 0;

  constructor(ms: () => number) {
    this.#ms = ms;
  }

  /** If so, the work should go on after `setImmediate`. */
  get isOver(): boolean {
    const now = performance.now();
    if (this.#endsAt > 0) return now > this.#endsAt;
    this.#endsAt = now + this.#ms();
    setImmediate(() => (this.#endsAt = 0));
    return false;
  }
}
