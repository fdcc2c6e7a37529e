import { plural, printable } from '../common/text.js';

const MOST_A_MINUTE = 20;

/** Prints warnings sparingly, since a list can give the same one a million times. */
export class Warnings {
  readonly #say: (line: string) => void;
  #minuteEndsAt = 0;
  #inThisMinute = 0;
  #hidden = 0;

  constructor(say: (line: string) => void) {
    this.#say = say;
  }

  readonly add = (message: string): void => {
    if (performance.now() >= this.#minuteEndsAt) {
      this.#minuteEndsAt = performance.now() + 60_000;
      this.#inThisMinute = 0;
    }
    if (this.#inThisMinute++ < MOST_A_MINUTE) this.#say(printable(message));
    else this.#hidden++;
  };

  finish(): void {
    if (this.#hidden > 0) this.#say(`${plural(this.#hidden, 'more warning')} left out.`);
  }
}
