import type { TransferEvents } from '../../engine/events.js';
import type { Transfer } from '../../engine/transfer.js';
import { wholeDuration } from './drawing.js';

/** A shorter wait for a response is the usual course of things. */
const FELT_MS = 2000;
const MOST_HOSTS = 1000;

interface Retry {
  until: number;
  cause: string;
}

const hostOf = (url: string): string => URL.parse(url)?.host ?? '';

/** Knows why transfers that bring no bytes are waiting, and for how long. */
export class Waits {
  readonly #retries = new WeakMap<Transfer, Retry>();
  /** A pause that one file was asked for holds for all of its host. */
  readonly #pauses = new Map<string, Retry>();
  readonly #stills = new WeakMap<Transfer, { bytes: number; since: number }>();

  noteRetry(transfer: Transfer, { delayMs, error }: TransferEvents['retry'][0]): void {
    // The message is "URL: cause". A narrow line has room only for the gist.
    const [, url = '', cause = error.message] = /^(\S+): (?:the server answered )?(.*)$/.exec(error.message) ?? [];
    const retry = { until: performance.now() + delayMs, cause };
    this.#retries.set(transfer, retry);
    if (error.status !== 429 && error.status !== 503) return;
    if (this.#pauses.size >= MOST_HOSTS) this.#pauses.clear();
    this.#pauses.set(hostOf(url), retry);
  }

  /** Such as "retry in 12 s: CAUSE". It learns of silence by being asked regularly. */
  describe(transfer: Transfer, url = ''): string | undefined {
    const { state, progress } = transfer;
    if (state !== 'connecting' && state !== 'fetching') return undefined;
    const now = performance.now();
    let still = this.#stills.get(transfer);
    if (still?.bytes !== progress.bytes) this.#stills.set(transfer, (still = { bytes: progress.bytes, since: now }));
    const stillMs = now - still.since;
    if (state === 'connecting' || progress.connections === 0 || stillMs >= FELT_MS) {
      const retry = [this.#retries.get(transfer), this.#pauses.get(hostOf(url))].find(
        (each) => each && each.until > now,
      );
      if (retry) return `retry in ${wholeDuration((retry.until - now) / 1000)}: ${retry.cause}`;
    }
    if (stillMs < FELT_MS) return undefined;
    const time = wholeDuration(Math.floor(stillMs / 1000));
    return state === 'connecting' ? `waiting ${time} for ${hostOf(url) || 'the server'}` : `no data for ${time}`;
  }
}
