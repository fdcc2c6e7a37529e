import { removeFrom } from '../common/arrays.js';
import type { BlockhaulError } from '../common/errors.js';

/** Like an AbortSignal, which costs too much to make and listen to for each of a million small files. */
export class Stop {
  reason: BlockhaulError | undefined;
  readonly #listeners: ((reason: BlockhaulError) => void)[] = [];
  #signal: AbortSignal | undefined;

  get signal(): AbortSignal {
    if (!this.#signal) {
      const controller = new AbortController();
      this.#signal = controller.signal;
      this.listen((reason) => controller.abort(reason));
    }
    return this.#signal;
  }

  trigger(reason: BlockhaulError): void {
    if (this.reason) return;
    this.reason = reason;
    for (const listener of this.#listeners.splice(0)) listener(reason);
  }

  check(): void {
    if (this.reason) throw this.reason;
  }

  /** Calls at once if stopped already. Returns the way to stop listening. */
  listen(listener: (reason: BlockhaulError) => void): () => void {
    if (this.reason) listener(this.reason);
    else this.#listeners.push(listener);
    return () => removeFrom(this.#listeners, listener);
  }

  race<T>(work: T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const unlisten = this.listen(reject);
      void Promise.resolve(work).then(resolve, reject).then(unlisten);
    });
  }

  async sleep(ms: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await this.race(new Promise((resolve) => (timer = setTimeout(resolve, ms)))).finally(() => clearTimeout(timer));
  }
}
