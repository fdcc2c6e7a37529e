import { Planner } from '../plan/planner.js';
import type { Lane, Span } from '../plan/span.js';
import type { SpanOutcome } from './actors/outcomes.js';
import { Attempt, type Sequel } from './attempt.js';
import type { Context } from './context.js';
import { PRIORITY, type Host, type Lease } from './hosts/host.js';
import { Reporter } from './reporter.js';
import { Restart } from './restart.js';
import { Conduct } from './sources/conduct.js';
import type { Opening } from './sources/probe.js';
import type { Source } from './sources/source.js';
import type { Sources } from './sources/sources.js';
import type { Workspace } from './workspace.js';

const TICK_MS = 25;
const FIRST_STANDSTILL_MS = 4_000;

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
  readonly #context: Context;
  readonly #sources: Sources;
  readonly #opening: Opening;
  readonly #workspace: Workspace;
  readonly #mayAskForRange: boolean;
  readonly #planner: Planner;
  readonly #reporter: Reporter;
  readonly #attempts = new Map<Span, Attempt>();
  readonly #conducts: Map<Source, Conduct>;
  /** Sources with a place in their host's connection queue. Each has at most one. */
  readonly #queued = new Set<Source>();
  #round: Round | undefined;
  #lastArrivalAt = 0;
  #standstillMs = FIRST_STANDSTILL_MS;

  constructor(context: Context, sources: Sources, opening: Opening, workspace: Workspace, mayAskForRange: boolean) {
    this.#context = context;
    this.#sources = sources;
    this.#opening = opening;
    this.#workspace = workspace;
    this.#mayAskForRange = mayAskForRange;
    this.#conducts = new Map(sources.all.map((source) => [source, new Conduct(context, source)]));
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
    this.#handle(() => this.#receiveHeld());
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
        if (this.#context.isPaused || attempt.source.isDropped) void attempt.link.close();
      }
      this.#shedSurplus();
      this.#endStandstill(now);
      this.#workspace.advanced(this.prefix, now);
      this.#reporter.report(now);
    });
  }

  /** When every connection is silent, none is free to replace another, and the time-out may be far off. */
  #endStandstill(now: number): void {
    if (now - this.#lastArrivalAt < this.#standstillMs || this.#workspace.isOneStream) return;
    const silent = [...this.#attempts.values()].filter(
      ({ span }) => now - span.beganAt > this.#standstillMs + 4 * span.lane.latencyMs,
    );
    if (silent.length === 0) return;
    // Patience grows past the time-out, which then ends a transfer whose server stays silent.
    this.#standstillMs *= 2;
    this.#context.trace?.decision('replace silent connections', { count: silent.length });
    for (const { link } of silent) void link.close();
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
    for (const { link } of this.#attempts.values()) void link.close();
  }

  /** When a host's limit has fallen, the newest spans make way without waiting for their end. */
  #shedSurplus(): void {
    const counts = new Map<Host, number>();
    for (const { span, lease } of this.#attempts.values()) {
      const count = (counts.get(lease.host) ?? 0) + 1;
      counts.set(lease.host, count);
      if (count > lease.host.limit) this.#planner.cutShort(span);
    }
  }

  #receiveHeld(): void {
    const { source, content, held } = this.#opening;
    if (!held) return;
    this.#opening.held = undefined;
    const { map } = this.#workspace;
    const { horizon, mostBlocks } = this.#workspace.bounds(1);
    const blocks = Math.min(Math.ceil((content.end ?? map.layout.size) / map.layout.blockSize), horizon, mostBlocks);
    this.#start(this.#planner.begin(this.#laneOf(source, held), blocks, performance.now()), source, held, true);
  }

  #askForConnections(): void {
    const speed = (source: Source): number => this.#planner.rateOf(source.id) ?? 0;
    for (const source of this.#sources.live.sort((a, b) => speed(b) - speed(a))) {
      if (this.#queued.has(source) || !this.#mayStart(source)) continue;
      this.#queued.add(source);
      const { hop, host } = source;
      void host.acquire(hop.route, PRIORITY.span).then((lease) => {
        this.#queued.delete(source);
        // The tick asks again; asking at once for work that is not there would never let the loop turn.
        if (hop !== source.hop || !this.#mayStart(source) || !this.#assign(source, lease)) lease.release();
      });
    }
  }

  #mayStart(source: Source): boolean {
    const isHalted = !this.#round || this.#round.ending || this.#context.isPaused || this.#sources.isAskingUser;
    if (isHalted || !source.identity || source.isDropped || this.#workspace.map.isComplete) return false;
    const now = performance.now();
    source.rests = source.rests.filter((until) => until > now);
    const active = [...this.#attempts.values()].filter((attempt) => attempt.source === source);
    if (active.length === 0) return source.rests.length === 0;
    if (this.#workspace.isOneStream || (!source.hop.isProven && active.some(({ hop }) => hop === source.hop)))
      return false;
    const taken = active.length + source.rests.length;
    if (taken >= this.#conducts.get(source)!.mostConnections) return false;
    return source.rests.length === 0 || taken < source.host.limit;
  }

  #assign(source: Source, lease: Lease): boolean {
    const { connections } = this.#context.services.settings;
    const bounds = this.#workspace.bounds(connections * this.#sources.live.length);
    const servable = Math.floor(this.#conducts.get(source)!.cap.bytes / this.#workspace.map.layout.blockSize);
    bounds.mostBlocks = Math.min(bounds.mostBlocks, Math.max(1, servable));
    const decision = this.#planner.decide(this.#laneOf(source, lease), bounds, performance.now());
    if (decision.action === 'wait') return false;
    const { first, end } = decision.span;
    if (decision.action === 'replace') {
      const { link } = this.#attempts.get(decision.span)!;
      this.#context.trace?.decision('replace slow connection', { connection: link.id });
      void link.close();
      return false;
    }
    if (decision.stolenFrom) this.#context.trace?.decision('steal', { first, end });
    this.#handle(() => this.#start(decision.span, source, lease, false));
    return true;
  }

  #laneOf(source: Source, { keptConnection, host }: Lease): Lane {
    return { source: source.id, connection: keptConnection, latencyMs: host.latencyMs };
  }

  #start(span: Span, source: Source, lease: Lease, isHeld: boolean): void {
    const parts = { span, source, lease, conduct: this.#conducts.get(source)!, mayAskForRange: this.#mayAskForRange };
    const attempt = new Attempt(this.#context, this.#workspace, parts);
    this.#attempts.set(span, attempt);
    this.#reporter.blockStarted(span.first);
    attempt.run(isHeld).then(
      (outcome) => this.#finish(attempt, () => this.#follow(attempt, outcome)),
      (error: unknown) => this.#finish(attempt, () => this.#end({ error })),
    );
  }

  #finish(attempt: Attempt, conclude: () => void): void {
    const { span, link, lease } = attempt;
    this.#handle(() => {
      const now = performance.now();
      this.#attempts.delete(span);
      this.#observe(attempt, now);
      this.#planner.release(span, link.isReusable ? link.id : undefined, now);
      conclude();
      this.#workspace.advanced(this.prefix, now);
    });
    // Only now, so that this transfer's next span is in the queue before a new transfer can take the place.
    lease.release();
  }

  #observe(attempt: Attempt, now: number): void {
    const { span, lease } = attempt;
    const arrived = this.#planner.observe(span, now);
    lease.host.received(arrived, now);
    if (arrived === 0) return;
    this.#lastArrivalAt = now;
    attempt.noteProgress();
    this.#reporter.received(arrived);
    if (span.remaining > 0) this.#reporter.blockStarted(span.nextToRecord);
  }

  #follow(attempt: Attempt, outcome: SpanOutcome): void {
    const sequel: Sequel = attempt.sequel(outcome);
    const { source, span } = attempt;
    const sources = this.#sources;
    if (sequel.next === 'carry-on') return;
    if (sequel.next === 'end-of-file') return this.#end({});
    if (sequel.next === 'ask-again') {
      this.#context.trace?.decision('ask again', { why: sequel.why });
      if (sequel.afterMs) source.rests.push(performance.now() + sequel.afterMs);
    } else if (sequel.next === 'retry') {
      sources.failed(source, sequel.error, span.beganAt, sequel.atOnce)?.catch((error: unknown) => this.fail(error));
      if (source.isDropped && this.#workspace.isOneStream) throw new Restart('lead-lost');
    } else this.#goOnWithout(source, sequel.next, outcome.ending === 'overran');
  }

  /** Leaves the file to the other sources where they can finish it, and else starts it again. */
  #goOnWithout(source: Source, fault: 'changed' | 'no-ranges', hasSpoiltBlocks: boolean): void {
    const sources = this.#sources;
    const isLead = source === this.#opening.source;
    const hasOthers = sources.live.some((other) => other !== source && other.identity);
    if (!hasOthers || (isLead && fault === 'changed')) throw new Restart(fault);
    if (fault === 'changed') return sources.setAside(source, 'different', 'its file changed');
    sources.setAside(source, 'no-ranges', 'it does not serve ranges properly');
    if (hasSpoiltBlocks) throw new Restart('lead-lost');
  }
}
