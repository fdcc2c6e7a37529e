import type { Transfer } from '../engine/transfer.js';
import { RateMeter } from '../plan/rate-meter.js';

const WINDOW_MS = 2000;
/** Often, since an ended transfer that is kept through two collections is moved to the old generation. */
const SWEEP_EVERY = 16;

/** Follows many transfers: which are running, and how many bytes have arrived for all of them. */
export class Meter {
  #watched: Transfer[] = [];
  readonly #rate = new RateMeter(WINDOW_MS, performance.now(), 0);
  #bundled = 0;
  #bytesOfEnded = 0;
  #sweepAt = SWEEP_EVERY;

  watch(transfer: Transfer): void {
    if (this.#watched.push(transfer) >= this.#sweepAt) this.#sweepAt = 1.25 * this.active.length + SWEEP_EVERY;
  }

  readonly watchBundle = (files: number, brought: Promise<number>): void => {
    this.#bundled += files;
    void brought.then((bytes) => {
      this.#bundled -= files;
      this.#bytesOfEnded += bytes;
    });
  };

  get filesRunning(): number {
    return this.active.length + this.#bundled;
  }

  /** Ended transfers are swept out here, which costs less than listening to each. */
  get active(): readonly Transfer[] {
    return (this.#watched = this.#watched.filter((transfer) => {
      const { state } = transfer;
      if (state !== 'completed' && state !== 'unfinished') return true;
      this.#bytesOfEnded += transfer.movedBytes;
      return false;
    }));
  }

  /** What has come over the network, without what was resumed or skipped. */
  get bytes(): number {
    return this.active.reduce((bytes, transfer) => bytes + transfer.movedBytes, 0) + this.#bytesOfEnded;
  }

  /** The recent rate, if it is asked regularly. */
  get bytesPerSecond(): number {
    this.#rate.record(performance.now(), this.bytes);
    return this.#rate.perMs * 1000;
  }
}
