import type { Route } from '../../net/route.js';
import { requestsInFlight } from '../../plan/connections.js';
import { MISSES_TO_CONFIRM, StreamWindow } from '../../plan/stream-window.js';
import type { Answer } from '../actors/orders.js';
import type { Verdict } from '../transport.js';
import { PRIORITY, type ConnectionQueue } from './connection-queue.js';
import type { HostServices } from './host-services.js';
import { Lease } from './lease.js';
import { WorkerHandle } from './worker-handle.js';

const KEEP_IDLE_MS = 500;
/** So few waiting files are done before another socket is up. */
const WORTH_A_SOCKET = 8;
/** Streams that failed are tried again after so many files, since the cause may have been an outage. */
const FIRST_WAIT_FILES = 1_000;
/** What servers usually allow on one socket. */
const USUAL_CAPACITY = 100;
const MANY_STREAMS = 64;

/** A block worker whose socket has many streams. It holds a place in the host's connection queue. */
interface Carrier {
  worker: WorkerHandle;
  capacity: number;
  hasWorked: boolean;
  isRetired: boolean;
}

/** Runs the first requests of small files as streams on a few sockets. */
export class Multiplexing {
  readonly #key: string;
  readonly #services: HostServices;
  readonly #queue: ConnectionQueue;
  readonly #window = new StreamWindow();
  readonly #carriers: Carrier[] = [];
  #queued = 0;
  #wait = { files: FIRST_WAIT_FILES, passed: 0 };
  #support: 'unknown' | 'works' | 'none' = 'unknown';
  #confirmedMisses = 0;
  #notes = 0;
  #idleTimer: NodeJS.Timeout | undefined;
  open = 0;

  constructor(key: string, services: HostServices, queue: ConnectionQueue) {
    this.#key = key;
    this.#services = services;
    this.#queue = queue;
  }

  get limit(): number {
    return this.#carriers.length > 0 && this.#support === 'works' ? this.#window.limit : 0;
  }

  /** Streams carry the host's small files, or are about to, and it is so near that more connections would not help. */
  get isEnough(): boolean {
    if (this.#window.isFar) return false;
    return this.#queue.leavesToStreams || (this.#support === 'unknown' && this.#queued + this.#carriers.length > 0);
  }

  /** Whether a stream that finds no such file is believed. */
  get isRightAboutMisses(): boolean {
    return this.#confirmedMisses >= MISSES_TO_CONFIRM;
  }

  /** Learns from a first request, and opens sockets if the waiting files would gain by them. `latencyMs` is the host's least. */
  note(
    route: Route,
    { response, length, isHeld, failure, isStale }: Answer,
    { isStream }: Lease,
    latencyMs: number,
  ): void {
    const window = this.#window;
    const content = response?.content;
    const needed = requestsInFlight(latencyMs, this.#services.pool.threadsInUse);
    if (response) window.answered(isHeld ? (content!.end ?? Infinity) : (length ?? 0), latencyMs, needed);
    if (isStream && failure && !isStale) window.failed();
    else if (isStream && content) window.served();
    if (content && (this.#support === 'none' || window.isFaulty) && ++this.#wait.passed >= this.#wait.files) {
      this.#wait = { files: 4 * this.#wait.files, passed: 0 };
      this.#support = 'unknown';
      window.forgetFaults();
    }
    if (isStream && content && ++this.#notes % 16 !== 0) return;
    if (this.#support !== 'none' && window.limit > 0) this.#addSockets(route);
    this.#shareOut();
  }

  /** A request that got the `first` verdict on a stream has got the `second`, or the file, over HTTP/1.1. */
  noteSecondOpinion(first: Verdict | undefined, second: Verdict | undefined): void {
    if (!first) return;
    const wasServed = !second || second.kind === 'redirect';
    if (wasServed) this.#window.failed();
    if (first.failure.code === 'NOT_FOUND') this.#confirmedMisses = wasServed ? -Infinity : this.#confirmedMisses + 1;
  }

  /** The right to one stream, if there is room. */
  lease(): Lease | undefined {
    if (this.open >= this.limit) return undefined;
    // The oldest is filled first. Shared evenly, all would reach the server's limit of requests at the same time.
    for (const { worker, capacity } of this.#carriers) {
      if (worker.load >= capacity) continue;
      this.open++;
      return new Lease(worker);
    }
    return undefined;
  }

  /** Gives streams to the files that wait. */
  feed(): void {
    const claims = this.#queue.streamable;
    while (claims.length > 0 && !this.#queue.isPaused) {
      if (claims[0]!.stop?.reason) claims.shift();
      else {
        const lease = this.lease();
        if (!lease) return;
        claims.shift()!.grant(lease);
      }
    }
  }

  refused(): void {
    this.#window.refused(this.open, performance.now());
    this.#shareOut();
    this.#services.onDecision('set streams', { host: this.#key, streams: this.#window.limit });
  }

  /** Closes the sockets that have no streams, and lets those end that the host has no place for. */
  trim(closesIdle: boolean): void {
    let count = 0;
    for (const carrier of this.#carriers.slice()) {
      if (closesIdle && carrier.worker.load === 0) this.#drop(carrier);
      else if (++count > this.#mostPlaces) this.#retire(carrier);
    }
    this.#shareOut();
  }

  /** The other half is for large bodies. */
  get #mostPlaces(): number {
    return Math.floor(this.#queue.limit / 2);
  }

  /** Beside many streams, connections of HTTP/1.1 are better kept for what streams cannot take. */
  #shareOut(): void {
    const capacity = this.#carriers.reduce((sum, carrier) => sum + carrier.capacity, 0);
    this.#queue.leavesToStreams = Math.min(this.limit, capacity) >= MANY_STREAMS;
  }

  #addSockets(route: Route): void {
    const waiting = this.#queue.streamable.length;
    let capacity = this.#queued * USUAL_CAPACITY;
    let misplaced: Carrier | undefined;
    for (const carrier of this.#carriers) {
      if (!carrier.isRetired && !this.#services.pool.suits(carrier.worker.link, route)) misplaced = carrier;
      capacity += carrier.hasWorked || carrier.isRetired ? carrier.capacity : USUAL_CAPACITY;
    }
    // Sockets move to the pool one at a time, each once the one before it has its successor.
    if (misplaced && this.#queued === 0 && this.#carriers.every(({ capacity }) => capacity > 0)) {
      this.#retire(misplaced);
      return this.#dial(route);
    }
    if (waiting < Math.min(WORTH_A_SOCKET, this.#queue.limit)) return;
    // One more than is needed stands in for a socket that the server ends.
    const wanted = this.#support === 'unknown' && waiting < this.#queue.limit ? 1 : this.#window.most + USUAL_CAPACITY;
    for (; capacity < wanted && this.#queued + this.#carriers.length < this.#mostPlaces; capacity += USUAL_CAPACITY)
      this.#dial(route);
  }

  #dial(route: Route): void {
    this.#queued++;
    this.#queue.takePlace(PRIORITY.sample, (free) => {
      this.#queued--;
      if (!this.#queue.hasBacklog && this.open === 0) return free();
      this.#queue.closeOneIdle();
      const { pool, settings } = this.#services;
      const worker = new WorkerHandle(pool.linkFor(route), { route, settings, isMultiplexed: true }, () => {
        this.open--;
        this.#follow(carrier);
      });
      const carrier: Carrier = { worker, capacity: 0, hasWorked: false, isRetired: false };
      worker.freePlace = free;
      worker.link.sockets.set(worker.id, (capacity, fault) => this.#onChange(carrier, capacity, fault));
      this.#carriers.push(carrier);
      worker.open();
    });
  }

  #onChange(carrier: Carrier, capacity: number, fault: string | undefined): void {
    carrier.capacity = carrier.isRetired ? 0 : capacity;
    carrier.hasWorked ||= capacity > 0;
    if (fault) this.#decide('none', 'keep to HTTP/1.1', fault);
    else if (capacity > 0 && this.#support === 'unknown') this.#decide('works', 'use HTTP/2', 'many small files');
    this.#follow(carrier);
    this.#shareOut();
  }

  #follow(carrier: Carrier): void {
    if (carrier.capacity === 0 && carrier.worker.load === 0) this.#drop(carrier);
    this.feed();
    // Files must not wait for streams that will not come.
    if (this.open < MANY_STREAMS) this.#shareOut();
    if (this.open > 0) return;
    if (this.#idleTimer) this.#idleTimer.refresh();
    else this.#idleTimer = setTimeout(() => this.trim(true), KEEP_IDLE_MS).unref();
  }

  #decide(support: 'works' | 'none', what: string, why: string): void {
    if (this.#support === support) return;
    this.#support = support;
    this.#services.onDecision(what, { host: this.#key, why });
  }

  #retire(carrier: Carrier): void {
    carrier.isRetired = true;
    carrier.capacity = 0;
    if (carrier.worker.load === 0) this.#drop(carrier);
  }

  #drop(carrier: Carrier): void {
    const { worker } = carrier;
    this.#carriers.splice(this.#carriers.indexOf(carrier), 1);
    worker.link.sockets.delete(worker.id);
    void worker.close().then(worker.freePlace);
  }
}
