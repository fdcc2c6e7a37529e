import { BlockhaulError } from '../../common/errors.js';
import type { Fetcher } from '../context.js';
import { retryAfter } from '../hosts/retry.js';
import { Restart } from '../restart.js';
import type { Endpoint } from '../source.js';
import { Mirror } from './mirror.js';

/** Why a source that works cannot share the file with the others. */
type Misfit = 'different' | 'no-ranges';

/** All the URLs of one file. It decides what follows a failure: a retry, going on without the source, or the end. */
export class MirrorSet {
  readonly all: Mirror[];
  readonly #context: Fetcher;
  #warnedOf: Set<Mirror> | undefined;
  #setAside: Map<Mirror, Misfit> | undefined;
  /** Why the sources that worked were dropped. It is the real news if the rest fail too. */
  #mismatch: BlockhaulError | undefined;
  #askingUser: Promise<void> | undefined;
  /** Mirrors that are left out for now, to find out whether they are at fault. */
  benched: ReadonlySet<Mirror> | undefined;

  constructor(own: Mirror, others: readonly Endpoint[], context: Fetcher) {
    this.#context = context;
    this.all = [own, ...others.map((endpoint, index) => new Mirror(index + 2, endpoint, context))];
  }

  get live(): Mirror[] {
    return this.all.filter((mirror) => !mirror.isDropped && !this.benched?.has(mirror));
  }

  get isAskingUser(): boolean {
    return this.#askingUser !== undefined;
  }

  hasOthersThan(mirror: Mirror): boolean {
    return this.all.length > 1 && this.live.some((other) => other !== mirror);
  }

  drop(mirror: Mirror, why: string): void {
    if (mirror.isDropped) return;
    mirror.isDropped = true;
    this.#context.warn(`Dropped the mirror ${mirror.label}: ${why}.`);
  }

  /** Drops a source that may yet supply the whole file by itself. Throws if it is the last and no other can. */
  setAside(mirror: Mirror, misfit: Misfit, why: string): void {
    if (mirror.isDropped) return;
    if (!this.hasOthersThan(mirror)) {
      if (this.#mayStandIn(misfit)) throw new Restart('lead-lost');
      throw mirror.explain(new BlockhaulError('SOURCE_CHANGED', `${why}, and no other source is left`));
    }
    (this.#setAside ??= new Map()).set(mirror, misfit);
    this.drop(mirror, why);
  }

  /** The file has changed, so the sources that had another one may have been ahead. */
  recallDifferent(): void {
    this.#recall((misfit) => misfit === 'different');
  }

  /** What to throw when the file that these sources supplied fails its checksum: another may have it right. */
  blame(suppliers: readonly Mirror[], mismatch: BlockhaulError): Error {
    this.#recall(() => true);
    if (this.live.every((mirror) => suppliers.includes(mirror) || mirror.budget.failures > 1)) return mismatch;
    this.#mismatch = mismatch;
    for (const mirror of suppliers) this.drop(mirror, 'its file fails the checksum');
    return new Restart('lead-lost');
  }

  /**
   * Books a failed attempt, whose error is a clause about the source. Throws if nothing is left to try,
   * or a Restart if a source that was set aside is. It returns a promise only while the user's callback decides that.
   * `atOnce` skips the back-off, for an attempt that brought bytes before it broke.
   */
  failed(mirror: Mirror, error: BlockhaulError, beganAt: number, atOnce = false): Promise<void> | void {
    const context = this.#context;
    const { onRetriesSpent } = context.options;
    const retry = retryAfter(mirror, error, beganAt, {
      settings: context.settings,
      hasOthers: this.hasOthersThan(mirror),
      isInBatch: context.isInBatch,
      onOutage: onRetriesSpent ? undefined : (message) => context.warn(message),
    });
    if (retry) {
      if (!atOnce) {
        mirror.retryAt.push(performance.now() + retry.delayMs);
        this.#warnOnce(mirror, error);
      }
      return this.#announceRetry(mirror, error, retry.attempt, atOnce ? 0 : retry.delayMs);
    }
    if (mirror.isDropped || this.hasOthersThan(mirror)) return this.drop(mirror, error.message);
    if (!this.benched && this.#recall((misfit) => this.#mayStandIn(misfit))) {
      this.drop(mirror, error.message);
      throw new Restart('lead-lost');
    }

    if (this.#mismatch) throw this.#mismatch;
    const final = mirror.explain(error);
    if (!error.retryable || !onRetriesSpent) throw final;
    return (this.#askingUser ??= context.stop.race(onRetriesSpent(final)).then((goesOn) => {
      if (!goesOn) throw final;
      this.#askingUser = undefined;
      mirror.budget.reset();
    }));
  }

  /** Without a checksum, nothing could show that a different file is the right one. */
  #mayStandIn(misfit: Misfit): boolean {
    return misfit === 'no-ranges' || this.#context.checksum !== undefined;
  }

  #recall(test: (misfit: Misfit) => boolean): boolean {
    const recalled = [...(this.#setAside ?? [])].filter(([, misfit]) => test(misfit));
    for (const [mirror] of recalled) {
      this.#setAside!.delete(mirror);
      mirror.isDropped = false;
      mirror.version = undefined;
    }
    return recalled.length > 0;
  }

  #announceRetry(mirror: Mirror, { code, message, status }: BlockhaulError, attempt: number, backOffMs: number): void {
    const delayMs = Math.ceil(Math.max(backOffMs, mirror.host.pausedMs));
    const error = new BlockhaulError(code, `${mirror.label}: ${message}`, { retryable: true, status });
    this.#context.trace?.decision('retry', { attempt, delayMs, error: error.message });
    this.#context.emit('retry', { attempt, delayMs, error });
  }

  #warnOnce(mirror: Mirror, error: BlockhaulError): void {
    if (this.#warnedOf?.has(mirror) || !this.hasOthersThan(mirror)) return;
    (this.#warnedOf ??= new Set()).add(mirror);
    this.#context.warn(`The mirror ${mirror.label} is failing: ${error.message}. The others take over its share.`);
  }
}
