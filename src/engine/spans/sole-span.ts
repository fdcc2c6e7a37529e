import { cancelled } from '../../common/errors.js';
import { isRateOfOneKnown, isWorthSharing, type LoneConnection } from '../../plan/growth.js';
import type { Bounds, Planner } from '../../plan/planner.js';
import { RateMeter } from '../../plan/rate-meter.js';
import { LOAD_WINDOW_MS } from '../../plan/threads.js';
import type { SpanAttempt } from './span-attempt.js';
import type { Context, Requester } from '../context.js';
import { tryAnotherConnection } from '../mirrors/samples.js';
import { Stop } from '../stop.js';
import type { Workspace } from './workspace.js';

type Sharer = Requester & Pick<Context, 'pool'>;

/** The first span, while it covers the whole file and nothing has shown that another connection would work. */
export class SoleSpan {
  readonly attempt: SpanAttempt;
  readonly #context: Sharer;
  readonly #workspace: Workspace;
  readonly #threadLoad: RateMeter;
  #trial: Stop | undefined;
  /** No other connection works, so this one cannot be replaced. */
  isIrreplaceable = false;
  /** Another connection has worked. */
  #hasSecondWorked = false;

  constructor(context: Sharer, workspace: Workspace, attempt: SpanAttempt) {
    this.#context = context;
    this.#workspace = workspace;
    this.attempt = attempt;
    this.#threadLoad = new RateMeter(LOAD_WINDOW_MS, performance.now(), this.#activeMs);
  }

  isWorthATrial(now: number): boolean {
    const { span, host, lease } = this.attempt;
    if (this.#trial) return false;
    // HTTP/2 is slow for a long body, and other files share its socket.
    if (lease.isStream) return true;
    // Files that wait are a better use for a connection.
    if (host.hasBacklog) return false;
    // A stream's window has room only for short spans.
    if (span.lane.prefersLongSpans && this.#workspace.store.kind === 'ring') return false;
    return isWorthSharing(span, now) && !this.#workspace.isFedEnough?.(now);
  }

  /** Whether the time has come to share it. Its rate by itself is worth a short wait. */
  isRipe(now: number): boolean {
    const { span, lease } = this.attempt;
    return this.#hasSecondWorked && (lease.isStream || isRateOfOneKnown(this.#measure(now), now - span.beganAt));
  }

  /** Tries a second connection. */
  async tryAnother(): Promise<void> {
    const { mirror, span } = this.attempt;
    const trial = (this.#trial = new Stop());
    try {
      const isServed = (await tryAnotherConnection(this.#context, mirror, span.endOffset, trial)) === 'served';
      this.isIrreplaceable = !isServed;
      this.#context.trace?.decision(isServed ? 'add connections' : 'keep one connection');
      this.#hasSecondWorked = isServed;
    } catch (error) {
      if (!trial.reason) throw error;
    }
  }

  /** Leaves the rest of the file to other connections, as far as the host is worth any. */
  share(planner: Planner, bounds: Bounds): void {
    const { span, host, lease } = this.attempt;
    if (lease.isStream) return planner.cutShort(span);
    const now = performance.now();
    if (this.#hasSecondWorked) host.noteRateOfOne(this.#measure(now), now);
    // With no place for another connection, the span stays whole until one comes and takes from its back.
    if (host.limit > 1 || !this.#hasSecondWorked) planner.share(span, bounds);
  }

  end(): void {
    this.#trial?.trigger(cancelled());
  }

  get #activeMs(): number {
    return this.#context.pool.activeMsAt(this.attempt.lease.worker.link);
  }

  #measure(now: number): LoneConnection {
    const { received, beganAt } = this.attempt.span;
    this.#threadLoad.record(now, this.#activeMs);
    const threads = this.#context.pool.threadsToCome;
    return { rate: received / (now - beganAt), threadLoad: this.#threadLoad.perMs, threads };
  }
}
