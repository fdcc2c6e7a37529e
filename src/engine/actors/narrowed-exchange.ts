import { BlockhaulError } from '../../common/errors.js';
import { Throttle, type ThrottleState } from '../../net/throttle.js';
import type { ByteRange, Exchange, ExchangeSocket, FileResponse } from '../transport.js';

/** What one transfer asks of every exchange. It is plain data. */
export interface Narrowing {
  /** The part of the source's file that stands for the whole. */
  range?: ByteRange | undefined;
  throttle?: ThrottleState | undefined;
}

/** The range of the source's file that a range of its part is. */
export function widen(range: ByteRange | undefined, part: ByteRange): ByteRange {
  const end = Math.min(part.start + (range?.end ?? Infinity), part.end ?? Infinity);
  return { start: part.start + (range?.start ?? 0), end: end === Infinity ? undefined : end };
}

/** Shows an exchange only its transfer's part of a file, at its transfer's rate. */
export class NarrowedExchange implements Exchange {
  readonly #inner: Exchange;
  readonly #connection: ExchangeSocket;
  readonly #range: ByteRange | undefined;
  readonly #throttle: Throttle | undefined;
  #toSkip = 0;
  /** Bytes of the part that are to come, where the body goes on after them. */
  #left = Infinity;
  #credit = 0;
  #creditAt = 0;

  constructor(inner: Exchange, connection: ExchangeSocket, { range, throttle }: Narrowing) {
    this.#inner = inner;
    this.#connection = connection;
    this.#range = range;
    this.#throttle = throttle && new Throttle(throttle);
  }

  room(): number {
    const room = this.#inner.room();
    if (!this.#throttle) return room;
    if (this.#credit <= 0) {
      // What was taken past the last slice is paid for with this one.
      this.#creditAt = performance.now() + this.#throttle.book(this.#throttle.sliceBytes - this.#credit);
      this.#credit = this.#throttle.sliceBytes;
    }
    return performance.now() < this.#creditAt - 1 ? 0 : Math.min(room, this.#credit);
  }

  onResponse(response: FileResponse): void {
    const { content, verdict } = response;
    const { start = 0, end = Infinity } = this.#range ?? {};
    if (this.#range && verdict?.size !== undefined)
      verdict.size = verdict.size > start ? Math.min(verdict.size, end) - start : undefined;
    if (this.#range && content) {
      const last = Math.min(content.end ?? Infinity, end);
      if (start > 0 && last <= start)
        return this.#end(new BlockhaulError('INVALID_INPUT', `the range begins past the file's ${last} bytes`));
      this.#toSkip = Math.max(0, start - content.start);
      if (last < (content.end ?? Infinity)) this.#left = last - Math.max(start, content.start);
      content.start = Math.max(0, content.start - start);
      content.end = content.end === undefined ? undefined : last - start;
      content.size = content.size === undefined ? undefined : Math.min(content.size, end) - start;
      content.digest = undefined;
    }
    this.#inner.onResponse(response);
  }

  onBody(bytes: Buffer): void {
    this.#credit -= bytes.length;
    const skipped = Math.min(this.#toSkip, bytes.length);
    this.#toSkip -= skipped;
    const wanted = bytes.subarray(skipped, Math.min(bytes.length, skipped + this.#left));
    if (wanted.length === 0) return;
    this.#left -= wanted.length;
    this.#inner.onBody(wanted);
    if (this.#left === 0) this.#end();
  }

  onEnd(): void {
    if (this.#left > 0) this.#inner.onEnd();
  }

  onBreak(error: BlockhaulError, isStale: boolean): void {
    if (this.#left > 0) this.#inner.onBreak(error, isStale);
  }

  /** Only closing stops the rest of the body. */
  #end(error?: BlockhaulError): void {
    this.#left = 0;
    this.#connection.close();
    if (error) this.#inner.onBreak(error, false);
    else this.#inner.onEnd();
  }
}
