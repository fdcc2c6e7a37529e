import type { Redis } from 'ioredis';
import type { EngineCore } from '../engine/core.js';
import { sharePause, type FleetNews } from './worker-registry.js';
import type { RedisConnection } from './redis-connection.js';

/** Makes a Retry-After that one worker meets hold for all. */
export class SharedPauses {
  readonly #core: EngineCore;
  readonly #listener: Redis;
  readonly #earlierCallback: EngineCore['onHostPaused'];
  /** What has been applied, so that a pause does not creep later with each beat. */
  #applied = new Map<string, number>();
  #isApplying = false;

  constructor(link: RedisConnection, core: EngineCore, onNews: () => void) {
    this.#core = core;
    this.#earlierCallback = core.onHostPaused;
    core.onHostPaused = (host, until) => {
      this.#earlierCallback?.(host, until);
      if (!this.#isApplying) sharePause(link, host, until - Date.now()).catch(() => {});
    };
    // The announcement only saves waiting for the next beat, so it may be lost.
    this.#listener = link.redis.duplicate();
    this.#listener.on('error', () => {}).on('message', onNews);
    this.#listener.subscribe(link.key('pauses')).catch(() => {});
  }

  apply(pauses: FleetNews['pauses']): void {
    this.#isApplying = true;
    for (const [host, until, now] of pauses) {
      if (this.#applied.get(host) !== until) this.#core.pauseHost(host, Date.now() + until - now);
    }
    this.#isApplying = false;
    this.#applied = new Map(pauses.map(([host, until]) => [host, until]));
  }

  close(): void {
    this.#core.onHostPaused = this.#earlierCallback;
    this.#listener.disconnect();
  }
}
