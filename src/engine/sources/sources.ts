import { BlockhaulError } from '../../common/errors.js';
import type { Address } from '../../http/address.js';
import type { Context } from '../context.js';
import { Restart } from '../restart.js';
import { Source } from './source.js';

/** Why a source that works cannot share the file with the others. */
type Misfit = 'different' | 'no-ranges';

/** All the URLs of one file. It decides what follows a failure: a retry, going on without the source, or the end. */
export class Sources {
  readonly all: Source[];
  readonly #context: Context;
  #warnedOf: Set<Source> | undefined;
  #setAside: Map<Source, Misfit> | undefined;
  /** Why the sources that worked were dropped. It is the real news if the rest fail too. */
  #mismatch: BlockhaulError | undefined;
  #askingUser: Promise<void> | undefined;
  /** Sources that are left out for now, to find out whether they are at fault. */
  benched: ReadonlySet<Source> | undefined;

  constructor(addresses: readonly Address[], context: Context) {
    this.#context = context;
    this.all = addresses.map((address, index) => new Source(index + 1, address, addresses[0]!.url, context));
  }

  get live(): Source[] {
    return this.all.filter((source) => !source.isDropped && !this.benched?.has(source));
  }

  get isAskingUser(): boolean {
    return this.#askingUser !== undefined;
  }

  hasOthersThan(source: Source): boolean {
    return this.live.some((other) => other !== source);
  }

  drop(source: Source, why: string): void {
    if (source.isDropped) return;
    source.isDropped = true;
    this.#context.warn(`Dropped the mirror ${source.label}: ${why}.`);
  }

  /** Drops a source that may yet supply the whole file by itself. Throws if it is the last and no other can. */
  setAside(source: Source, misfit: Misfit, why: string): void {
    if (source.isDropped) return;
    if (!this.hasOthersThan(source)) {
      if (this.#mayStandIn(misfit)) throw new Restart('lead-lost');
      throw source.explain(new BlockhaulError('SOURCE_CHANGED', `${why}, and no other source is left`));
    }
    (this.#setAside ??= new Map()).set(source, misfit);
    this.drop(source, why);
  }

  /** The file has changed, so the sources that had another one may have been ahead. */
  recallDifferent(): void {
    this.#recall((misfit) => misfit === 'different');
  }

  /** What to throw when the file that these sources supplied fails its checksum: another may have it right. */
  blame(suppliers: readonly Source[], mismatch: BlockhaulError): Error {
    this.#recall(() => true);
    if (this.live.every((source) => suppliers.includes(source) || source.budget.failures > 1)) return mismatch;
    this.#mismatch = mismatch;
    for (const source of suppliers) this.drop(source, 'its file fails the checksum');
    return new Restart('lead-lost');
  }

  /**
   * Books a failed attempt, whose error is a clause about the source. Throws if nothing is left to try,
   * or a Restart if a source that was set aside is. It returns a promise only while the user's callback decides that.
   * `atOnce` skips the back-off, for an attempt that brought bytes before it broke.
   */
  failed(source: Source, error: BlockhaulError, beganAt: number, atOnce = false): Promise<void> | void {
    const context = this.#context;
    const now = performance.now();
    const retry = error.retryable ? source.budget.fail(beganAt, now) : undefined;
    if (retry) {
      if (!atOnce) {
        source.rests.push(now + retry.delayMs);
        this.#warnOnce(source, error);
      }
      return this.#announceRetry(source, error, retry.attempt, atOnce ? 0 : retry.delayMs);
    }
    if (source.isDropped || this.hasOthersThan(source)) return this.drop(source, error.message);
    if (!this.benched && this.#recall((misfit) => this.#mayStandIn(misfit))) {
      this.drop(source, error.message);
      throw new Restart('lead-lost');
    }

    if (this.#mismatch) throw this.#mismatch;
    const final = source.explain(error);
    const { onRetriesSpent } = context.options;
    if (!error.retryable || !onRetriesSpent) throw final;
    return (this.#askingUser ??= context.stop.race(onRetriesSpent(final)).then((goesOn) => {
      if (!goesOn) throw final;
      this.#askingUser = undefined;
      source.budget.reset();
    }));
  }

  /** Without a checksum, nothing could show that a different file is the right one. */
  #mayStandIn(misfit: Misfit): boolean {
    return misfit === 'no-ranges' || this.#context.options.checksum !== undefined;
  }

  #recall(test: (misfit: Misfit) => boolean): boolean {
    const recalled = [...(this.#setAside ?? [])].filter(([, misfit]) => test(misfit));
    for (const [source] of recalled) {
      this.#setAside!.delete(source);
      source.isDropped = false;
      source.identity = undefined;
    }
    return recalled.length > 0;
  }

  #announceRetry(source: Source, { code, message, status }: BlockhaulError, attempt: number, backOffMs: number): void {
    const delayMs = Math.ceil(Math.max(backOffMs, source.host.pausedMs));
    const error = new BlockhaulError(code, `${source.label}: ${message}`, { retryable: true, status });
    this.#context.trace?.decision('retry', { attempt, delayMs, error: error.message });
    this.#context.emit('retry', { attempt, delayMs, error });
  }

  #warnOnce(source: Source, error: BlockhaulError): void {
    if (this.#warnedOf?.has(source) || !this.hasOthersThan(source)) return;
    (this.#warnedOf ??= new Set()).add(source);
    this.#context.warn(`The mirror ${source.label} is failing: ${error.message}. The others take over its share.`);
  }
}
