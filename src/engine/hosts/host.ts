import PQueue from 'p-queue';
import type { ConnectionSettings } from '../../http/connection.js';
import type { Route } from '../../http/route.js';
import { Governor } from '../../plan/governor.js';
import type { Pool } from '../actors/pool.js';
import { Link } from './link.js';

/** Further connections of a running transfer go before new transfers. Within a priority, a retry joins the tail. */
export const PRIORITY = { newTransfer: 0, span: 1, sample: 2 } as const;

export interface HostServices {
  connections: number;
  pool: Pool;
  settings: ConnectionSettings;
  onLimitChange: (host: Host) => void;
}

/** The right to use one connection. Each holder releases it once. */
export interface Lease {
  readonly host: Host;
  /** The kept connection that `link()` would give, if there is one. */
  readonly keptConnection: number | undefined;
  link(): Link;
  release(): void;
}

/** Requests that share one connection without waiting for each other's answers. */
interface Convoy {
  lease: Promise<Lease>;
  joined: number;
  left: number;
}

/** One server's connection queue, kept connections and budget, shared by all transfers. */
export class Host {
  readonly key: string;
  readonly #services: HostServices;
  readonly #governor: Governor;
  readonly #queue: PQueue;
  #idle: Link[] = [];
  #busy = 0;
  #bytes = 0;
  #convoy: Convoy | undefined;
  #pause: { until: number; timer: NodeJS.Timeout } | undefined;
  /** A transfer spent all its attempts here without one answer, and none has had an answer since. */
  isDown = false;

  constructor(key: string, services: HostServices) {
    this.key = key;
    this.#services = services;
    this.#governor = new Governor(services.connections, () => services.pool.busyThreads());
    this.#queue = new PQueue({ concurrency: this.#governor.level });
  }

  /** How many connections the host is worth now. Never more than the set maximum. */
  get limit(): number {
    return this.#governor.level;
  }

  get busy(): number {
    return this.#busy;
  }

  get latencyMs(): number {
    return this.#governor.latencyMs;
  }

  get pausedMs(): number {
    return Math.max(0, (this.#pause?.until ?? 0) - performance.now());
  }

  get isUnused(): boolean {
    return this.#queue.pending + this.#queue.size + this.#idle.length === 0 && !this.#pause;
  }

  acquire(route: Route, priority: number): Promise<Lease> {
    return new Promise((grant) => {
      void this.#queue.add(() => new Promise<void>((free) => grant(this.#lease(route, free))), { priority });
    });
  }

  /** Whether a holder may go on to another request. `ownPlaces` of the queue are its own. */
  mayKeepLease(ownPlaces: number): boolean {
    return !this.#pause && this.#queue.size <= ownPlaces && this.#queue.pending <= this.limit;
  }

  /** A lease that is shared with other small requests, up to the route's pipeline depth. */
  async join(route: Route): Promise<Lease> {
    if (!this.#convoy || this.#convoy.joined >= (route.pipelineDepth ?? 1)) {
      this.#convoy = { lease: this.acquire(route, PRIORITY.newTransfer), joined: 0, left: 0 };
    }
    const convoy = this.#convoy;
    convoy.joined++;
    const lease = await convoy.lease;
    const release = (): void => {
      if (this.#convoy === convoy) this.#convoy = undefined;
      if (++convoy.left === convoy.joined) lease.release();
    };
    return { host: this, keptConnection: undefined, link: () => lease.link(), release };
  }

  answered(latencyMs: number): void {
    this.isDown = false;
    this.#governor.answered(latencyMs, performance.now());
    this.#followGovernor();
  }

  expectSmallFiles(): void {
    this.#governor.expectSmallFiles(performance.now());
    this.#followGovernor();
  }

  /** Counts bytes that arrived, which is how the governor learns the speed. */
  received(bytes: number, now: number): void {
    this.#bytes += bytes;
    this.#governor.observe(this.#bytes, this.#queue.pending === this.limit && this.#queue.size > 0, now);
    this.#followGovernor();
  }

  /** The holder of a lease was turned down. True if other connections were at work, and the limit is now their count. */
  refused(): boolean {
    if (this.#busy <= 1) return false;
    this.#governor.refused(this.#busy - 1, performance.now());
    this.#followGovernor();
    return true;
  }

  pause(ms: number): void {
    if (ms <= this.pausedMs) return;
    clearTimeout(this.#pause?.timer);
    this.#queue.pause();
    const resume = (): void => {
      this.#pause = undefined;
      this.#queue.start();
    };
    this.#pause = { until: performance.now() + ms, timer: setTimeout(resume, ms + 2).unref() };
  }

  /** Closes the kept connections that pass the test. */
  async closeIdle(test: (link: Link) => boolean): Promise<void> {
    const closing = this.#idle.filter(test);
    this.#idle = this.#idle.filter((link) => !closing.includes(link));
    await Promise.all(closing.map((link) => link.close()));
  }

  #lease(route: Route, free: () => void): Lease {
    const { pool, settings } = this.#services;
    // A socket cannot move between threads, so the bytes move to the pool by way of a new connection.
    if (pool.isInUse && !route.dial && this.#idle.length > 0) void this.closeIdle((idle) => !idle.isRemote);
    let link = this.#idle.pop();
    let isUsed = false;
    return {
      host: this,
      keptConnection: link?.id,
      link: () => {
        if (!isUsed) this.#busy++;
        isUsed = true;
        return (link ??= new Link(this.key, pool.blockWorker({ route, settings })));
      },
      release: () => {
        if (isUsed) this.#busy--;
        if (!link) return free();
        // The place is free only once the socket is closed, or the maximum could be passed.
        if (!link.isReusable || this.#queue.pending + this.#idle.length > this.limit)
          return void link.close().then(free);
        if (isUsed) link.idleSince = performance.now();
        this.#idle.push(link);
        free();
      },
    };
  }

  #followGovernor(): void {
    if (this.#queue.concurrency === this.limit) return;
    this.#queue.concurrency = this.limit;
    this.#services.onLimitChange(this);
  }
}
