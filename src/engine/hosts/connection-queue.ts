import PQueue from 'p-queue';
import { removeFrom } from '../../common/arrays.js';
import type { Route } from '../../net/route.js';
import { BUNDLED_FILES_A_CONNECTION, filesInBundles, requestsInPipelines } from '../../plan/connections.js';
import type { Stop } from '../stop.js';
import type { HostServices } from './host-services.js';
import { Lease } from './lease.js';
import { WorkerHandle } from './worker-handle.js';

/** Further connections of a running transfer go before new transfers. Within a priority, a retry joins the tail. */
export const PRIORITY = { newTransfer: 0, span: 1, sample: 2 } as const;

/** More would only take memory. */
const MOST_APPETITE = 512;
const MOST_LONE = 8;

/** How a request may share a socket: only by waiting its turn, in a pipeline, or as a stream. */
export type Sharing = 'in-turn' | 'pipelined' | 'stream';

/** A request that waits for a block worker. */
export interface Claim {
  readonly route: Route;
  readonly sharing: Sharing;
  /** A bundle takes the room of all its files. Default 1. */
  readonly files?: number | undefined;
  readonly stop: Stop | undefined;
  /** A download by itself goes before the hundreds that a batch keeps waiting. */
  readonly isInBatch: boolean;
  /** It must not release the lease during the call. */
  grant(lease: Lease): void;
}

/** One host's connections: a place for each that is in use, those that are kept, and the requests that wait. */
export class ConnectionQueue {
  readonly #services: HostServices;
  readonly #places: PQueue;
  /** Workers that have a place, and a socket to themselves. */
  readonly #active: WorkerHandle[] = [];
  #idle: WorkerHandle[] = [];
  /** Places in use. The queue learns of one that is given up only later. */
  #taken = 0;
  /** Those of them that are no reason to close a kept connection: their own is closing, or they are only lent. */
  #passing = 0;
  /** New transfers, in order. They share one place in the queue, since a place costs more than a small file does. */
  readonly #lone: Claim[] = [];
  readonly #newcomers: Claim[] = [];
  /** Those that may have a stream instead. */
  readonly streamable: Claim[] = [];
  #isQueueingForNewcomers = false;
  #leavesToStreams = false;

  constructor(services: HostServices, limit: number) {
    this.#services = services;
    this.#places = new PQueue({ concurrency: limit });
  }

  get limit(): number {
    return this.#places.concurrency;
  }

  set limit(limit: number) {
    this.#places.concurrency = limit;
  }

  /** Whether the requests that may have a stream wait for one. */
  get leavesToStreams(): boolean {
    return this.#leavesToStreams;
  }

  set leavesToStreams(leaves: boolean) {
    this.#leavesToStreams = leaves;
    this.#queueForNewcomers();
  }

  get isPaused(): boolean {
    return this.#places.isPaused;
  }

  get busy(): number {
    return this.#active.length;
  }

  get isUnused(): boolean {
    return this.#places.pending + this.#places.size + this.#idle.length === 0;
  }

  /** Whether files wait for their first request, here or at a worker. */
  get hasBacklog(): boolean {
    return this.#hasClaims || this.streamable.length > 0 || this.#active.some(({ load }) => load > 1);
  }

  /** Every place is in use, and more are wanted. */
  get isSaturated(): boolean {
    return this.#places.pending === this.limit && (this.#places.size > 0 || this.hasBacklog);
  }

  /** How many files its connections would like to have, those that wait behind others included. */
  appetite(latencyMs: number, filesARequest: number): number {
    if (filesARequest > 1) return filesInBundles(latencyMs, this.#services.pool.threadsAtWork);
    let [inTurn, pipelined] = [0, 0];
    for (const { setup, depth } of this.#active) {
      if (setup.route.pipelineDepth) pipelined += setup.route.pipelineDepth + depth;
      else inTurn += depth;
    }
    const mostPipelined = requestsInPipelines(latencyMs, this.#services.pool.threadsInUse);
    return Math.min(inTurn + Math.min(pipelined, mostPipelined), MOST_APPETITE);
  }

  add(claim: Claim, priority: number): void {
    if (priority !== PRIORITY.newTransfer) return this.takePlace(priority, (free) => this.#give(claim, free) || free());
    const hadClaims = this.#hasClaims;
    // Many at once are a batch in all but name.
    if (!claim.isInBatch && this.#lone.length < MOST_LONE) this.#lone.push(claim);
    else (claim.sharing === 'stream' ? this.streamable : this.#newcomers).push(claim);
    if (hadClaims || !this.#hasClaims) return;
    // A pipeline is filled before another connection is opened. Any other request waits behind one only if it must.
    if (claim.sharing !== 'pipelined') this.#queueForNewcomers();
    const worker = this.#hasClaims ? this.#leastLoadedFor(claim) : undefined;
    if (worker) this.#feed(worker);
    this.#queueForNewcomers();
  }

  /** Calls back with the means to give the place up. */
  takePlace(priority: number, onTurn: (free: () => void) => unknown): void {
    const take = (free: () => void): void => {
      this.#taken++;
      onTurn(() => (this.#taken--, free()));
    };
    void this.#places.add(() => new Promise<void>(take), { priority });
  }

  /** The same for a moment, as for a page of a listing. The connection that makes way is kept for afterwards. */
  lendPlace(priority: number, onTurn: (free: () => void) => unknown): void {
    this.takePlace(priority, (free) => onTurn(this.#asPassing(free)));
  }

  pause(): void {
    this.#places.pause();
    for (const { link, id, load } of this.#active) if (load > 1) link.orders.recall(id);
  }

  resume(): void {
    this.#places.start();
  }

  /** Makes room for a socket of another kind. */
  closeOneIdle(): void {
    void this.#idle.pop()?.close();
  }

  /** Closes the kept connections that pass the test. */
  async closeIdle(test: (worker: WorkerHandle) => boolean): Promise<void> {
    const closing = this.#idle.filter(test);
    this.#idle = this.#idle.filter((worker) => !closing.includes(worker));
    await Promise.all(closing.map((worker) => worker.close()));
  }

  get #hasClaims(): boolean {
    return this.#nextClaims.length > 0;
  }

  get #nextClaims(): Claim[] {
    if (this.#lone.length > 0) return this.#lone;
    return this.#newcomers.length > 0 || this.#leavesToStreams ? this.#newcomers : this.streamable;
  }

  #queueForNewcomers(): void {
    if (this.#isQueueingForNewcomers || !this.#hasClaims) return;
    this.#isQueueingForNewcomers = true;
    this.takePlace(PRIORITY.newTransfer, (free) => {
      this.#isQueueingForNewcomers = false;
      let claim;
      while ((claim = this.#nextClaims.shift()) && !this.#give(claim, free));
      if (!claim) free();
      else if (claim.sharing === 'pipelined') this.#feed(this.#active.at(-1)!);
      this.#queueForNewcomers();
    });
  }

  /** Gives a claim a connection on this place, unless it is no longer wanted. */
  #give(claim: Claim, free: () => void): boolean {
    if (claim.stop?.reason) return false;
    const { route } = claim;
    const { pool, settings } = this.#services;
    const at = this.#idle.findLastIndex((idle) => idle.isReusable && this.#isOnRightThread(idle));
    // A socket cannot move between threads, so the bytes move by way of a new connection.
    if (at < 0) this.closeOneIdle();
    const worker =
      at < 0
        ? new WorkerHandle(pool.linkFor(route), { route, settings, isMultiplexed: false }, this.#onRelease)
        : this.#idle.splice(at, 1)[0]!;
    worker.freePlace = free;
    this.#active.push(worker);
    claim.grant(new Lease(worker, claim.files));
    return true;
  }

  #asPassing(free: () => void): () => void {
    this.#passing++;
    return () => (this.#passing--, free());
  }

  #isOnRightThread({ link, setup }: WorkerHandle): boolean {
    return this.#services.pool.suits(link, setup.route);
  }

  /** A connection goes on to new transfers, unless something else has a right to its place. */
  #mayFeed(worker: WorkerHandle): boolean {
    const places = this.#places;
    const isWanted =
      places.isPaused || places.size > (this.#isQueueingForNewcomers ? 1 : 0) || this.#taken > this.limit;
    return !isWanted && worker.isReusable && !worker.isBlocked && this.#isOnRightThread(worker);
  }

  #hasRoom({ load, depth }: WorkerHandle, { route, sharing, files = 1 }: Claim): boolean {
    if (files > 1) return load < BUNDLED_FILES_A_CONNECTION;
    return load < (sharing === 'pipelined' ? route.pipelineDepth! - 1 + depth : depth);
  }

  #leastLoadedFor(claim: Claim): WorkerHandle | undefined {
    let best: WorkerHandle | undefined;
    for (const worker of this.#active)
      if (worker.load < (best?.load ?? Infinity) && this.#hasRoom(worker, claim) && this.#mayFeed(worker))
        best = worker;
    return best;
  }

  #feed(worker: WorkerHandle): void {
    for (let claims; (claims = this.#nextClaims).length > 0 && this.#hasRoom(worker, claims[0]!);) {
      const claim = claims.shift()!;
      if (!claim.stop?.reason) claim.grant(new Lease(worker, claim.files));
    }
  }

  readonly #onRelease = (worker: WorkerHandle): void => {
    if (this.#hasClaims && this.#mayFeed(worker)) this.#feed(worker);
    if (worker.load > 0) return;
    const free = worker.freePlace!;
    removeFrom(this.#active, worker);
    // The place is free only once the socket is closed, or the maximum could be passed.
    if (!worker.isOpened || !worker.isReusable || this.#taken - this.#passing + this.#idle.length > this.limit)
      return void worker.close().then(this.#asPassing(free));
    worker.idleSince = performance.now();
    this.#idle.push(worker);
    free();
  };
}
