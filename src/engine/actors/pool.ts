import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { removeFrom } from '../../common/arrays.js';
import { noteNoThreads } from '../../common/installed.js';
import { activeMsOf, NO_SHARED_DESCRIPTORS } from '../../common/runtime.js';
import { MiB } from '../../common/units.js';
import type { Route } from '../../net/route.js';
import { areThreadsWorthIt } from '../../plan/threads.js';
import { RateMeter } from '../../plan/rate-meter.js';
import type { DiskSetup, DiskWorker } from '../../store/disk-worker.js';
import type { Transports } from '../transport.js';
import { localActor, type Actor } from './actor.js';
import { GroupLink } from './group-link.js';
import type { Threads } from './threads.js';

/** Less than this is over before the threads are up. */
const WORTH_THREADS_BYTES = 16 * MiB;
/** More start only when these are all busy. */
const FIRST_THREADS = 4;
const DIALLING_MS = 5;
const LOAD_WINDOW_MS = 100;
const BUSY_SHARE = 0.7;

/** The block workers of one thread of the pool. */
interface Group {
  threads: Threads;
  link: GroupLink;
  close(): void;
}

/** Decides where actors run: on the calling thread until there is enough work for the threads, and they are up. */
export class Pool {
  /** A thread has died, and may have left drafts. */
  hasLostThread = false;
  /** Each tells how many files of a batch have not ended, or NaN. */
  readonly forecasts = new Set<() => number>();
  readonly #mostThreads: number;
  readonly #transports: Transports;
  readonly #local: GroupLink;
  readonly #groups: Group[] = [];
  #starting: Promise<void> | undefined;
  #isGrowing = false;
  #threadCount = 0;
  readonly #blockThreads: Threads[] = [];
  #diskThreads: Promise<Threads | undefined> | undefined;
  #isWanted = false;
  readonly #backlog = { since: 0, seenAt: -Infinity, files: 0 };
  readonly #ownLoad = new RateMeter(LOAD_WINDOW_MS, performance.now(), activeMsOf(globalThis));
  readonly #poolLoad = new RateMeter(LOAD_WINDOW_MS, 0, 0);

  constructor(mostThreads: number, transports: Transports) {
    this.#transports = transports;
    this.#mostThreads = mostThreads;
    this.#local = new GroupLink(transports);
  }

  get isInUse(): boolean {
    return this.#isWanted && this.#threadCount > 0;
  }

  /** Whether a new block worker for this route would run in the pool. Functions cannot go there. */
  takes(route: Route): boolean {
    return this.isInUse && !route.dial && !route.lookup;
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
    if (bytes >= WORTH_THREADS_BYTES) this.#want();
  }

  /** A body has come while files wait for a connection. Threads start, or more of them, if that lasts and those at work are busy. */
  noteBacklog(now: number, bodyBytes: number): void {
    const backlog = this.#backlog;
    backlog.files++;
    if (now - backlog.seenAt < LOAD_WINDOW_MS / 4) return;
    if (now - backlog.seenAt > 2 * LOAD_WINDOW_MS) Object.assign(backlog, { since: now, files: 1 });
    backlog.seenAt = now;
    if (!this.busyThreads() || this.#isWanted) return;
    const forecasts = Array.from(this.forecasts, (forecast) => forecast());
    const filesLeft = forecasts.length > 0 ? forecasts.reduce((sum, files) => sum + files) : NaN;
    const load = { busyMs: now - backlog.since, files: backlog.files, filesLeft, bodyBytes };
    if (areThreadsWorthIt(load, availableParallelism())) this.#want();
  }

  /** The engine has nothing to do: what comes next starts on the calling thread again. */
  rest(): void {
    this.#isWanted = false;
    // An open port would keep the process alive.
    for (const group of this.#groups.splice(0)) group.close();
  }

  /** Where a new block worker for this route is to run. */
  linkFor(route: Route): GroupLink {
    if (!this.takes(route)) return this.#local;
    for (const threads of this.#blockThreads) {
      const missing = threads.count - this.#groups.filter((group) => group.threads === threads).length;
      for (let count = 0; count < missing; count++) this.#startGroup(threads);
    }
    return this.#groups.reduce((a, b) => (b.link.workers < a.link.workers ? b : a)).link;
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
    this.rest();
    await this.#starting;
    await Promise.all([...this.#blockThreads, await this.#diskThreads].map(async (threads) => threads?.close()));
  }

  get #activeMs(): number {
    return this.#blockThreads.reduce((sum, { activeMs }) => sum + activeMs, 0);
  }

  #want(): void {
    this.#isWanted = true;
    this.#starting ??= this.#grow();
  }

  #startGroup(threads: Threads): void {
    const { port, ended } = threads.serve();
    const group = { threads, link: new GroupLink(this.#transports, port), close: () => port.close() };
    this.#groups.push(group);
    void ended.then(() => {
      this.hasLostThread ||= this.#groups.includes(group);
      removeFrom(this.#groups, group);
      group.link.end();
    });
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
