import type { DiskSetup, DiskWorker } from '../../store/disk-worker.js';
import type { Stop } from '../stop.js';
import { ActorGone, type Actor, type ArgumentsOf, type MethodName, type ResultOf } from './actor.js';
import type { Pool } from './pool.js';

const MOST_CRASHES = 3;

/** A disk worker that starts when it is first needed, and again if its thread crashes. */
export class Disk {
  readonly #pool: Pool;
  readonly #setup: DiskSetup;
  readonly #stop: Stop;
  #actor: Promise<Actor<DiskWorker>> | undefined;
  #isClosed = false;

  constructor(pool: Pool, setup: DiskSetup, stop: Stop) {
    this.#pool = pool;
    this.#setup = setup;
    this.#stop = stop;
  }

  async call<K extends MethodName<DiskWorker>>(
    method: K,
    ...args: ArgumentsOf<DiskWorker[K]>
  ): Promise<ResultOf<DiskWorker[K]>> {
    for (let crashes = 0; ; crashes++) {
      if (this.#isClosed) throw new ActorGone();
      const actor = (this.#actor ??= this.#pool.diskWorker(this.#setup));
      try {
        return await this.#stop.race((await actor).call(method, ...args));
      } catch (error) {
        if (!(error instanceof ActorGone) || crashes === MOST_CRASHES) throw error;
        if (this.#actor === actor) this.#actor = undefined;
      }
    }
  }

  /** Settles once the worker no longer uses the file. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await (await this.#actor)?.close();
  }
}
