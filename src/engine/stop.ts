import { removeFrom } from '../common/arrays.js';
import type { BlockhaulError } from '../common/errors.js';

export interface StopListener {
  onStop(reason: BlockhaulError): void;
}

/** Like an AbortSignal, which costs too much to make and listen to for each of a million small files. */
export class Stop {
  reason: BlockhaulError | undefined;
  /** Most have one listener at a time. */
  #first: StopListener | undefined;
  #others: StopListener[] | undefined;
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
    const listeners = [this.#first, ...(this.#others ?? [])];
    this.#first = this.#others = undefined;
    for (const listener of listeners) listener?.onStop(reason);
  }

  check(): void {
    if (this.reason) throw this.reason;
  }

  /** Calls at once if stopped already. */
  add(listener: StopListener): void {
    if (this.reason) listener.onStop(this.reason);
    else if (this.#first) (this.#others ??= []).push(listener);
    else this.#first = listener;
  }

  remove(listener: StopListener): void {
    if (this.#first === listener) this.#first = undefined;
    else if (this.#others) removeFrom(this.#others, listener);
  }

  /** The same for a function. Returns the way to stop listening. */
  listen(onStop: (reason: BlockhaulError) => void): () => void {
    const listener = { onStop };
    this.add(listener);
    return () => this.remove(listener);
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
