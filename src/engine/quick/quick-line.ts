import type { Address } from '../../http/address.js';
import { isHtml, isWholeFile } from '../../http/content.js';
import { parseDate } from '../../http/head.js';
import type { HeaderSet } from '../../http/request.js';
import type { Route } from '../../http/route.js';
import type { AskOrder, AskOutcome } from '../actors/outcomes.js';
import type { Services } from '../context.js';
import type { HeadStart } from '../extension.js';
import { PRIORITY, type Host, type Lease } from '../hosts/host.js';
import { SMALL_FILE_BYTES } from '../sources/probe.js';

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

/** A request that is under way. */
interface Flight<Job> {
  job: Job;
  lease: Lease;
  sentAt: number;
  /** Set once a transfer waits for the answer. */
  passOn: ((outcome: AskOutcome) => void) | undefined;
}

/** After so many, the host's other files are taken to be small too. */
const SMALL_FILES_TO_RISE = 16;
const RANGE = { start: 0, end: SMALL_FILE_BYTES };
const ORDER: AskOrder = { gatherBytes: SMALL_FILE_BYTES, mayHold: true };

/** Whether an answer is a whole file, and holds nothing that a transfer would have to think about. */
function isPlain({ head, content, body }: AskOutcome): boolean {
  if (!head || !content || !body || !isWholeFile(content)) return false;
  if (head.headers.has('content-disposition') || head.headers.has('set-cookie')) return false;
  return content.isRange || (body.length < SMALL_FILE_BYTES && !isHtml(head));
}

/** The quick fetches of one host. A connection goes from one to the next without queueing, while nobody else waits for it. */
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
    for (const flight of this.#flights) {
      if (flight.sentAt >= time) break;
      this.#flights.delete(flight);
      const outcome = new Promise<AskOutcome>((resolve) => (flight.passOn = resolve));
      this.#listener.onHandOver(flight.job, { lease: flight.lease, outcome });
    }
    this.#settle();
  }

  /** Keeps one place in the host's queue while jobs wait, which also tells its governor that more connections are wanted. */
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
    const flight: Flight<Job> = { job, lease, sentAt: now, passOn: undefined };
    this.#flights.add(flight);
    lease.link().askThen(this.#requestFor(job.address), ORDER, (outcome) => this.#land(flight, outcome));
  }

  #land(flight: Flight<Job>, outcome: AskOutcome): void {
    const { job, lease, passOn } = flight;
    this.#flights.delete(flight);
    if (passOn || !isPlain(outcome)) {
      const kept = { ...outcome, body: outcome.body && Buffer.from(outcome.body) };
      if (passOn) return passOn(kept);
      this.#listener.onHandOver(job, { lease, outcome: Promise.resolve(kept) });
      return this.#settle();
    }
    // Not at once: bytes that follow this answer unasked must not pass for the next.
    if (this.#freed.push(lease) === 1) setImmediate(this.#goOn, outcome.latencyMs);
    this.#fetched++;
    this.#bytes += outcome.body!.length;
    this.#listener.onFetched(job, outcome.body!, parseDate(outcome.content!.lastModified));
  }

  readonly #goOn = (latencyMs: number): void => {
    const [host, freed, now] = [this.#host, this.#freed, performance.now()];
    this.#freed = [];
    host.answered(latencyMs);
    host.received(this.#bytes, now);
    if (this.#fetched >= SMALL_FILES_TO_RISE && this.#waiting.length > freed.length) host.expectSmallFiles();
    this.#bytes = 0;
    for (const lease of freed) {
      if (lease.link().isReusable && host.mayKeepLease(this.#isQueueing ? 1 : 0)) this.#sendNext(lease, now);
      else lease.release();
    }
    this.#settle();
  };
}
