import type { Transfer } from '../engine/transfer.js';
import { RateMeter } from '../plan/rate-meter.js';

const WINDOW_MS = 2000;

/** Follows many transfers: which are running, and how many bytes have arrived for all of them. */
export class Meter {
  /** Each running transfer, with the bytes that it had from an earlier run. Undefined until bytes begin to arrive. */
  readonly active = new Map<Transfer, number | undefined>();
  readonly #rate = new RateMeter(WINDOW_MS, performance.now(), 0);
  #bytesOfEnded = 0;

  watch(transfer: Transfer): void {
    this.active.set(transfer, undefined);
    transfer.on('started', ({ resumedBytes }) => this.active.set(transfer, resumedBytes));
    transfer.done.then(
      ({ size, skipped, resumedBytes }) => this.#end(transfer, skipped ? 0 : size - resumedBytes),
      () => this.#end(transfer, this.#bytesOf(transfer)),
    );
  }

  /** What has come over the network, without what was resumed or skipped. */
  get bytes(): number {
    let bytes = this.#bytesOfEnded;
    for (const transfer of this.active.keys()) bytes += this.#bytesOf(transfer);
    return bytes;
  }

  /** The recent rate, if it is asked regularly. */
  get bytesPerSecond(): number {
    this.#rate.record(performance.now(), this.bytes);
    return this.#rate.perMs * 1000;
  }

  #bytesOf(transfer: Transfer): number {
    return Math.max(0, transfer.progress.bytes - (this.active.get(transfer) ?? Infinity));
  }

  #end(transfer: Transfer, bytes: number): void {
    this.active.delete(transfer);
    this.#bytesOfEnded += bytes;
  }
}
