import { setTimeout as sleep } from 'node:timers/promises';
import type { Processor, Worker, WorkerOptions } from 'bullmq';
import { isRefusal } from './redis-connection.js';

type WorkerClass = new (name: string, processor: Processor, options: WorkerOptions) => Worker;

const FIRST_MS = 250;
const LONGEST_MS = 2000;

/** Pauses that double, and end at once when the worker stops. */
export class Backoff {
  readonly #stopping: AbortSignal;
  #ms = FIRST_MS;

  constructor(stopping: AbortSignal) {
    this.#stopping = stopping;
  }

  async wait(): Promise<void> {
    const ms = this.#ms * (0.75 + Math.random() / 2);
    this.#ms = Math.min(2 * this.#ms, LONGEST_MS);
    await sleep(ms, undefined, { signal: this.#stopping }).catch(() => {});
  }

  reset(): void {
    this.#ms = FIRST_MS;
  }
}

/**
 * BullMQ pauses only for a lost connection. When Redis refuses a command, it asks for the next job again at once,
 * and takes a refused completion for a failure of the job. This worker waits, and repeats the command.
 */
export function reconnectingWorker(Base: WorkerClass, stopping: AbortSignal): WorkerClass {
  return class extends Base {
    protected override moveToActive(...values: Parameters<Worker['moveToActive']>): ReturnType<Worker['moveToActive']> {
      return this.#persist(() => super.moveToActive(...values));
    }

    protected override handleCompleted(
      ...values: Parameters<Worker['handleCompleted']>
    ): ReturnType<Worker['handleCompleted']> {
      return this.#persist(() => super.handleCompleted(...values));
    }

    protected override handleFailed(...values: Parameters<Worker['handleFailed']>): ReturnType<Worker['handleFailed']> {
      return this.#persist(() => super.handleFailed(...values));
    }

    /** It has no length after an error of the blocking connection. */
    override async delay(...[ms, abort]: Parameters<Worker['delay']>): Promise<void> {
      await (ms === undefined ? new Backoff(stopping).wait() : super.delay(ms, abort));
    }

    async #persist<T>(command: () => Promise<T>): Promise<T> {
      for (let backoff: Backoff | undefined; ;) {
        try {
          return await command();
        } catch (error) {
          if (!isRefusal(error) || stopping.aborted) throw error;
          this.emit('error', error as Error);
          await (backoff ??= new Backoff(stopping)).wait();
        }
      }
    }
  };
}
