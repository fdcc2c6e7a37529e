import type { Route } from '../../net/route.js';
import { StreamWindow } from '../../plan/stream-window.js';
import { localActor } from '../actors/actor.js';
import { BlockWorker } from '../actors/block-worker.js';
import type { BufferOutcome } from '../actors/orders.js';
import type { Multiplexer } from '../transport.js';
import type { Host, HostServices, Lease } from './host.js';
import { newConnectionId, WorkerHandle } from './worker-handle.js';

const MOST_SOCKETS = 4;
const KEEP_IDLE_MS = 500;
/** So few waiting files are done before another socket is up. */
const WORTH_A_SOCKET = 8;
/** Streams that failed are tried again after so many files, since the cause may have been an outage. */
const FIRST_WAIT_FILES = 1_000;

/** One socket with many streams. It holds a place in the host's connection queue. */
interface Carrier {
  id: number;
  socket: Multiplexer;
  free: () => void;
  open: number;
  hasWorked: boolean;
}

/** What the host does for its streams. */
export interface StreamOwner {
  /** Calls back with the means to give the place up. */
  takePlace(onTurn: (free: () => void) => void): void;
  onRoom(): void;
}

/** Runs the first requests of small files as streams on a few sockets, where round trips dominate. */
export class Multiplexing {
  readonly #host: Host;
  readonly #services: HostServices;
  readonly #owner: StreamOwner;
  readonly #window = new StreamWindow();
  readonly #carriers = new Set<Carrier>();
  #queued = 0;
  #wait = { files: FIRST_WAIT_FILES, passed: 0 };
  #support: 'unknown' | 'works' | 'none' = 'unknown';
  #idleTimer: NodeJS.Timeout | undefined;
  open = 0;

  constructor(host: Host, services: HostServices, owner: StreamOwner) {
    this.#host = host;
    this.#services = services;
    this.#owner = owner;
  }

  get limit(): number {
    return this.#carriers.size > 0 && this.#support === 'works' ? this.#window.limit : 0;
  }

  /** Learns from a first request, and opens sockets if so many `waiting` files would gain by them. */
  note(
    route: Route,
    { response, body, isHeld, failure, isStale, latencyMs }: BufferOutcome,
    wasStream: boolean,
    waiting: number,
  ): void {
    const window = this.#window;
    const content = response?.content;
    if (response) window.answered(latencyMs, isHeld ? (content!.end ?? Infinity) : (body?.length ?? 0));
    if (wasStream && failure && !isStale) window.failed();
    else if (wasStream && content) window.served();
    if (content && (this.#support === 'none' || window.isFaulty) && ++this.#wait.passed >= this.#wait.files) {
      this.#wait = { files: 4 * this.#wait.files, passed: 0 };
      this.#support = 'unknown';
      window.forgetFaults();
    }
    if (waiting < Math.min(WORTH_A_SOCKET, this.#host.limit) || this.#support === 'none' || window.limit === 0) return;
    let [sockets, capacity] = [this.#queued, 0];
    for (const { socket, hasWorked } of this.#carriers) {
      if (socket.capacity > 0 || !hasWorked) sockets++;
      capacity += socket.capacity;
    }
    // One more than is needed stands in for a socket that the server ends.
    const wanted =
      this.#support === 'unknown' && waiting < this.#host.limit ? 1 : capacity <= window.most ? MOST_SOCKETS : 0;
    for (; sockets < wanted && this.#queued + this.#carriers.size < this.#mostPlaces; sockets++) this.#dial(route);
  }

  /** The right to one stream, if there is room. */
  lease(): Lease | undefined {
    if (this.open >= this.limit) return undefined;
    let carrier: Carrier | undefined;
    // The oldest is filled first. Shared evenly, all would reach the server's limit of requests at the same time.
    for (const each of this.#carriers) if (each.open < each.socket.capacity) carrier ??= each;
    if (!carrier) return undefined;
    carrier.open++;
    this.open++;
    const worker = new WorkerHandle(this.#host.key, localActor(new BlockWorker(carrier.socket.stream())), carrier.id);
    const release = (): void => {
      void worker.close();
      carrier.open--;
      this.open--;
      this.#follow(carrier);
    };
    return { host: this.#host, isStream: true, keptConnection: undefined, worker: () => worker, release };
  }

  refused(): void {
    this.#window.refused(this.open, performance.now());
    this.#services.onDecision('set streams', { host: this.#host.key, streams: this.#window.limit });
  }

  /** Closes the sockets that have no streams, and lets those end that the host has no place for. */
  trim(closesIdle: boolean): void {
    let count = 0;
    for (const carrier of this.#carriers) {
      if (closesIdle && carrier.open === 0) this.#drop(carrier);
      else if (++count > this.#mostPlaces) carrier.socket.retire();
    }
  }

  /** The other half is for large bodies. */
  get #mostPlaces(): number {
    return Math.floor(this.#host.limit / 2);
  }

  #dial(route: Route): void {
    this.#queued++;
    this.#owner.takePlace((free) => {
      this.#queued--;
      if (!this.#host.hasBacklog) return free();
      const { transports, settings } = this.#services;
      const socket = transports[route.transport]!.multiplex!(route, settings, () => this.#follow(carrier));
      const carrier: Carrier = { id: newConnectionId(), socket, free, open: 0, hasWorked: false };
      this.#carriers.add(carrier);
    });
  }

  #follow(carrier: Carrier): void {
    const { socket } = carrier;
    if (!this.#carriers.has(carrier)) return;
    carrier.hasWorked ||= socket.capacity > 0;
    if (socket.fault) this.#decide('none', 'keep to HTTP/1.1', socket.fault);
    else if (socket.capacity > 0 && this.#support === 'unknown')
      this.#decide('works', 'use HTTP/2', 'many small files on a far host');
    if (socket.capacity === 0 && carrier.open === 0) this.#drop(carrier);
    this.#owner.onRoom();
    if (this.open > 0) return;
    if (this.#idleTimer) this.#idleTimer.refresh();
    else this.#idleTimer = setTimeout(() => this.trim(true), KEEP_IDLE_MS).unref();
  }

  #decide(support: 'works' | 'none', what: string, why: string): void {
    if (this.#support === support) return;
    this.#support = support;
    this.#services.onDecision(what, { host: this.#host.key, why });
  }

  #drop(carrier: Carrier): void {
    this.#carriers.delete(carrier);
    carrier.socket.close();
    carrier.free();
  }
}
