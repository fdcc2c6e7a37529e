const FIRST_REACH = 128;
const MOST_REACH = 32_768;
/** Bounds the memory where URLs are long. */
const MOST_CHARACTERS = 16_000_000;
const TICK_MS = 250;
/** With fewer outcomes in a tick, a slow host may be hiding a faster one further down the list. */
const BRISK_PACE = 100;

/** How many jobs may be held ahead of the running ones. A brisk batch holds few, which keeps it cheap. */
export class LookAhead {
  readonly #timer: NodeJS.Timeout;
  #finished = 0;
  #usualLength = 0;
  reach = FIRST_REACH;

  constructor(waiting: () => number, onGrown: () => void) {
    this.#timer = setInterval(() => {
      const mayGrow = this.reach < MOST_REACH && 2 * this.reach * this.#usualLength < MOST_CHARACTERS;
      if (mayGrow && this.#finished < BRISK_PACE && waiting() > this.reach / 2) {
        this.reach *= 2;
        onGrown();
      }
      this.#finished = 0;
    }, TICK_MS).unref();
  }

  countRead(url: string): void {
    this.#usualLength += (url.length - this.#usualLength) / 64;
  }

  countFinished(): void {
    this.#finished++;
  }

  close(): void {
    clearInterval(this.#timer);
  }
}
