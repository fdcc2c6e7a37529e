import { setTimeout as sleep } from 'node:timers/promises';
import { removeFrom } from '../../common/arrays.js';
import { lowerCompilerPriority } from '../../common/compiler-threads.js';
import { noteNoThreads } from '../../common/installed.js';
import { activeMsOf, NO_SHARED_DESCRIPTORS } from '../../common/runtime.js';
import { MiB } from '../../common/units.js';
import type { Route } from '../../net/route.js';
import { BUSY_SHARE, hasTimeForBytes, LOAD_WINDOW_MS, slicesOfCaller, type Slices } from '../../plan/threads.js';
import { RateMeter } from '../../plan/rate-meter.js';
import type { DiskSetup, DiskWorker } from '../../store/disk-worker.js';
import type { Transports } from '../transport.js';
import { localActor, type Actor } from './actor.js';
import { GroupLink } from './group-link.js';
import { ThreadDemand } from './thread-demand.js';
import type { Threads } from './threads.js';

/** Less than this is over before the threads are up. */
const WORTH_THREADS_BYTES = 16 * MiB;
/** More start only when these are all busy. */
const FIRST_THREADS = 4;
const DIALLING_MS = 5;
/** So many tell the mean size of a batch's files. */
const MANY_FILES = 256;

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
  readonly demand: ThreadDemand;
  readonly #mostThreads: number;
  readonly #transports: Transports;
  readonly #ownsThread: boolean;
  readonly #local: GroupLink;
  readonly #groups: Group[] = [];
  #starting: Promise<void> | undefined;
  #isGrowing = false;
  #threadCount = 0;
  readonly #blockThreads: Threads[] = [];
  #diskThreads: Promise<Threads | undefined> | undefined;
  #isWanted = false;
  /** The calling thread stands in for one of the pool's. */
  #isCallerAtWork = false;
  readonly #poolLoad = new RateMeter(LOAD_WINDOW_MS, 0, 0);

  /** With `ownsThread`, no event loop of a caller's has to stay free. */
  constructor(mostThreads: number, transports: Transports, ownsThread = false) {
    this.#ownsThread = ownsThread;
    this.demand = new ThreadDemand(ownsThread);
    this.#transports = transports;
    this.#mostThreads = mostThreads;
    this.#local = new GroupLink(transports, { sliceMs: () => this.slices.publishingMs });
  }

  get isInUse(): boolean {
    return this.threadsInUse > 0;
  }

  get threadsInUse(): number {
    return this.#isWanted ? this.#threadCount : 0;
  }

  /** The pool's, and the calling thread if it takes a share. */
  get threadsAtWork(): number {
    return this.isInUse ? this.#threadCount + Number(this.#isCallerAtWork) : 1;
  }

  /** How many may move the bytes. Those that are still starting count, or they would find no connections left for them. */
  get threadsToCome(): number {
    return this.#isWanted ? Math.max(1, this.#mostThreads) : 1;
  }

  /** Those of the calling thread. */
  get slices(): Slices {
    return slicesOfCaller(this.#ownsThread, this.isInUse);
  }

  /** Whether a block worker may stay where it is. */
  suits(link: GroupLink, route: Route): boolean {
    if (link.isRemote || !this.#takes(route)) return link.isRemote === this.#takes(route);
    return this.#isCallerAtWork && link.workers <= this.#leastLoaded().workers + 1;
  }

  /** How many threads move the bytes, if they have all been about as busy as they can be of late. */
  busyThreads(): number | undefined {
    const now = performance.now();
    if (!this.isInUse) return this.demand.isCallerBusy(now) ? this.threadsToCome : undefined;
    const count = this.threadsAtWork;
    this.#poolLoad.record(now, this.#activeMs);
    if (this.#poolLoad.perMs < BUSY_SHARE * count) return undefined;
    if (!this.#isGrowing) this.#starting = this.#grow();
    return count;
  }

  /** For how long the thread of a link has been at work. Those of the pool are counted together. */
  activeMsAt(link: GroupLink): number {
    return link.isRemote ? this.#poolActiveMs : activeMsOf(globalThis);
  }

  /** Announces bytes that are about to be fetched in spans. */
  expect(bytes: number): void {
    if (bytes >= WORTH_THREADS_BYTES) this.#want(Infinity);
  }

  /** A body has come while files wait for a connection. Threads start, or more of them, if that lasts and those at work are busy. */
  noteBacklog(now: number, bodyBytes: number, files = 1): void {
    const { demand } = this;
    if (!demand.count(now, bodyBytes, files)) return;
    if (this.#isCallerAtWork && demand.files > MANY_FILES && !hasTimeForBytes(this.#mostThreads, demand.meanBytes)) {
      this.#isCallerAtWork = false;
      this.#poolLoad.restart(now, this.#activeMs);
    }
    if (this.#isWanted) this.busyThreads();
    else if (demand.wouldThreadsHelp(now)) this.#want(demand.meanBytes);
    else if (demand.shouldCompilerGiveWay(now)) lowerCompilerPriority();
  }

  /** The engine has nothing to do: what comes next starts on the calling thread again. */
  rest(): void {
    this.#isWanted = false;
    // An open port would keep the process alive.
    for (const group of this.#groups.splice(0)) group.close();
  }

  /** Where a new block worker for this route is to run. */
  linkFor(route: Route): GroupLink {
    if (!this.#takes(route)) return this.#local;
    const link = this.#leastLoaded();
    return this.#isCallerAtWork && this.#local.workers < link.workers ? this.#local : link;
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
    return this.#poolActiveMs + (this.#isCallerAtWork ? activeMsOf(globalThis) : 0);
  }

  get #poolActiveMs(): number {
    return this.#blockThreads.reduce((sum, { activeMs }) => sum + activeMs, 0);
  }

  /** Functions cannot go to the pool. */
  #takes(route: Route): boolean {
    return this.isInUse && !route.dial && !route.lookup;
  }

  #leastLoaded(): GroupLink {
    for (const threads of this.#blockThreads) {
      const missing = threads.count - this.#groups.filter((group) => group.threads === threads).length;
      for (let count = 0; count < missing; count++) this.#startGroup(threads);
    }
    return this.#groups.reduce((a, b) => (b.link.workers < a.link.workers ? b : a)).link;
  }

  #want(meanBytes: number): void {
    this.#isWanted = true;
    if (!this.#starting) this.#isCallerAtWork = this.#ownsThread && hasTimeForBytes(this.#mostThreads, meanBytes);
    this.#starting ??= this.#grow();
  }

  #startGroup(threads: Threads): void {
    const { port, ended } = threads.serve();
    const group = { threads, link: new GroupLink(this.#transports, { port }), close: () => port.close() };
    this.#groups.push(group);
    void ended.then(() => {
      this.hasLostThread ||= this.#groups.includes(group);
      removeFrom(this.#groups, group);
      group.link.end();
    });
  }

  /** Doubles the threads. The governor then finds some idle, and tries whether more connections gain by them. */
  async #grow(): Promise<void> {
    const count = Math.min(
      this.#mostThreads - Number(this.#isCallerAtWork) - this.#threadCount,
      this.#threadCount || FIRST_THREADS,
    );
    if (count === 0) return;
    this.#isGrowing = true;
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
      // Loading Piscina holds up this thread, so the first connections are dialled before it. A batch has them by now.
      if (this.demand.files === 0) await sleep(DIALLING_MS);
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
