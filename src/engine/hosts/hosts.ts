import type { HostServices } from './host-services.js';
import { Host } from './host.js';

/** Shorter than the five seconds after which many servers close a kept connection themselves. */
export const KEEP_IDLE_MS = 4_000;
/** With more hosts than this, kept connections go sooner, so that a long list cannot use up the descriptors. */
const MANY_HOSTS = 128;

/** Every host that the engine is talking to. */
export class Hosts {
  readonly #services: HostServices;
  readonly #hosts = new Map<string, Host>();
  #sweeper: NodeJS.Timeout | undefined;
  #forgetAtCount = MANY_HOSTS;

  constructor(services: HostServices) {
    this.#services = services;
  }

  get(key: string): Host {
    this.#sweeper ??= setInterval(() => this.#closeOldConnections(), 1_000).unref();
    let host = this.#hosts.get(key);
    if (host) return host;
    if (this.#hosts.size >= this.#forgetAtCount) this.#forgetQuietHosts();
    this.#hosts.set(key, (host = new Host(key, this.#services)));
    return host;
  }

  /** Undefined for one that nothing has been asked of. */
  find(key: string): Host | undefined {
    return this.#hosts.get(key);
  }

  setConnections(most: number): void {
    this.#services.connections = most;
    this.#services.hasUsualConnections = false;
    for (const host of this.#hosts.values()) host.setConnections(most);
  }

  /** The engine has nothing to do. A connection in the pool would keep the process alive. */
  rest(): void {
    for (const host of this.#hosts.values()) {
      host.down = undefined;
      host.closeIdleStreams();
      void host.closeIdle((worker) => worker.link.isRemote);
    }
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
    for (const host of this.#hosts.values()) host.closeIdleStreams();
    await Promise.all(Array.from(this.#hosts.values(), (host) => host.closeIdle(() => true)));
  }

  /** Stops by itself, so that an engine which is never closed can still be collected. */
  #closeOldConnections(): void {
    const now = performance.now();
    const hosts = [...this.#hosts.values()];
    for (const host of hosts) void host.closeIdle((worker) => now - worker.idleSince >= KEEP_IDLE_MS);
    if (!hosts.every((host) => host.isUnused)) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }

  #forgetQuietHosts(): void {
    for (const host of this.#hosts.values()) {
      if (host.busy === 0) void host.closeIdle(() => true);
      if (host.isUnused && !host.isUnreachable) this.#hosts.delete(host.key);
    }
    this.#forgetAtCount = this.#hosts.size + MANY_HOSTS;
  }
}
