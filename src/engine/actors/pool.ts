import { setTimeout as sleep } from 'node:timers/promises';
import { noteNoThreads } from '../../common/installed.js';
import { activeMsOf, NO_SHARED_DESCRIPTORS } from '../../common/runtime.js';
import { MiB } from '../../common/units.js';
import { RateMeter } from '../../plan/rate-meter.js';
import type { DiskSetup, DiskWorker } from '../../store/disk-worker.js';
import type { Transports } from '../transport.js';
import { localActor, type Actor } from './actor.js';
import { BlockWorker, type BlockWorkerSetup } from './block-worker.js';
import type { Threads } from './threads.js';

/** Less than this is over before the threads are up. */
const WORTH_THREADS_BYTES = 16 * MiB;
/** Many files of middle size add up to the same. */
const WORTH_THREADS_IN_ALL_BYTES = 128 * MiB;
/** More start only when these are all busy. */
const FIRST_THREADS = 4;
const DIALLING_MS = 5;
const LOAD_WINDOW_MS = 100;
const BUSY_SHARE = 0.7;

/** Decides where actors run: on the calling thread until there is enough work for the threads, and they are up. */
export class Pool {
  readonly #mostThreads: number;
  readonly #transports: Transports;
  #starting: Promise<void> | undefined;
  #isGrowing = false;
  #threadCount = 0;
  readonly #blockThreads: Threads[] = [];
  #diskThreads: Promise<Threads | undefined> | undefined;
  #expectedBytes = 0;
  #isWanted = false;
  readonly #ownLoad = new RateMeter(LOAD_WINDOW_MS, performance.now(), activeMsOf(globalThis));
  readonly #poolLoad = new RateMeter(LOAD_WINDOW_MS, 0, 0);

  constructor(mostThreads: number, transports: Transports) {
    this.#transports = transports;
    this.#mostThreads = mostThreads;
  }

  /** Whether a new block worker would run in the pool. */
  get isInUse(): boolean {
    return this.#isWanted && this.#threadCount > 0;
  }

  /** How many threads move the bytes, if they have all been about as busy as they can be of late. */
  busyThreads(): number | undefined {
    const [load, count] = this.isInUse ? [this.#poolLoad, this.#threadCount] : [this.#ownLoad, 1];
    load.record(performance.now(), this.isInUse ? this.#activeMs : activeMsOf(globalThis));
    if (load.perMs < BUSY_SHARE * count) return undefined;
    if (this.isInUse && !this.#isGrowing) this.#starting = this.#grow();
    return count;
  }

  /** Announces bytes that are about to be fetched in spans. */
  expect(bytes: number): void {
    this.#expectedBytes += bytes;
    if (bytes < WORTH_THREADS_BYTES && this.#expectedBytes < WORTH_THREADS_IN_ALL_BYTES) return;
    this.#isWanted = true;
    this.#starting ??= this.#grow();
  }

  /** The engine has nothing to do: what comes next starts on the calling thread again. */
  rest(): void {
    this.#isWanted = false;
    this.#expectedBytes = 0;
  }

  /** `isRemote` only while the pool is in use. */
  blockWorker(setup: BlockWorkerSetup, isRemote: boolean): Actor<BlockWorker> {
    return isRemote
      ? this.#blockThreads.reduce((a, b) => (b.actorsAThread < a.actorsAThread ? b : a)).spawn(setup)
      : localActor(BlockWorker.open(setup, this.#transports));
  }

  async diskWorker(setup: DiskSetup): Promise<Actor<DiskWorker>> {
    if (setup.layout.size >= WORTH_THREADS_BYTES) {
      const threads = await (this.#diskThreads ??= this.#start(
        'disk-worker',
        Math.ceil(Math.min(this.#mostThreads, FIRST_THREADS) / 2),
      ));
      if (threads) return threads.spawn(setup);
    }
    const { DiskWorker } = await import('../../store/disk-worker.js');
    return localActor(new DiskWorker(setup));
  }

  async close(): Promise<void> {
    await this.#starting;
    await Promise.all([...this.#blockThreads, await this.#diskThreads].map(async (threads) => threads?.close()));
  }

  get #activeMs(): number {
    return this.#blockThreads.reduce((sum, { activeMs }) => sum + activeMs, 0);
  }

  /** Doubles the threads. The governor then finds some idle, and tries whether more connections gain by them. */
  async #grow(): Promise<void> {
    this.#isGrowing = true;
    const count = Math.min(this.#mostThreads - this.#threadCount, this.#threadCount || FIRST_THREADS);
    const threads = await this.#start('block-worker', count);
    if (!threads) return;
    this.#blockThreads.push(threads);
    this.#threadCount += count;
    this.#poolLoad.restart(performance.now(), this.#activeMs);
    this.#isGrowing = false;
  }

  /** Undefined where threads cannot start, as in a bundle without the worker files; the work then stays here. */
  async #start(entry: 'block-worker' | 'disk-worker', count: number): Promise<Threads | undefined> {
    if (count === 0) return undefined;
    let threads: Threads | undefined;
    try {
      if (NO_SHARED_DESCRIPTORS) throw new Error(NO_SHARED_DESCRIPTORS);
      // Loading Piscina holds up this thread, so the first connections are dialled before it.
      await sleep(DIALLING_MS);
      threads = new (await import('./threads.js')).Threads(entry, count);
      await threads.ready();
      return threads;
    } catch (error) {
      noteNoThreads(error);
      await threads?.close();
      return undefined;
    }
  }
}
