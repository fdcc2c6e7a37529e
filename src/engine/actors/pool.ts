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
const DIALLING_MS = 5;
const LOAD_WINDOW_MS = 100;
const BUSY_SHARE = 0.7;

/** Decides where actors run: on the calling thread until there is enough work for the threads, and they are up. */
export class Pool {
  readonly #threadCount: number;
  readonly #transports: Transports;
  #starting: Promise<Threads | undefined> | undefined;
  #blockThreads: Threads | undefined;
  #diskThreads: Promise<Threads | undefined> | undefined;
  #expectedBytes = 0;
  #isWanted = false;
  readonly #ownLoad = new RateMeter(LOAD_WINDOW_MS, performance.now(), activeMsOf(globalThis));
  readonly #poolLoad = new RateMeter(LOAD_WINDOW_MS, 0, 0);

  constructor(threadCount: number, transports: Transports) {
    this.#transports = transports;
    this.#threadCount = threadCount;
  }

  /** Whether a new block worker would run in the pool. */
  get isInUse(): boolean {
    return this.#isWanted && this.#blockThreads !== undefined;
  }

  /** How many threads move the bytes, if they have all been about as busy as they can be of late. */
  busyThreads(): number | undefined {
    const threads = this.isInUse ? this.#blockThreads : undefined;
    const load = threads ? this.#poolLoad : this.#ownLoad;
    load.record(performance.now(), threads?.activeMs ?? activeMsOf(globalThis));
    if (load.perMs < BUSY_SHARE) return undefined;
    return threads ? this.#threadCount : 1;
  }

  /** Announces bytes that are about to be fetched in spans. */
  expect(bytes: number): void {
    this.#expectedBytes += bytes;
    if (bytes < WORTH_THREADS_BYTES && this.#expectedBytes < WORTH_THREADS_IN_ALL_BYTES) return;
    this.#isWanted = true;
    this.#starting ??= this.#start('block-worker', this.#threadCount).then((threads) => {
      this.#poolLoad.restart(performance.now(), threads?.activeMs ?? 0);
      return (this.#blockThreads = threads);
    });
  }

  /** The engine has nothing to do: what comes next starts on the calling thread again. */
  rest(): void {
    this.#isWanted = false;
    this.#expectedBytes = 0;
  }

  /** `isRemote` only while the pool is in use. */
  blockWorker(setup: BlockWorkerSetup, isRemote: boolean): Actor<BlockWorker> {
    return isRemote ? this.#blockThreads!.spawn(setup) : localActor(BlockWorker.open(setup, this.#transports));
  }

  async diskWorker(setup: DiskSetup): Promise<Actor<DiskWorker>> {
    if (setup.layout.size >= WORTH_THREADS_BYTES) {
      const threads = await (this.#diskThreads ??= this.#start('disk-worker', Math.ceil(this.#threadCount / 2)));
      if (threads) return threads.spawn(setup);
    }
    const { DiskWorker } = await import('../../store/disk-worker.js');
    return localActor(new DiskWorker(setup));
  }

  async close(): Promise<void> {
    await Promise.all([this.#starting, this.#diskThreads].map(async (threads) => (await threads)?.close()));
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
