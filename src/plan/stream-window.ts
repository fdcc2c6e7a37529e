import { KiB, MiB } from '../common/units.js';

/** From here on, round trips dominate. */
export const FAR_MS = 10;
const STREAMS = { fewest: 8, first: 100, most: 800 };
/** Bounds the bodies that are gathered in memory. */
const BYTES_IN_FLIGHT = 32 * MiB;
/** Streams share system calls and TLS records, but a long body costs more in frames. */
const LARGEST_MEAN_BYTES = { far: MiB / 2, near: 32 * KiB };
const MOST_FAULTS = 8;
/** Once so many things that a stream found missing were missing over HTTP/1.1 too, streams are believed. */
export const MISSES_TO_CONFIRM = 4;

/** How many requests to one host are worth running as streams. It has no clock; times are in milliseconds. */
export class StreamWindow {
  /** How many streams may be open, and what that may grow to. */
  limit = 0;
  most = 0;
  #needed = 0;
  #samples = 0;
  #latencyMs = Infinity;
  #meanBytes = 0;
  #window = STREAMS.first;
  #halvedAt = -Infinity;
  #faults = 0;

  get isFar(): boolean {
    return this.#latencyMs >= FAR_MS;
  }

  get isFaulty(): boolean {
    return this.#faults > MOST_FAULTS;
  }

  /** A first response, on a stream or not, with a body of this size. `needed` requests cover the path's latency. */
  answered(bytes: number, latencyMs: number, needed: number): void {
    this.#latencyMs = latencyMs;
    this.#needed = needed;
    this.#meanBytes += (Math.min(bytes, 4 * MiB) - this.#meanBytes) / Math.min(++this.#samples, 64);
    this.#update();
  }

  /** The window doubles with each round trip until the server objects, and then grows by one. */
  served(): void {
    this.#faults = Math.max(0, this.#faults - 1 / 8);
    this.#window = Math.min(STREAMS.most, this.#window + (this.#halvedAt === -Infinity ? 1 : 1 / this.#window));
    this.#update();
  }

  failed(): void {
    this.#faults++;
    this.#update();
  }

  forgetFaults(): void {
    this.#faults = 0;
    this.#update();
  }

  /** The server turned a request down while so many streams were open. Those of one round trip count once. */
  refused(open: number, now: number): void {
    if (now - this.#halvedAt < this.#latencyMs) return;
    this.#halvedAt = now;
    this.#window = Math.min(this.#window, open) / 2;
    this.#update();
  }

  #update(): void {
    const largest = this.isFar ? LARGEST_MEAN_BYTES.far : LARGEST_MEAN_BYTES.near;
    const isUseless = this.#meanBytes > largest || this.isFaulty;
    this.most = isUseless ? 0 : Math.floor(Math.min(STREAMS.most, this.#needed, BYTES_IN_FLIGHT / this.#meanBytes));
    this.limit = this.#window < STREAMS.fewest ? 0 : Math.min(this.most, Math.floor(this.#window));
  }
}
