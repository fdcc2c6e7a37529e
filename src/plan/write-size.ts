// Linux caches a write in the largest aligned runs of memory that fit into it. Large runs take 40% less CPU time, but a
// virtual machine that gives free memory back to its host soon has only fresh ones, which take five times as long.
import { KiB, MiB } from '../common/units.js';

export const LARGE_WRITE_BYTES = 256 * KiB;
const SMALL_WRITE_BYTES = 32 * KiB;
/** How many times the cost of small writes makes a large one slow. */
const SLOW = 2;
/** A thread that loses its core makes one write slow, and fresh memory makes them all so. */
const SLOW_IN_A_ROW = 3;
const HOLD_BYTES = { first: 2 * MiB, most: 64 * MiB };

/** Finds which of two sizes of write costs less at present. It has no clock. */
export class WriteSize {
  bytes = SMALL_WRITE_BYTES;
  /** Milliseconds a byte, at best, when small writes were last used. */
  #smallCost = Infinity;
  /** Since the size last changed. */
  #written = 0;
  #holdBytes = HOLD_BYTES.first;
  #slowInARow = 0;

  /** So many bytes were written, in pieces of the present size. */
  note(bytes: number, ms: number): void {
    this.#written += bytes;
    if (this.bytes === SMALL_WRITE_BYTES) {
      this.#smallCost = Math.min(this.#smallCost, ms / bytes);
      if (this.#written >= this.#holdBytes) this.#change(LARGE_WRITE_BYTES);
    } else if (ms / bytes < SLOW * this.#smallCost) this.#slowInARow = 0;
    else if (++this.#slowInARow === SLOW_IN_A_ROW) {
      const didLargeLast = this.#written > HOLD_BYTES.first;
      this.#holdBytes = didLargeLast ? HOLD_BYTES.first : Math.min(2 * this.#holdBytes, HOLD_BYTES.most);
      this.#smallCost = Infinity;
      this.#change(SMALL_WRITE_BYTES);
    }
  }

  #change(bytes: number): void {
    this.bytes = bytes;
    this.#written = this.#slowInARow = 0;
  }
}
