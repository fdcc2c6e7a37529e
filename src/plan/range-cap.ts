import { KiB } from '../common/units.js';

export const SMALLEST_RANGE_BYTES = 64 * KiB;
const STEP = 4;
const FIRST_HOLD_REQUESTS = 32;

/** The largest range that is worth asking one source for. */
export class RangeCap {
  #largestServed = SMALLEST_RANGE_BYTES;
  #servedSinceChange = 0;
  #holdRequests = FIRST_HOLD_REQUESTS;
  #isOnTrial = false;
  bytes: number;

  constructor(bytes: number) {
    this.bytes = bytes;
  }

  served(bytes: number): void {
    this.#largestServed = Math.max(this.#largestServed, bytes);
    if (++this.#servedSinceChange < this.#holdRequests) return;
    // The refusal may have had another cause, so larger ranges get another chance.
    this.#isOnTrial = this.bytes !== Infinity;
    this.#servedSinceChange = 0;
    this.bytes *= STEP;
  }

  /** False where the size cannot be the cause, since a range as large has been served. */
  refused(bytes: number): boolean {
    if (bytes <= this.#largestServed) return false;
    this.#lower(Math.min(this.bytes, Math.max(this.#largestServed, Math.floor(bytes / STEP))));
    return true;
  }

  /** Goes straight to what has been served, where there is only one try. */
  fallBack(bytes: number): void {
    if (bytes > this.#largestServed) this.#lower(this.#largestServed);
  }

  /** What was served before says nothing any more. */
  forgetServed(): void {
    this.#largestServed = SMALLEST_RANGE_BYTES;
  }

  #lower(bytes: number): void {
    if (this.#isOnTrial) this.#holdRequests *= STEP;
    this.#isOnTrial = false;
    this.bytes = bytes;
    this.#servedSinceChange = 0;
  }
}
