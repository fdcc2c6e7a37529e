import type { Address } from '../../http/address.js';
import type { HeaderSet } from '../../http/request.js';
import type { Route } from '../../http/route.js';
import type { Services } from '../context.js';
import type { HeadStart } from '../extension.js';
import { PRIORITY, type Host, type Lease } from '../hosts/host.js';
import { SMALL_FILE_BYTES } from '../sources/probe.js';
import { Flight, type FlightListener } from './flight.js';

export interface QuickJob {
  address: Address;
  /** The URL's origin. */
  host: string;
}

export interface QuickListener<Job> {
  /** The bytes are valid only during the call. */
  onFetched(job: Job, body: Uint8Array, modifiedMs: number | undefined): void;
  /** The job needs a transfer after all, which goes on from the head start if there is one. */
  onHandOver(job: Job, headStart: HeadStart | undefined): void;
}

/** After so many, the host's other files are taken to be small too. */
const SMALL_FILES_TO_RISE = 16;
const RANGE = { start: 0, end: SMALL_FILE_BYTES };

/** The quick fetches of one host. A connection goes straight from one to the next, unless others wait for it. */
export class QuickLine<Job extends QuickJob> {
  readonly #route: Route;
  readonly #host: Host;
  readonly #requestFor: (address: Address) => string;
  readonly #listener: QuickListener<Job>;
  readonly #onIdle: () => void;
  readonly #waiting: Job[] = [];
  readonly #flights = new Set<Flight<Job>>();
  /** Connections whose answers came in this turn of the event loop. */
  #freed: Lease[] = [];
  #fetched = 0;
  #bytes = 0;
  #isQueueing = false;
  #isClosed = false;

  constructor(
    { access, hosts }: Services,
    url: URL,
    headers: HeaderSet | undefined,
    listener: QuickListener<Job>,
    onIdle: () => void,
  ) {
    this.#route = access.routeTo(url);
    this.#host = hosts.get(this.#route.key);
    this.#requestFor = access.requestMaker(headers && { headers, origin: url.origin }, RANGE);
    this.#listener = listener;
    this.#onIdle = onIdle;
  }

  add(job: Job): void {
    this.#waiting.push(job);
    if (this.#freed.length === 0) this.#settle();
  }

  handOverAll(): void {
    for (const job of this.#waiting.splice(0)) this.#listener.onHandOver(job, undefined);
    for (const lease of this.#freed.splice(0)) lease.release();
    this.handOverSentBefore(Infinity);
  }

  handOverSentBefore(time: number): void {
    for (const flight of this.#flights) if (flight.sentAt < time) flight.handOver();
    this.#settle();
  }

  /** While jobs wait it keeps one place in the host's queue, which tells the governor that more are wanted. */
  #settle(): void {
    if (this.#waiting.length > 0) return this.#isQueueing ? undefined : void this.#queue();
    if (this.#isClosed || this.#flights.size + this.#freed.length > 0) return;
    this.#isClosed = true;
    this.#onIdle();
  }

  async #queue(): Promise<void> {
    this.#isQueueing = true;
    const lease = await this.#host.acquire(this.#route, PRIORITY.newTransfer);
    this.#isQueueing = false;
    this.#sendNext(lease, performance.now());
    this.#settle();
  }

  #sendNext(lease: Lease, now: number): void {
    const job = this.#waiting.shift();
    if (!job) return lease.release();
    const flight = new Flight(job, lease, now, this.#flightListener);
    this.#flights.add(flight);
    lease.link().askQuickly(this.#requestFor(job.address), flight);
  }

  readonly #flightListener: FlightListener<Job> = {
    onFile: (flight, { body, modifiedMs }, latencyMs) => {
      this.#flights.delete(flight);
      // Not at once: bytes that follow this answer unasked must not pass for the next.
      if (this.#freed.push(flight.lease) === 1) setImmediate(this.#goOn, latencyMs);
      this.#fetched++;
      this.#bytes += body.length;
      this.#listener.onFetched(flight.job, body, modifiedMs);
    },
    onHandOver: (flight, headStart) => {
      this.#flights.delete(flight);
      this.#listener.onHandOver(flight.job, headStart);
      this.#settle();
    },
  };

  readonly #goOn = (latencyMs: number): void => {
    const [host, freed, now] = [this.#host, this.#freed, performance.now()];
    this.#freed = [];
    host.answered(latencyMs);
    host.received(this.#bytes, now);
    if (this.#fetched >= SMALL_FILES_TO_RISE && this.#waiting.length > freed.length) host.expectSmallFiles();
    this.#bytes = 0;
    const mayKeep = host.mayKeepLease(this.#isQueueing ? 1 : 0);
    for (const lease of freed) {
      if (mayKeep && lease.link().isReusable) this.#sendNext(lease, now);
      else lease.release();
    }
    this.#settle();
  };
}
