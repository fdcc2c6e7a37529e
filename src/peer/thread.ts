import { MessageChannel, type MessagePort, Worker, type WorkerOptions } from 'node:worker_threads';
import { type Endpoint, expose, type Remote, wrap } from 'comlink';
import { BlockhaulError, messageOf } from '../common/errors.js';
import { whyUnavailable, workerFile } from '../common/installed.js';
import type { Application, ThreadApi } from './thread-api.js';

export interface ThreadPorts {
  api: MessagePort;
  host: MessagePort;
}

export function asEndpoint(port: MessagePort): Endpoint {
  return port as unknown as Endpoint;
}

/** The build puts the thread's code into the library, so that it goes wherever a bundler takes that. */
declare const PEER_WORKER_CODE: string | undefined;

function startWorker(options: WorkerOptions): Worker {
  try {
    try {
      return new Worker(workerFile('peer'), options);
    } catch (error) {
      if (typeof PEER_WORKER_CODE === 'undefined') throw error;
      return new Worker(PEER_WORKER_CODE, { ...options, eval: true });
    }
  } catch (cause) {
    const why = whyUnavailable(cause, '--allow-worker');
    throw new BlockhaulError('INTERNAL', `Listening and sending need a thread, and none can start: ${why}.`, { cause });
  }
}

/** The thread that holds a listener's or a sender's sockets, so that file bytes never cross the caller's. */
export class Thread {
  /** Resolves when it has ended, with the cause unless `stop` was that. */
  readonly ended: Promise<BlockhaulError | undefined>;
  readonly #worker: Worker;
  readonly #api: Remote<ThreadApi>;
  readonly #pending = new Set<(error: BlockhaulError) => void>();
  #isStopping = false;
  #end: BlockhaulError | undefined;

  constructor(host?: Application) {
    const [api, back] = [new MessageChannel(), new MessageChannel()];
    const workerData: ThreadPorts = { api: api.port2, host: back.port2 };
    // Flags such as --input-type, if inherited, would keep the thread from starting.
    this.#worker = startWorker({ workerData, transferList: [api.port2, back.port2], execArgv: [] });
    this.#api = wrap<ThreadApi>(asEndpoint(api.port1));
    if (host) expose(host, asEndpoint(back.port1));
    let cause: unknown = 'it was stopped';
    this.#worker.on('error', (error) => (cause = error));
    this.ended = new Promise((resolve) => {
      this.#worker.once('exit', () => {
        const error = new BlockhaulError('INTERNAL', `The thread that serves files ended: ${messageOf(cause)}.`, {
          cause,
        });
        this.#end = error;
        for (const reject of this.#pending) reject(error);
        resolve(this.#isStopping ? undefined : error);
      });
    });
  }

  /** A bare Comlink call would never settle if the thread ended. */
  call<T>(use: (api: Remote<ThreadApi>) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#end) return reject(this.#end);
      this.#pending.add(reject);
      void use(this.#api)
        .then(resolve, reject)
        .finally(() => this.#pending.delete(reject));
    });
  }

  async stop(): Promise<void> {
    this.#isStopping = true;
    await this.#worker.terminate();
  }
}
