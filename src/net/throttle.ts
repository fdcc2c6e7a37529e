/** The rate limit as plain data, which all threads share. */
export interface ThrottleState {
  /** A 64-bit clock: the time, in nanoseconds, until which the bytes granted so far use up the limit. Then the limit. */
  memory: SharedArrayBuffer;
}

const SLICES_A_SECOND = 100;
/** Time that was not used can be made up for this long, which covers late timers. */
const SLACK_NS = 30_000_000n;

export function createThrottle(bytesPerSecond: number): ThrottleState {
  const state = { memory: new SharedArrayBuffer(16) };
  setRate(state, bytesPerSecond);
  return state;
}

/** Infinity is no limit. It holds for connections that are running, on every thread. */
export function setRate({ memory }: ThrottleState, bytesPerSecond: number): void {
  new Float64Array(memory)[1] = bytesPerSecond;
  Atomics.store(new BigInt64Array(memory), 0, 0n);
}

export class Throttle {
  readonly #rate: Float64Array;
  readonly #clock: BigInt64Array;

  constructor({ memory }: ThrottleState) {
    this.#rate = new Float64Array(memory, 8);
    this.#clock = new BigInt64Array(memory);
  }

  /** Infinity while there is no limit. */
  get sliceBytes(): number {
    return Math.ceil(this.#rate[0]! / SLICES_A_SECOND);
  }

  /** Books the bytes, and returns how many milliseconds to wait before taking them. */
  book(bytes: number): number {
    const cost = BigInt(Math.round((bytes * 1e9) / this.#rate[0]!));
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
