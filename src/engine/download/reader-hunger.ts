import { activeMsOf } from '../../common/runtime.js';
import { RateMeter } from '../../plan/rate-meter.js';

/** More connections are of use to a reader that waits for this share of its time. */
const HUNGER = { share: 1 / 4, windowMs: 200, leastMs: 70 };
/** The coordinator's first look at the window comes later than the first bytes. */
const FIRST_LOOK_MS = 35;

/** Times how long a stream's reader has nothing to take. */
export class ReaderHunger {
  /** The part of this thread's work that is no waiting. */
  readonly #workIgnored: number;
  readonly #meter = new RateMeter(HUNGER.windowMs, performance.now(), 0);
  #waitedMs = 0;
  #waitsSince: number;

  /**
   * Other threads could take over decrypting, though their short spans would give this one other work: so that time
   * counts half. Plain bytes cost less to receive than to share out.
   */
  constructor(isEncrypted: boolean) {
    this.#workIgnored = isEncrypted ? 1 / 2 : 1;
    this.#waitsSince = this.#clock + FIRST_LOOK_MS;
  }

  beginWait(): void {
    this.#waitsSince = this.#clock;
  }

  endWait(): void {
    this.#waitedMs += this.#presentWaitMs;
  }

  isFedEnough(now: number, isWaiting: boolean): boolean {
    const meter = this.#meter;
    meter.record(now, this.#waitedMs + (isWaiting ? this.#presentWaitMs : 0));
    return meter.measuredMs < HUNGER.leastMs || meter.perMs < HUNGER.share;
  }

  get #presentWaitMs(): number {
    return Math.max(0, this.#clock - this.#waitsSince);
  }

  get #clock(): number {
    return performance.now() - this.#workIgnored * activeMsOf(globalThis);
  }
}
