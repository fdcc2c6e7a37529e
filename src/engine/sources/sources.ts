import { BlockhaulError } from '../../common/errors.js';
import type { Address } from '../../http/address.js';
import type { Context } from '../context.js';
import { Restart } from '../restart.js';
import { Source } from './source.js';

/** All the URLs of one file. It decides what follows a failure: a retry, going on without the source, or the end. */
export class Sources {
  readonly all: Source[];
  readonly #context: Context;
  #warnedOf: Set<Source> | undefined;
  #askingUser: Promise<void> | undefined;
  /** Sources that are left out for now, to find out whether they are at fault. */
  benched: ReadonlySet<Source> | undefined;

  constructor(addresses: readonly Address[], context: Context) {
    this.#context = context;
    this.all = addresses.map((address, index) => new Source(index + 1, address, context));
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

  /** Drops a source that serves the wrong thing, or throws if it is the last. */
  reject(source: Source, why: string): void {
    if (!this.hasOthersThan(source)) throw source.explain(new BlockhaulError('SOURCE_CHANGED', why));
    this.drop(source, why);
  }

  /** What to throw when the whole file came from one source and failed its checksum: another source may have it right. */
  blame(source: Source, mismatch: BlockhaulError): Error {
    if (!this.hasOthersThan(source)) return mismatch;
    this.drop(source, 'its file fails the checksum');
    return new Restart('lead-lost');
  }

  /**
   * Books a failed attempt, whose error is a clause about the source. Throws if nothing is left to try,
   * and returns a promise only while the user's callback decides that.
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

    const final = source.explain(error);
    const { onRetriesSpent } = context.options;
    if (!error.retryable || !onRetriesSpent) throw final;
    return (this.#askingUser ??= context.stop.race(onRetriesSpent(final)).then((goesOn) => {
      if (!goesOn) throw final;
      this.#askingUser = undefined;
      source.budget.reset();
    }));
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
