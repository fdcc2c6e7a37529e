import { BlockhaulError, fromFailure, type Failure } from '../../common/errors.js';
import type { Route } from '../../net/route.js';
import type { Content } from '../../plan/version.js';
import type { Answer, RequestOrder } from '../actors/orders.js';
import type { Requester } from '../context.js';
import type { Claim, Sharing } from '../hosts/connection-queue.js';
import type { Host } from '../hosts/host.js';
import type { AnswerListener, Lease } from '../hosts/lease.js';
import type { Stop, StopListener } from '../stop.js';
import type { ByteRange, FileResponse, Verdict } from '../transport.js';
import type { Hop, Mirror } from './mirror.js';
import { release, type Reply } from './reply.js';
import { redirectDelay, slowDownFor } from './slow-down.js';

export interface RequestPlan extends RequestOrder {
  range: ByteRange | undefined;
  priority: number;
  mayBeStream: boolean;
  /** How many a bundle has. Its lease is held, since writing them is most of its work, and counts for its worker's load. */
  files?: number;
  /** Give up sooner than the engine's timeout, because another mirror could answer. */
  timeoutMs: number | undefined;
}

/** Exactly one of the two is called. */
export interface ReplyListener {
  onReply(reply: Reply): void;
  onError(error: unknown): void;
}

/** An error after the response had begun, which shows that the source is there. */
export class BrokenBody extends BlockhaulError {
  /** What the response was to hold. */
  readonly content: Content | undefined;

  constructor(failure: Failure, content: Content | undefined) {
    super(failure.code, failure.message, failure);
    this.content = content;
  }
}

/** A host that has never answered has just cost another transfer all its attempts. */
export class HostDown extends BlockhaulError {
  constructor({ code, message }: BlockhaulError) {
    super(code, message);
  }
}

/** A server that is going away turns streams down, and its next socket takes them. */
const MOST_STREAM_TRIES = 3;

/** Some servers refuse over HTTP/2 what they serve over HTTP/1.1. */
function needsSecondOpinion({ kind, failure }: Verdict, host: Host): boolean {
  if (kind === 'redirect' || kind === 'throttled' || kind === 'busy') return false;
  return failure.code !== 'NOT_FOUND' || !host.streams?.isRightAboutMisses;
}

/** What a response that could not be had says of its connection or its host. */
function errorOf({ failure, response }: Answer, host: Host): BlockhaulError {
  if (response) return new BrokenBody(failure!, response.content);
  if (failure!.code === 'NETWORK') host.refused();
  return fromFailure(failure!);
}

/**
 * One request through the connection queue, with its redirects: `send`, then `grant`, `onAnswer` and `#judge`.
 * Every file makes one, so its steps are methods: as an async function it took a tenth of a small file's time.
 */
export class Request implements Claim, AnswerListener, StopListener {
  readonly stop: Stop;
  route!: Route;
  sharing: Sharing = 'in-turn';
  readonly #context: Requester;
  readonly #mirror: Mirror;
  readonly #plan: RequestPlan;
  readonly #listener: ReplyListener;
  #hop!: Hop;
  #host!: Host;
  #lease: Lease | undefined;
  #timer: NodeJS.Timeout | undefined;
  #streamTries: number;
  #refusedOnStream: Verdict | undefined;
  #isOver = false;

  constructor(context: Requester, mirror: Mirror, plan: RequestPlan, stop: Stop, listener: ReplyListener) {
    this.stop = stop;
    this.#context = context;
    this.#mirror = mirror;
    this.#plan = plan;
    this.#listener = listener;
    this.#streamTries = plan.mayBeStream ? MOST_STREAM_TRIES : 0;
  }

  get isInBatch(): boolean {
    return this.#context.isInBatch;
  }

  get files(): number | undefined {
    return this.#plan.files;
  }

  start(): void {
    this.stop.add(this);
    this.#send();
  }

  onStop(reason: BlockhaulError): void {
    // Later, since the stop may come from a listener in the middle of the coordinator's work.
    queueMicrotask(() => this.#fail(reason));
  }

  grant(lease: Lease): void {
    const context = this.#context;
    const host = this.#host;
    this.#lease = lease;
    try {
      context.use(lease, host);
      if (this.#plan.timeoutMs) this.#timer = setTimeout(() => lease.abort(), this.#plan.timeoutMs);
      if (host.isUnreachable && context.isInBatch && context.settings.hasUsualRetries)
        throw new HostDown(host.down!.error);
      const message = context.requestTo(this.#hop.endpoint, this.#plan.range);
      if (message instanceof Promise) this.#after(message, (ready) => this.#order(ready));
      else this.#order(message);
    } catch (error) {
      // Not while the queue is handing out leases.
      queueMicrotask(() => this.#fail(error));
    }
  }

  onAnswer(answer: Answer): void {
    if (this.#isOver) return;
    const lease = this.#lease!;
    const host = this.#host;
    const { endpoint } = this.#hop;
    try {
      this.stop.check();
      if (lease.isAborted) throw new BlockhaulError('TIMEOUT', 'it is slow to answer');
      this.#context.trace?.response(lease.worker.id, endpoint, answer);
      host.noteAnswer(answer, lease, this.sharing === 'stream' ? this.route : undefined);
      if (answer.failure || !answer.response) return this.#onBreak(answer);
      const learning = endpoint.onResponse(answer.response);
      if (learning) this.#after(learning, () => this.#judge(answer));
      else this.#judge(answer);
    } catch (error) {
      this.#fail(error);
    }
  }

  #send(): void {
    if (this.#isOver || this.stop.reason) return;
    const context = this.#context;
    if (context.isPaused) return this.#after(context.whilePaused(), () => this.#send());
    this.#hop = this.#mirror.hop;
    this.#host = this.#mirror.host;
    const route = (this.route = this.#hop.endpoint.route);
    const mayBeStream = this.#streamTries > 0 && route.mayMultiplex === true && route.tls !== undefined;
    this.sharing = this.#plan.isPipelined ? 'pipelined' : mayBeStream ? 'stream' : 'in-turn';
    this.#host.claim(this, context.priorityOf(this.#plan.priority));
  }

  #order(message: unknown): void {
    this.#context.trace?.request(this.#lease!.worker.id, this.#hop.endpoint, message);
    // The first answers tell how large the files are, and a long body should leave its stream soon.
    this.#plan.mayAnswerLate = !this.#lease!.isStream && this.#host.hasServedContent && this.#host.hasBacklog;
    this.#lease!.request(message, this.#plan, this);
  }

  #onBreak(answer: Answer): void {
    const { failure, isStale } = answer;
    // The faults of a stream are not the file's.
    if (this.#lease!.isStream && failure!.code !== 'TIMEOUT') this.#streamTries = isStale ? this.#streamTries - 1 : 0;
    else if (!isStale) throw errorOf(answer, this.#host);
    this.#sendAgain();
  }

  #judge({ response, length, bytes, isHeld }: Answer): void {
    const lease = this.#lease!;
    const { verdict, content } = response!;
    if (this.#plan.narrowing?.range && content) content.crc32 = undefined;
    this.#host.streams?.noteSecondOpinion(this.#refusedOnStream, verdict);
    this.#refusedOnStream = undefined;
    const refusal = verdict && this.#judgeRefusal(response!, verdict);
    if (verdict && !refusal) return;
    if (!verdict) this.#hop.isProven = true;
    this.#finish();
    const held = isHeld || this.#plan.files ? lease : undefined;
    if (!held) lease.release();
    this.#listener.onReply({ response: response!, host: this.#host, refusal, length, bytes, draft: lease.draft, held });
  }

  /** Undefined if it has asked again. */
  #judgeRefusal(response: FileResponse, verdict: Verdict): BlockhaulError | undefined {
    let delayMs = 0;
    if (this.#lease!.isStream && needsSecondOpinion(verdict, this.#host)) {
      this.#refusedOnStream = verdict;
      this.#streamTries = 0;
    } else if (verdict.kind === 'redirect') {
      this.#mirror.follow(this.#hop, response);
      delayMs = redirectDelay(verdict);
    } else {
      const { error } = slowDownFor(this.#context, this.#host, verdict);
      if (!this.#mirror.renewIfExpired(this.#hop, verdict)) return error;
    }
    this.#sendAgain(delayMs);
    return undefined;
  }

  #sendAgain(delayMs = 0): void {
    this.#releaseLease();
    if (delayMs > 0) this.#after(this.stop.sleep(delayMs), () => this.#send());
    else this.#send();
  }

  #after<T>(wait: Promise<T>, next: (value: T) => void): void {
    wait.then((value) => this.#isOver || next(value)).catch((error: unknown) => this.#fail(error));
  }

  #releaseLease(): void {
    const lease = this.#lease;
    this.#lease = undefined;
    clearTimeout(this.#timer);
    release(this.#context, { draft: lease?.draft, held: lease });
  }

  #finish(): void {
    this.#isOver = true;
    this.stop.remove(this);
    if (this.#timer) clearTimeout(this.#timer);
  }

  #fail(error: unknown): void {
    if (this.#isOver) return;
    this.#finish();
    this.#releaseLease();
    this.#listener.onError(this.stop.reason ?? error);
  }
}

/** Rejects if no response comes. */
export function request(context: Requester, mirror: Mirror, plan: RequestPlan, stop: Stop): Promise<Reply> {
  return new Promise((onReply, onError) => new Request(context, mirror, plan, stop, { onReply, onError }).start());
}
