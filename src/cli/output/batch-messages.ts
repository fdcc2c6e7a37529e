// A list can give the same error or warning a million times, so both are printed sparingly.
import type { Outcome } from '../../batch/outcome.js';
import { plural, printable } from '../../common/text.js';
import { failureLine } from './batch-tally.js';

const MOST_OF_A_KIND = 5;
const MOST_KINDS = 20;
const MINUTE_MS = 60_000;
const WORD = /"[^"]*"|\S+/g;
/** What differs between repeats of one error: quoted text, URLs, paths, hosts and numbers. */
const PARTICULAR = /["/\\\d]|\.\w/;

interface Kind {
  seen: number;
  hidden: number;
  printedAt: number;
  latest: string;
}

/** Prints the first few failures of each kind, and then one a minute. The others are counted. */
export class Failures {
  readonly #say: (line: string) => void;
  readonly #kinds = new Map<string, Kind>();
  #latest = '';

  constructor(say: (line: string) => void) {
    this.#say = say;
  }

  readonly add = (failure: Extract<Outcome, { status: 'failed' }>): void => {
    const { code, status, message } = failure.error;
    const line = failureLine(failure);
    // One message may speak for several files, as that of links which are left out does.
    if (line === this.#latest) return;
    this.#latest = line;
    const gist = message.slice(0, 1000).replace(WORD, (word) => (PARTICULAR.test(word) ? '' : word));
    const exact = `${code} ${status} ${gist}`;
    const key = this.#kinds.has(exact) || this.#kinds.size < MOST_KINDS ? exact : code;
    const kind = this.#kinds.get(key) ?? { seen: 0, hidden: 0, printedAt: 0, latest: '' };
    this.#kinds.set(key, kind);
    if (++kind.seen <= MOST_OF_A_KIND || performance.now() - kind.printedAt >= MINUTE_MS) {
      kind.printedAt = performance.now();
      return this.#say(line);
    }
    kind.hidden++;
    kind.latest = line;
  };

  finish(): void {
    const kinds = [...this.#kinds.values()];
    for (const { hidden, latest } of kinds) {
      if (hidden > 0) this.#say(hidden === 1 ? latest : `${latest} (and ${hidden - 1} more like it)`);
    }
    if (kinds.some(({ hidden }) => hidden > 1)) this.#say('Repeats are only counted. --json reports every failure.');
  }
}

const MOST_A_MINUTE = 20;

/** Prints the first warnings of each minute, and counts the others. */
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
      this.#minuteEndsAt = performance.now() + MINUTE_MS;
      this.#inThisMinute = 0;
    }
    if (this.#inThisMinute++ < MOST_A_MINUTE) this.#say(printable(message));
    else this.#hidden++;
  };

  finish(): void {
    if (this.#hidden > 0) this.#say(`${plural(this.#hidden, 'more warning')} left out.`);
  }
}
