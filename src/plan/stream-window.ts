import { KiB, MiB } from '../common/units.js';
import { requestsInFlight } from './connections.js';

/** From here on, round trips dominate. */
export const FAR_MS = 10;
const STREAMS = { fewest: 8, first: 100, most: 800 };
/** Bounds the bodies that are gathered in memory. */
const BYTES_IN_FLIGHT = 32 * MiB;
/** Streams share system calls and TLS records, but a long body costs more in frames. */
const LARGEST_MEAN_BYTES = { far: MiB / 2, near: 32 * KiB };
const MOST_FAULTS = 8;

/** How many requests to one host are worth running as streams. It has no clock; times are in milliseconds. */
export class StreamWindow {
  /** Those that are in use. */
  poolThreads = 0;
  #samples = 0;
  #leastLatencyMs = Infinity;
  #meanBytes = 0;
  #window = STREAMS.first;
  #halvedAt = -Infinity;
  #faults = 0;

  get limit(): number {
    return this.#window < STREAMS.fewest ? 0 : Math.min(this.most, Math.floor(this.#window));
  }

  get isFar(): boolean {
    return this.#leastLatencyMs >= FAR_MS;
  }

  get isFaulty(): boolean {
    return this.#faults > MOST_FAULTS;
  }

  /** What the limit may grow to. */
  get most(): number {
    const largest = this.isFar ? LARGEST_MEAN_BYTES.far : LARGEST_MEAN_BYTES.near;
    if (this.#samples === 0 || this.#meanBytes > largest || this.isFaulty) return 0;
    const needed = Math.min(STREAMS.most, requestsInFlight(this.#leastLatencyMs, this.poolThreads));
    return Math.floor(Math.min(needed, BYTES_IN_FLIGHT / this.#meanBytes));
  }

  /** A first response, on a stream or not, with a body of this size. */
  answered(latencyMs: number, bytes: number): void {
    this.#leastLatencyMs = Math.min(this.#leastLatencyMs, latencyMs);
    this.#meanBytes += (Math.min(bytes, 4 * MiB) - this.#meanBytes) / Math.min(++this.#samples, 64);
  }

  /** The window doubles with each round trip until the server objects, and then grows by one. */
  served(): void {
    this.#faults = Math.max(0, this.#faults - 1 / 8);
    this.#window = Math.min(STREAMS.most, this.#window + (this.#halvedAt === -Infinity ? 1 : 1 / this.#window));
  }

  failed(): void {
    this.#faults++;
  }

  forgetFaults(): void {
    this.#faults = 0;
  }

  /** The server turned a request down while so many streams were open. Those of one round trip count once. */
  refused(open: number, now: number): void {
    if (now - this.#halvedAt < this.#leastLatencyMs) return;
    this.#halvedAt = now;
    this.#window = Math.min(this.#window, open) / 2;
  }
}
