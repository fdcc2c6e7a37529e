import { MessageChannel, type MessagePort } from 'node:worker_threads';
import type { Piscina as PiscinaPool } from 'piscina';
import { fromFailure } from '../../common/errors.js';
import { noteFallback } from '../../common/fallbacks.js';
import { loadPiscina, workerFile } from '../../common/installed.js';
import { activeMsOf } from '../../common/runtime.js';
import { ActorGone, type Actor } from './actor.js';
import { wrap } from './comlink.js';
import type { Mailbox } from './serve-actor.js';

/** A Piscina pool whose tasks are actors, each reached on a port of its own. */
export class Threads {
  readonly #piscina: PiscinaPool;
  readonly count: number;

  constructor(entry: 'block-worker' | 'disk-worker', count: number) {
    this.count = count;
    const filename = workerFile(entry);
    const { Piscina } = loadPiscina();
    this.#piscina = new Piscina({
      filename,
      // With fewer to begin with, all actors would share the first thread.
      minThreads: count,
      maxThreads: count,
      // A thread's block workers are one task, and each disk worker is another.
      concurrentTasksPerWorker: entry === 'block-worker' ? 1 : 100_000,
      // Waiting on an atomic between tasks would silence the sockets of the other actors.
      atomics: 'disabled',
      recordTiming: false,
      // The caller's flags, such as --input-type or a loader, are not meant for these threads.
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: entry === 'block-worker' ? 12 : 3 },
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

  /** Runs a task that serves a port until the other end closes it. `ended` also settles if its thread dies. */
  serve(setup?: unknown): { port: MessagePort; ended: Promise<unknown> } {
    const { port1: port, port2 } = new MessageChannel();
    const ended = this.#piscina.run({ port: port2, setup }, { transferList: [port2] as never });
    return { port, ended: ended.catch(() => {}).finally(() => port.close()) };
  }

  /** An actor that is called through Comlink. */
  spawn<T>(setup: unknown): Actor<T> {
    const { port, ended } = this.serve(setup);
    const mailbox = wrap<Mailbox>(port);
    // Comlink never settles a call whose port has closed.
    const waiting = new Set<(error: Error) => void>();
    let isGone = false;
    const onGone = (): void => {
      isGone = true;
      for (const reject of waiting) reject(new ActorGone());
    };
    const gone = ended.then(onGone);
    return {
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
        port.close();
        return gone;
      },
    };
  }

  close(): Promise<void> {
    return this.#piscina.destroy();
  }
}
