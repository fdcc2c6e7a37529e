/** The rate limit as plain data, which all threads share. */
export interface ThrottleState {
  bytesPerSecond: number;
  /** One 64-bit clock: the time, in nanoseconds, until which the bytes granted so far use up the limit. */
  memory: SharedArrayBuffer;
}

const SLICES_A_SECOND = 100;
/** Time that was not used can be made up for this long, which covers late timers. */
const SLACK_NS = 30_000_000n;

export function createThrottle(bytesPerSecond: number): ThrottleState {
  const memory = new SharedArrayBuffer(8);
  return { bytesPerSecond, memory };
}

export class Throttle {
  readonly sliceBytes: number;
  readonly #bytesPerSecond: number;
  readonly #clock: BigInt64Array;

  constructor({ bytesPerSecond, memory }: ThrottleState) {
    this.sliceBytes = Math.ceil(bytesPerSecond / SLICES_A_SECOND);
    this.#bytesPerSecond = bytesPerSecond;
    this.#clock = new BigInt64Array(memory);
  }

  /** Books the bytes, and returns how many milliseconds to wait before taking them. */
  book(bytes: number): number {
    const cost = BigInt(Math.round((bytes * 1e9) / this.#bytesPerSecond));
    for (;;) {
      const now = process.hrtime.bigint();
      const booked = Atomics.load(this.#clock, 0);
      const start = booked > now - SLACK_NS ? booked : now - SLACK_NS;
      if (Atomics.compareExchange(this.#clock, 0, booked, start + cost) === booked) {
        return Math.max(0, Number(start + cost - now) / 1e6);
      }
    }
  }
}
