import { KiB } from '../../common/units.js';

const PAGE_BYTES = 64 * KiB;

/** The bytes of a stream that wait for room. They are copied into pages, so that tiny frames cost no more than large. */
export class UnreadBody {
  readonly #pages: Buffer[] = [];
  /** Offsets in the first page and in the last. */
  #readAt = 0;
  #writeAt = PAGE_BYTES;
  length = 0;

  push(bytes: Buffer): void {
    this.length += bytes.length;
    for (let at = 0; at < bytes.length;) {
      if (this.#writeAt === PAGE_BYTES) {
        this.#pages.push(Buffer.allocUnsafeSlow(PAGE_BYTES));
        this.#writeAt = 0;
      }
      const copied = bytes.copy(this.#pages.at(-1)!, this.#writeAt, at);
      this.#writeAt += copied;
      at += copied;
    }
  }

  /** Removes at most so many bytes from the front. It must not be empty. */
  shift(most: number): Buffer {
    const length = Math.min(most, this.length, PAGE_BYTES - this.#readAt);
    const bytes = this.#pages[0]!.subarray(this.#readAt, this.#readAt + length);
    this.length -= length;
    this.#readAt = (this.#readAt + length) % PAGE_BYTES;
    if (this.#readAt === 0) this.#pages.shift();
    return bytes;
  }
}
