import type { Stop } from '../stop.js';
import type { Host, Lease } from './host.js';

/** Requests that share one connection without waiting for each other's answers. */
export class Pipeline {
  readonly #host: Host;
  readonly #lease: Promise<Lease>;
  readonly #depth: number;
  #joined = 0;
  #left = 0;

  constructor(host: Host, lease: Promise<Lease>, depth: number) {
    this.#host = host;
    this.#lease = lease;
    this.#depth = depth;
  }

  /** It closes with the first that leaves, so that its connection comes free in the end. */
  get isOpen(): boolean {
    return this.#left === 0 && this.#joined < this.#depth;
  }

  async join(stop: Stop): Promise<Lease> {
    this.#joined++;
    const lease = await stop.race(this.#lease).catch((error: unknown) => (this.#leave(), Promise.reject(error)));
    return { host: this.#host, keptConnection: undefined, worker: () => lease.worker(), release: this.#leave };
  }

  readonly #leave = (): void => {
    if (++this.#left === this.#joined) void this.#lease.then((lease) => lease.release());
  };
}
