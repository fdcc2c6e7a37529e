import type { BlockhaulError } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import type { Route } from '../../net/route.js';
import { Governor } from '../../plan/governor.js';
import type { LoneConnection } from '../../plan/growth.js';
import type { Answer, ExchangeOutcome } from '../actors/orders.js';
import type { Stop } from '../stop.js';
import { ConnectionQueue, PRIORITY, type Claim } from './connection-queue.js';
import type { HostServices } from './host-services.js';
import type { Lease } from './lease.js';
import { Multiplexing } from './multiplexing.js';
import type { WorkerHandle } from './worker-handle.js';

const UNREACHABLE_MS = 60_000;
/** After so many, the host's other files are taken to be small too. */
const SMALL_FILES_TO_RISE = 16;

/** What all transfers share of one server: its connections, their limit, and what is known of its health. */
export class Host {
  readonly key: string;
  readonly #services: HostServices;
  readonly #governor: Governor;
  readonly #queue: ConnectionQueue;
  #streams: Multiplexing | undefined;
  #bytes = 0;
  #leastLatencyMs = Infinity;
  /** Counted now and then, since it is asked for with every file. */
  readonly #appetite = { requests: 0, at: -Infinity };
  /** How many in a row. */
  #smallFiles = 0;
  #pause: { until: number; timer: NodeJS.Timeout } | undefined;
  /** Why a transfer gave up here without one response, if none has had one since; and when. */
  down: { error: BlockhaulError; at: number } | undefined;
  /** When it last gave a sign of working. A first response of any kind counts. */
  servedAt = -Infinity;
  hasServedContent = false;
  /** Whether its latest file had a date that is old enough, by which a present copy can be judged. */
  sendsLastModified = true;

  constructor(key: string, services: HostServices) {
    this.key = key;
    this.#services = services;
    this.#governor = new Governor(services.connections, () => services.pool.busyThreads());
    this.#queue = new ConnectionQueue(services, this.#governor.level);
  }

  /** How many connections the host is worth now. Never more than `most`. */
  get limit(): number {
    return this.#governor.level;
  }

  get most(): number {
    return this.#governor.most;
  }

  get busy(): number {
    return this.#queue.busy;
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
    return this.#queue.isUnused && !this.#pause;
  }

  /** Whether files wait for their first request. */
  get hasBacklog(): boolean {
    return this.#queue.hasBacklog;
  }

  /** How many first requests it can make use of now, on connections and on streams. */
  get appetite(): number {
    return Math.max(this.limit, this.#appetite.requests) + (this.#streams?.limit ?? 0);
  }

  get streams(): Multiplexing | undefined {
    return this.#streams;
  }

  /** The claim is granted, perhaps at once, unless it has been stopped by its turn. */
  claim(claim: Claim, priority: number): void {
    const { mostConnections = 0 } = claim.route;
    if (mostConnections > this.most && this.#services.hasUsualConnections) this.#governor.allow(mostConnections);
    if (claim.sharing === 'pipelined')
      this.#appetite.requests = Math.max(this.#appetite.requests, claim.route.pipelineDepth!);
    const mayBeStream = claim.sharing === 'stream' && priority === PRIORITY.newTransfer && !this.#pause;
    const stream = mayBeStream && this.#streams?.lease();
    if (stream) claim.grant(stream);
    else this.#queue.add(claim, priority);
  }

  /** A connection for a span. */
  acquire(route: Route, priority: number): Promise<Lease> {
    return new Promise((grant) =>
      this.claim({ route, sharing: 'in-turn', stop: undefined, isInBatch: false, grant }, priority),
    );
  }

  /** For a connection that is no block worker's. It gives the means to give the place up. */
  takePlace(priority: number, stop: Stop): Promise<() => void> {
    return new Promise((resolve, reject) => {
      const unlisten = stop.listen(reject);
      const onTurn = (free: () => void): void => (stop.reason ? free() : (unlisten(), resolve(free)));
      // A limit that the user or the server has set counts kept connections too.
      if (this.#services.hasUsualConnections && !this.#governor.hasMetLimit) this.#queue.lendPlace(priority, onTurn);
      else this.#queue.takePlace(priority, onTurn);
    });
  }

  /** A request has ended. */
  note({ response, latencyMs }: ExchangeOutcome, now: number): void {
    if (!response) return;
    this.down = undefined;
    if (!response.verdict) this.hasServedContent = true;
    if (!response.verdict?.failure.retryable || this.servedAt === -Infinity) this.servedAt = now;
    this.#governor.answered(latencyMs, now);
  }

  /** The same for a first request or a sample. `streamRoute` is given for one that might have been a stream. */
  noteAnswer(answer: Answer, lease: Lease, streamRoute: Route | undefined): void {
    const now = performance.now();
    this.note(answer, now);
    if (answer.response) this.#leastLatencyMs = Math.min(this.#leastLatencyMs, answer.latencyMs);
    if (now - this.#appetite.at > 2)
      Object.assign(this.#appetite, { requests: this.#queue.appetite(this.#leastLatencyMs, lease.files), at: now });
    const { hasBacklog } = this;
    if (hasBacklog || lease.isStream)
      this.#services.pool.noteBacklog(
        now,
        answer.isHeld ? (answer.response!.content!.size ?? MiB) : (answer.length ?? 0),
        lease.files,
      );
    // Sockets for streams ask for their places before a higher limit gives those away.
    if (streamRoute && (this.#streams || hasBacklog))
      (this.#streams ??= new Multiplexing(this.key, this.#services, this.#queue)).note(
        streamRoute,
        answer,
        lease,
        this.#leastLatencyMs,
      );
    if (answer.response) this.received(answer.length ?? 0, now);
  }

  /** A first response has brought a file, or the beginning of a large one. */
  served(isSmall: boolean): void {
    this.#smallFiles = isSmall ? this.#smallFiles + 1 : 0;
    if (this.#smallFiles < SMALL_FILES_TO_RISE || this.#streams?.isEnough || !this.hasBacklog) return;
    this.#governor.expectSmallFiles(performance.now());
    this.#followGovernor();
  }

  /** Counts bytes that arrived, which is how the governor learns the speed. */
  received(bytes: number, now: number): void {
    this.#bytes += bytes;
    const work = this.#smallFiles > 0 ? 'small-files' : this.hasBacklog ? 'files' : 'spans';
    if (work === 'files') this.#governor.provideFor(this.#services.pool.threadsAtWork, this.#bytes, now);
    this.#governor.observe(this.#bytes, !this.#streams?.isEnough && this.#queue.isSaturated, now, work);
    this.#followGovernor();
  }

  /** A file's first connection has been alone so far. */
  noteRateOfOne(lone: LoneConnection, now: number): void {
    if (this.busy > 1 || this.hasBacklog) return;
    this.#governor.noteRateOfOne(lone, now);
    this.#followGovernor();
  }

  awaitsFirstByte(beganAt: number, now: number): void {
    this.#governor.awaitsFirstByte(beganAt, now);
  }

  /** The holder of a lease was turned down. True if other connections were at work, and the limit is now their count. */
  refused(): boolean {
    if (this.#streams?.open) return (this.#streams.refused(), true);
    if (this.busy <= 1) return false;
    this.#governor.refused(this.busy - 1, performance.now());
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
      this.#queue.resume();
      this.#streams?.feed();
    };
    this.#pause = { until: performance.now() + ms, timer: setTimeout(resume, ms + 2).unref() };
  }

  closeIdleStreams(): void {
    this.#streams?.trim(true);
  }

  /** Closes the kept connections that pass the test. */
  closeIdle(test: (worker: WorkerHandle) => boolean): Promise<void> {
    return this.#queue.closeIdle(test);
  }

  #followGovernor(): void {
    if (this.#queue.limit === this.limit) return;
    this.#queue.limit = this.limit;
    this.#streams?.trim(false);
    this.#services.onDecision('set connections', { host: this.key, connections: this.limit });
  }
}
