import { mayAddConnection, StallWatch, surplusOf } from '../../plan/connections.js';
import { startsAsDraft } from '../../plan/growth.js';
import { Planner, type Bounds } from '../../plan/planner.js';
import type { Span } from '../../plan/span.js';
import type { SpanOutcome } from '../actors/orders.js';
import { SpanAttempt, type NextStep } from './span-attempt.js';
import type { DiskUser, Fetcher } from '../context.js';
import type { Attempt } from '../download/attempts.js';
import { laneOf, startFirstSpan, type FirstSpan } from './first-span.js';
import { PRIORITY } from '../hosts/connection-queue.js';
import type { Host } from '../hosts/host.js';
import type { Lease } from '../hosts/lease.js';
import type { FirstResponse } from '../mirrors/reply.js';
import type { MirrorSet } from '../mirrors/mirror-set.js';
import type { Mirror } from '../mirrors/mirror.js';
import { ResponsePolicy } from '../mirrors/response-policy.js';
import { Reporter } from './reporter.js';
import { Restart } from '../restart.js';
import { SoleSpan } from './sole-span.js';
import type { Workspace } from './workspace.js';

const TICK_MS = 25;

/** One call of `fetchMissing`. It settles only when no worker writes any more. */
interface Round {
  ending: { error?: unknown } | undefined;
  settle: () => void;
}

/**
 * The only owner of a file's block map. It reacts to three messages: a connection is free, an attempt has ended,
 * and a tick of the clock. The planner decides, and the block workers move the bytes.
 */
export class Coordinator {
  readonly #context: Fetcher & DiskUser;
  readonly #mirrors: MirrorSet;
  readonly #first: FirstResponse;
  readonly #workspace: Workspace;
  readonly #mayAskForRange: boolean;
  readonly #planner: Planner;
  readonly #reporter: Reporter;
  readonly #attempts = new Map<Span, SpanAttempt>();
  readonly #policies: Map<Mirror, ResponsePolicy>;
  /** Mirrors with a place in their host's connection queue. Each has at most one. */
  readonly #queued = new Set<Mirror>();
  #round: Round | undefined;
  readonly #stalls = new StallWatch();
  #firstSpan: FirstSpan | undefined;
  #sole: SoleSpan | undefined;

  constructor(context: Fetcher & DiskUser, { mirrors, first, mayAskForRange }: Attempt, workspace: Workspace) {
    this.#firstSpan = startFirstSpan(first, workspace);
    this.#context = context;
    this.#mirrors = mirrors;
    this.#first = first;
    this.#workspace = workspace;
    this.#mayAskForRange = mayAskForRange;
    this.#policies = new Map(mirrors.all.map((mirror) => [mirror, new ResponsePolicy(context, mirror)]));
    this.#planner = new Planner(workspace.map, (block) => {
      workspace.blockDone(block);
      this.#reporter.blockDone(block);
    });
    this.#reporter = new Reporter(context, this.#planner);
  }

  /** The length of the gapless beginning of the file. */
  get prefix(): number {
    return this.#planner.prefix;
  }

  /** Fetches until the map is complete, and returns the file's size. */
  async fetchMissing(): Promise<number> {
    const context = this.#context;
    const round: Round = { ending: undefined, settle: () => {} };
    const settled = new Promise<void>((resolve) => (round.settle = resolve));
    this.#round = round;
    context.state = 'fetching';
    context.onPauseChange = () => this.tick();
    const timer = setInterval(() => this.tick(), TICK_MS);
    this.#handle(() => this.#adoptFirstSpan());
    const unlisten = context.stop.listen((error) => queueMicrotask(() => this.fail(error)));
    await settled;
    clearInterval(timer);
    unlisten();
    this.#round = context.onPauseChange = undefined;
    this.#reporter.report(performance.now(), { force: true });
    if (round.ending?.error) throw round.ending.error;
    return this.prefix;
  }

  fail(error: unknown): void {
    this.#handle(() => this.#end({ error }));
  }

  tick(): void {
    this.#handle(() => {
      const now = performance.now();
      for (const attempt of this.#attempts.values()) {
        this.#observe(attempt, now);
        if (this.#context.isPaused || attempt.mirror.isDropped) attempt.lease.abort();
      }
      for (const { span } of surplusOf(this.#attempts.values())) this.#planner.cutShort(span);
      this.#replaceStalled(now);
      this.#grow(now);
      this.#workspace.advanced(this.#planner, now);
      this.#reporter.report(now);
    });
  }

  #replaceStalled(now: number): void {
    // A connection that cannot be replaced, or that waits for a stream's reader, is left to the timeout.
    const isWaiting =
      this.#sole && (this.#sole.isIrreplaceable || this.#sole.attempt.span.nextToRecord >= this.#bounds().horizon);
    if (isWaiting || this.#workspace.isOneStream) return this.#stalls.reset(now);
    const stalled = this.#stalls.stalled(this.#attempts.keys(), now);
    if (stalled.length > 0) this.#context.trace?.decision('replace silent connections', { count: stalled.length });
    for (const span of stalled) this.#attempts.get(span)!.lease.abort();
  }

  /** Tries a second connection where that would pay. The first stream is cut only once one has worked. */
  #grow(now: number): void {
    const sole = this.#sole;
    if (!sole) return;
    if (this.#mirrors.live.some((other) => other !== sole.attempt.mirror && other.version) || sole.isRipe(now))
      return this.#share();
    if (!sole.isWorthATrial(now)) return;
    this.#expectThreads();
    sole.tryAnother().then(
      () => this.tick(),
      (error: unknown) => this.fail(error),
    );
  }

  #share(): void {
    const sole = this.#sole!;
    this.#endSole();
    this.#observe(sole.attempt, performance.now());
    sole.share(this.#planner, this.#bounds());
  }

  #endSole(): void {
    this.#sole?.end();
    this.#sole = undefined;
    this.#workspace.isHashedByWorker = false;
  }

  /** Every message passes through here: it is handled, and then more work is asked for, or the round is over. */
  #handle(message: () => void): void {
    const round = this.#round;
    if (!round) return;
    try {
      message();
    } catch (error) {
      this.#end({ error });
    }
    if (this.#attempts.size === 0 && this.#workspace.map.isComplete) round.ending ??= {};
    if (!round.ending) this.#askForConnections();
    else if (this.#attempts.size === 0) round.settle();
  }

  #end(ending: { error?: unknown }): void {
    this.#round!.ending ??= ending;
    for (const { lease } of this.#attempts.values()) lease.abort();
  }

  #adoptFirstSpan(): void {
    const stream = this.#firstSpan;
    if (!stream) return this.#expectThreads();
    this.#firstSpan = undefined;
    const { span, lease, outcome, isHashed } = stream;
    const workspace = this.#workspace;
    this.#planner.spans.add(span);
    const attempt = this.#start(span, this.#first.mirror, this.#first.host, lease, outcome);
    if (span.end < workspace.map.count || !(startsAsDraft(span.endOffset) || workspace.isFedEnough))
      this.#expectThreads();
    if (span.end < workspace.map.count) return;
    workspace.isHashedByWorker = isHashed;
    if (!workspace.isOneStream) this.#sole = new SoleSpan(this.#context, workspace, attempt);
    this.#observe(attempt, performance.now());
    this.#grow(performance.now());
  }

  #expectThreads(): void {
    const { map, isOneStream } = this.#workspace;
    if (!isOneStream && !this.#context.stop.reason) this.#context.pool.expect(map.layout.size - this.#planner.bytes);
  }

  #bounds(): Bounds {
    return this.#workspace.bounds(this.#mirrors.live.reduce((lanes, { host }) => lanes + host.most, 0));
  }

  #askForConnections(): void {
    const speed = (mirror: Mirror): number => this.#planner.rateOf(mirror.id) ?? 0;
    for (const mirror of this.#mirrors.live.sort((a, b) => speed(b) - speed(a))) {
      if (this.#queued.has(mirror) || !this.#mayStart(mirror)) continue;
      this.#queued.add(mirror);
      const { hop, host } = mirror;
      void host.acquire(hop.endpoint.route, this.#context.priorityOf(PRIORITY.span)).then((lease) => {
        this.#queued.delete(mirror);
        // The tick asks again; asking at once for work that is not there would never let the loop turn.
        if (hop !== mirror.hop || !this.#mayStart(mirror) || !this.#assign(mirror, host, lease)) lease.release();
      });
    }
  }

  #mayStart(mirror: Mirror): boolean {
    const isHalted =
      !this.#round || this.#sole || this.#round.ending || this.#context.isPaused || this.#mirrors.isAskingUser;
    // It may have been benched while it waited for a connection.
    const isLeftOut = mirror.isDropped || this.#mirrors.benched?.has(mirror);
    if (isHalted || !mirror.version || isLeftOut || this.#workspace.map.isComplete) return false;
    const now = performance.now();
    mirror.retryAt = mirror.retryAt.filter((until) => until > now);
    const active = [...this.#attempts.values()].filter((attempt) => attempt.mirror === mirror);
    const isAlone =
      this.#workspace.isOneStream || (!mirror.hop.isProven && active.some(({ hop }) => hop === mirror.hop));
    return mayAddConnection({
      active: active.length,
      backingOff: mirror.retryAt.length,
      mirrorLimit: isAlone ? 1 : this.#policies.get(mirror)!.mostConnections,
      hostLimit: mirror.host.limit,
    });
  }

  #assign(mirror: Mirror, host: Host, lease: Lease): boolean {
    const bounds = this.#bounds();
    const servable = Math.floor(this.#policies.get(mirror)!.cap.bytes / this.#workspace.map.layout.blockSize);
    bounds.mostBlocks = Math.min(bounds.mostBlocks, Math.max(1, servable));
    const decision = this.#planner.decide(laneOf(mirror, host, lease), bounds, performance.now());
    if (decision.action === 'wait') return false;
    const { first, end } = decision.span;
    if (decision.action === 'replace') {
      const slow = this.#attempts.get(decision.span)!.lease;
      this.#context.trace?.decision('replace slow connection', { connection: slow.worker.id });
      slow.abort();
      return false;
    }
    if (decision.stolenFrom) this.#context.trace?.decision('steal', { first, end });
    this.#handle(() => this.#start(decision.span, mirror, host, lease));
    return true;
  }

  #start(span: Span, mirror: Mirror, host: Host, lease: Lease, running?: Promise<SpanOutcome>): SpanAttempt {
    const parts = {
      span,
      mirror,
      host,
      lease,
      policy: this.#policies.get(mirror)!,
      mayAskForRange: this.#mayAskForRange,
    };
    const attempt = new SpanAttempt(this.#context, this.#workspace, parts);
    this.#attempts.set(span, attempt);
    this.#reporter.blockStarted(span.first);
    attempt.run(running).then(
      (outcome) => this.#finish(attempt, () => this.#follow(attempt, outcome)),
      (error: unknown) => this.#finish(attempt, () => this.#end({ error })),
    );
    return attempt;
  }

  #finish(attempt: SpanAttempt, conclude: () => void): void {
    const { span, lease } = attempt;
    this.#handle(() => {
      const now = performance.now();
      this.#attempts.delete(span);
      this.#endSole();
      this.#observe(attempt, now);
      this.#planner.release(span, lease.isReusable ? lease.worker.id : undefined, now);
      conclude();
      this.#workspace.advanced(this.#planner, now);
    });
    // Only now, so that this transfer's next span is in the queue before a new transfer can take the place.
    lease.release();
  }

  #observe(attempt: SpanAttempt, now: number): void {
    const { span, host } = attempt;
    const arrived = this.#planner.observe(span, now);
    if (span.received === 0) host.awaitsFirstByte(span.beganAt, now);
    host.received(arrived, now);
    if (arrived === 0) return;
    this.#stalls.reset(now);
    attempt.noteProgress();
    this.#reporter.received(arrived);
    if (span.remaining > 0) this.#reporter.blockStarted(span.nextToRecord);
  }

  #follow(attempt: SpanAttempt, outcome: SpanOutcome): void {
    if (outcome.digest) this.#workspace.digest = outcome.digest;
    const nextStep: NextStep = attempt.nextStep(outcome);
    const { mirror, span } = attempt;
    const mirrors = this.#mirrors;
    if (nextStep.next === 'carry-on') return;
    if (nextStep.next === 'end-of-file') return this.#end({});
    if (nextStep.next === 'ask-again') {
      this.#context.trace?.decision('ask again', { why: nextStep.why });
      if (nextStep.afterMs) mirror.retryAt.push(performance.now() + nextStep.afterMs);
    } else if (nextStep.next === 'retry') {
      mirrors
        .failed(mirror, nextStep.error, span.beganAt, nextStep.atOnce)
        ?.catch((error: unknown) => this.fail(error));
      if (mirror.isDropped && this.#workspace.isOneStream) throw new Restart('lead-lost');
    } else this.#goOnWithout(mirror, nextStep.next, outcome.ending === 'overran');
  }

  /** Leaves the file to the other sources where they can finish it, and else starts it again. */
  #goOnWithout(mirror: Mirror, fault: 'changed' | 'no-ranges', hasSpoiltBlocks: boolean): void {
    const mirrors = this.#mirrors;
    const isLead = mirror === this.#first.mirror;
    const hasOthers = mirrors.live.some((other) => other !== mirror && other.version);
    if (!hasOthers || (isLead && fault === 'changed')) throw new Restart(fault);
    if (fault === 'changed') return mirrors.setAside(mirror, 'different', 'its file changed');
    mirrors.setAside(mirror, 'no-ranges', 'it does not serve ranges properly');
    if (hasSpoiltBlocks) throw new Restart('lead-lost');
  }
}
