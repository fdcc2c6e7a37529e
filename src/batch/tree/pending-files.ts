import { activeMsOf } from '../../common/runtime.js';

const LIMITS = { least: 256, most: 2_048 };
/** Shares of time in which this thread is at work. */
const [BUSY, IDLE] = [0.85, 0.65];

const usageNow = (): { activeMs: number; at: number } => ({
  activeMs: activeMsOf({ performance }),
  at: performance.now(),
});

/**
 * The files of a listing that have begun and not ended. Many hide a long round trip. Once this thread is the
 * bottleneck they only outlive the young generation, which costs a quarter more CPU, so the limit falls.
 */
export class PendingFiles {
  #count = 0;
  #limit = LIMITS.most;
  #usage = usageNow();
  #waiting: { count: number; resolve: () => void } | undefined;

  get isFull(): boolean {
    return this.#count >= this.#limit;
  }

  add(): void {
    this.#count++;
  }

  remove(): void {
    if (--this.#count === this.#waiting?.count) this.#waiting.resolve();
  }

  /** Waits until a run of files can be added, which is quicker than one by one. */
  async room(): Promise<void> {
    await this.#until(this.#limit >> 1);
    const now = usageNow();
    const utilization = (now.activeMs - this.#usage.activeMs) / (now.at - this.#usage.at);
    this.#usage = now;
    if (utilization > BUSY) this.#limit = Math.max(LIMITS.least, this.#limit >> 1);
    else if (utilization < IDLE) this.#limit = Math.min(LIMITS.most, this.#limit << 1);
  }

  ended(): Promise<void> {
    return this.#until(0);
  }

  async #until(count: number): Promise<void> {
    if (this.#count > count) await new Promise<void>((resolve) => (this.#waiting = { count, resolve }));
  }
}
