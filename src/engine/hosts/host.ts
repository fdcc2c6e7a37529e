import PQueue from 'p-queue';
import type { BlockhaulError } from '../../common/errors.js';
import type { Route } from '../../net/route.js';
import { Governor } from '../../plan/governor.js';
import { startsLight } from '../../plan/growth.js';
import type { BufferOutcome } from '../actors/orders.js';
import type { Pool } from '../actors/pool.js';
import type { Stop } from '../stop.js';
import type { ConnectionSettings, Transports } from '../transport.js';
import { Multiplexing } from './multiplexing.js';
import { Pipeline } from './pipeline.js';
import { WorkerHandle } from './worker-handle.js';

/** Further connections of a running transfer go before new transfers. Within a priority, a retry joins the tail. */
export const PRIORITY = { newTransfer: 0, span: 1, sample: 2 } as const;

export interface HostServices {
  connections: number;
  pool: Pool;
  settings: ConnectionSettings;
  transports: Transports;
  onDecision: (what: string, details: Record<string, unknown>) => void;
}

/** The right to use one connection. Each holder releases it once. */
export interface Lease {
  readonly host: Host;
  /** It is one of many streams on its socket. */
  readonly isStream?: boolean;
  /** The kept connection that `worker()` would give, if there is one. */
  readonly keptConnection: number | undefined;
  worker(): WorkerHandle;
  release(): void;
}

/** Takes a stream, or a place in the queue with the function that gives it up. False if it is no longer wanted. */
type Claim = (offer: Lease | (() => void)) => boolean;

const UNREACHABLE_MS = 60_000;
/** After so many, the host's other files are taken to be small too. */
const SMALL_FILES_TO_RISE = 16;

/** One server's connection queue, kept connections and budget, shared by all transfers. */
export class Host {
  readonly key: string;
  readonly #services: HostServices;
  readonly #governor: Governor;
  readonly #queue: PQueue;
  #idle: WorkerHandle[] = [];
  /** Places in use. The queue learns of one that is given up only later. */
  #taken = 0;
  #busy = 0;
  #bytes = 0;
  /** How many in a row. */
  #smallFiles = 0;
  #filesSinceLarge = 0;
  /** New transfers, in order. They share one place in the queue, since a place costs more than a small file does. */
  readonly #newcomers: Claim[] = [];
  /** Those that may have a stream instead. */
  readonly #streamable: Claim[] = [];
  #streams: Multiplexing | undefined;
  #isQueueingForNewcomers = false;
  #pipeline: Pipeline | undefined;
  #pause: { until: number; timer: NodeJS.Timeout } | undefined;
  /** Why a transfer gave up here without one response, if none has had one since; and when. */
  down: { error: BlockhaulError; at: number } | undefined;
  /** When it last gave a sign of working. A first response of any kind counts. */
  servedAt = -Infinity;
  hasServedContent = false;
  /** Whether its latest file had a date, by which a present copy can be judged. */
  sendsLastModified = true;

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

  /** It has never answered, and has just been given up. */
  get isUnreachable(): boolean {
    return this.down !== undefined && this.servedAt === -Infinity && performance.now() - this.down.at < UNREACHABLE_MS;
  }

  get isUnused(): boolean {
    return this.#queue.pending + this.#queue.size + this.#idle.length === 0 && !this.#pause;
  }

  /** Whether files wait for their first request. */
  get hasBacklog(): boolean {
    return this.#newcomers.length + this.#streamable.length > 0;
  }

  /** How many requests may run as streams, besides those on connections of their own. */
  get streamLimit(): number {
    return this.#streams?.limit ?? 0;
  }

  /** Rejects if `stop` comes first. */
  acquire(route: Route, priority: number, stop?: Stop, mayBeStream = false): Promise<Lease> {
    return new Promise((resolve, reject) => {
      const unlisten = stop?.listen(reject);
      const claim: Claim = (offer) => {
        if (stop?.reason) return false;
        unlisten?.();
        resolve(typeof offer === 'function' ? this.#lease(route, priority, offer) : offer);
        return true;
      };
      if (priority !== PRIORITY.newTransfer) return this.#enqueue(priority, (free) => claim(free) || free());
      (mayBeStream ? this.#streamable : this.#newcomers).push(claim);
      this.#giveStreams();
      this.#queueForNewcomers();
    });
  }

  /** A lease that is shared with other small requests, up to the route's pipeline depth. */
  join(route: Route, stop: Stop): Promise<Lease> {
    if (!this.#pipeline?.isOpen)
      this.#pipeline = new Pipeline(this, this.acquire(route, PRIORITY.newTransfer), route.pipelineDepth ?? 1);
    return this.#pipeline.join(stop);
  }

  /** A request has ended. `streamRoute` is given for one that might have been a stream. */
  note(outcome: BufferOutcome, lease: Lease, streamRoute?: Route): void {
    const { response, latencyMs, body } = outcome;
    const now = performance.now();
    if (response) {
      this.down = undefined;
      if (!response.verdict) this.hasServedContent = true;
      if (!response.verdict?.failure.retryable || this.servedAt === -Infinity) this.servedAt = now;
      this.#governor.answered(latencyMs, now);
    }
    // Sockets for streams ask for their places before a higher limit gives those away.
    if (streamRoute && (this.#streams || this.hasBacklog)) {
      this.#streams ??= new Multiplexing(this, this.#services, {
        takePlace: (onTurn) => this.#enqueue(PRIORITY.sample, (free) => (void this.#idle.pop()?.close(), onTurn(free))),
        onRoom: () => this.#giveStreams(),
      });
      this.#streams.note(streamRoute, outcome, lease.isStream === true, this.#streamable.length);
    }
    if (response) this.received(body?.length ?? 0, now);
  }

  /** A first response has begun that holds a body of this size; 0 for one that came whole. */
  served(size: number | undefined): void {
    if (!startsLight(size)) this.#filesSinceLarge = 0;
    else this.#filesSinceLarge++;
    this.#smallFiles = size === 0 ? this.#smallFiles + 1 : 0;
    if (this.#smallFiles < SMALL_FILES_TO_RISE || !this.hasBacklog) return;
    this.#governor.expectSmallFiles(performance.now());
    this.#followGovernor();
  }

  /** Counts bytes that arrived, which is how the governor learns the speed. */
  received(bytes: number, now: number): void {
    this.#bytes += bytes;
    this.#governor.observe(
      this.#bytes,
      this.#queue.pending === this.limit && this.#queue.size > 0,
      now,
      this.#smallFiles > 0,
    );
    this.#followGovernor();
  }

  awaitsFirstByte(beganAt: number, now: number): void {
    this.#governor.awaitsFirstByte(beganAt, now);
  }

  /** The holder of a lease was turned down. True if other connections were at work, and the limit is now their count. */
  refused(): boolean {
    if (this.#streams?.open) return (this.#streams.refused(), true);
    if (this.#busy <= 1) return false;
    this.#governor.refused(this.#busy - 1, performance.now());
    this.#followGovernor();
    return true;
  }

  setConnections(most: number): void {
    this.#governor.setMost(most, performance.now());
    this.#followGovernor();
  }

  pause(ms: number): void {
    if (ms <= this.pausedMs) return;
    clearTimeout(this.#pause?.timer);
    this.#queue.pause();
    const resume = (): void => {
      this.#pause = undefined;
      this.#queue.start();
      this.#giveStreams();
    };
    this.#pause = { until: performance.now() + ms, timer: setTimeout(resume, ms + 2).unref() };
  }

  closeIdleStreams(): void {
    this.#streams?.trim(true);
  }

  /** Closes the kept connections that pass the test. */
  async closeIdle(test: (worker: WorkerHandle) => boolean): Promise<void> {
    const closing = this.#idle.filter(test);
    this.#idle = this.#idle.filter((worker) => !closing.includes(worker));
    await Promise.all(closing.map((worker) => worker.close()));
  }

  #enqueue(priority: number, onTurn: (free: () => void) => unknown): void {
    const take = (free: () => void): void => {
      this.#taken++;
      onTurn(() => (this.#taken--, free()));
    };
    void this.#queue.add(() => new Promise<void>(take), { priority });
  }

  #queueForNewcomers(): void {
    if (this.#isQueueingForNewcomers || !this.hasBacklog) return;
    this.#isQueueingForNewcomers = true;
    this.#enqueue(PRIORITY.newTransfer, (free) => {
      this.#isQueueingForNewcomers = false;
      this.#giveToNewcomer(free);
      this.#queueForNewcomers();
    });
  }

  #giveToNewcomer(free: () => void): void {
    for (let claim; (claim = this.#newcomers.shift() ?? this.#streamable.shift());) if (claim(free)) return;
    free();
  }

  #giveStreams(): void {
    for (let lease; !this.#pause && this.#streamable.length > 0 && (lease = this.#streams?.lease());) {
      let claim;
      while ((claim = this.#streamable.shift()) && !claim(lease));
      if (!claim) lease.release();
    }
  }

  /** A place goes straight to the next new transfer, unless something else has a right to it. */
  #passOn(free: () => void): void {
    const others = this.#queue.size - (this.#isQueueingForNewcomers ? 1 : 0);
    if (this.#pause || others > 0 || this.#queue.pending > this.limit) free();
    else this.#giveToNewcomer(free);
  }

  #lease(route: Route, priority: number, free: () => void): Lease {
    const { pool, settings } = this.#services;
    // The way to another thread and back costs more than a small file does.
    const isSmall = priority === PRIORITY.newTransfer && this.#filesSinceLarge >= SMALL_FILES_TO_RISE;
    const isRemote = pool.isInUse && !route.dial && !route.lookup && !isSmall;
    const at = this.#idle.findLastIndex((idle) => idle.isRemote === isRemote);
    // A socket cannot move between threads, so the bytes move by way of a new connection.
    if (at < 0) void this.#idle.pop()?.close();
    let worker = at < 0 ? undefined : at === this.#idle.length - 1 ? this.#idle.pop() : this.#idle.splice(at, 1)[0];
    let isUsed = false;
    return {
      host: this,
      keptConnection: worker?.id,
      worker: () => {
        if (!isUsed) this.#busy++;
        isUsed = true;
        return (worker ??= new WorkerHandle(this.key, pool.blockWorker({ route, settings }, isRemote)));
      },
      release: () => {
        if (isUsed) this.#busy--;
        if (!worker) return free();
        // The place is free only once the socket is closed, or the maximum could be passed.
        if (!worker.isReusable || this.#taken + this.#idle.length > this.limit) return void worker.close().then(free);
        if (isUsed) worker.idleSince = performance.now();
        this.#idle.push(worker);
        this.#passOn(free);
      },
    };
  }

  #followGovernor(): void {
    if (this.#queue.concurrency === this.limit) return;
    this.#queue.concurrency = this.limit;
    this.#streams?.trim(false);
    this.#services.onDecision('set connections', { host: this.key, connections: this.limit });
  }
}
