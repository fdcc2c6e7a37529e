import { MessageChannel } from 'node:worker_threads';
import type { Piscina as PiscinaPool } from 'piscina';
import { fromFailure } from '../../common/errors.js';
import { noteFallback } from '../../common/fallbacks.js';
import { requireInstalled, workerFile } from '../../common/installed.js';
import { activeMsOf } from '../../common/runtime.js';
import { ActorGone, type Actor } from './actor.js';
import { wrap } from './comlink.js';
import type { Mailbox } from './serve-actor.js';

/** A Piscina pool whose tasks are actors, each reached through Comlink on a port of its own. */
export class Threads {
  readonly #piscina: PiscinaPool;
  readonly count: number;
  #actors = 0;

  constructor(entry: 'block-worker' | 'disk-worker', count: number) {
    this.count = count;
    const filename = workerFile(entry);
    const { Piscina } = requireInstalled<{ Piscina: typeof PiscinaPool }>('piscina');
    this.#piscina = new Piscina({
      filename,
      // With fewer to begin with, all actors would share the first thread.
      minThreads: count,
      maxThreads: count,
      concurrentTasksPerWorker: 100_000,
      // Waiting on an atomic between tasks would silence the sockets of the other actors.
      atomics: 'disabled',
      recordTiming: false,
      // The caller's flags, such as --input-type or a loader, are not meant for these threads.
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 3 },
    });
    // A crash reaches each of the thread's actors as the failure of its task, and Piscina starts a new thread.
    this.#piscina.on('error', () => {});
  }

  async ready(): Promise<void> {
    await Promise.all(Array.from({ length: this.count }, () => this.#piscina.run(undefined)));
  }

  /** The milliseconds that the threads have spent at work rather than waiting, in all. */
  get activeMs(): number {
    const times = this.#piscina.threads.map(activeMsOf);
    return times.reduce((sum, time) => sum + time, 0);
  }

  get actorsAThread(): number {
    return this.#actors / this.count;
  }

  spawn<T>(setup: unknown): Actor<T> {
    const { port1, port2 } = new MessageChannel();
    const mailbox = wrap<Mailbox>(port1);
    // Comlink never settles a call whose port has closed.
    const waiting = new Set<(error: Error) => void>();
    let isGone = false;
    this.#actors++;
    const onGone = (): void => {
      isGone = true;
      this.#actors--;
      port1.close();
      for (const reject of waiting) reject(new ActorGone());
    };
    const gone = this.#piscina.run({ port: port2, setup }, { transferList: [port2] as never }).then(onGone, onGone);
    return {
      local: undefined,
      call: (method, ...args) =>
        new Promise((resolve, reject) => {
          if (isGone) return reject(new ActorGone());
          waiting.add(reject);
          mailbox(method, args).then((reply) => {
            waiting.delete(reject);
            reply.fallbacks.forEach(noteFallback);
            if ('failure' in reply) reject(fromFailure(reply.failure));
            else resolve(reply.value as never);
          }, reject);
        }),
      close: () => {
        port1.close();
        return gone;
      },
    };
  }

  close(): Promise<void> {
    return this.#piscina.destroy();
  }
}
