import { availableParallelism } from 'node:os';
import { coreMsLeftToUs } from '../../common/core-time.js';
import { activeMsOf } from '../../common/runtime.js';
import { KiB, MiB } from '../../common/units.js';
import { RateMeter } from '../../plan/rate-meter.js';
import {
  areThreadsWorthIt,
  BUSY_SHARE,
  isCoreSpare,
  isMachineQuiet,
  LOAD_WINDOW_MS,
  needsSpareCore,
} from '../../plan/threads.js';

/** The kernel counts in steps of 10 ms, and one chance reading would start the threads for good. */
const CORES_WINDOW_MS = 1_000;
/** A file in a bundle takes hardly any code, and making it takes as long as writing this much. */
const BUNDLED_FILE_BYTES = 64 * KiB;

/** Measures whether the calling thread needs the pool's help, and could get it. */
export class ThreadDemand {
  /** Each tells how many files of a batch have not ended, or NaN. */
  readonly forecasts = new Set<() => number>();
  readonly #ownsThread: boolean;
  readonly #cores: number;
  readonly #backlog = { since: 0, seenAt: -Infinity, answers: 0, files: 0, bodies: 0, bytes: 0, leastBytes: Infinity };
  readonly #ownLoad = new RateMeter(LOAD_WINDOW_MS, performance.now(), activeMsOf(globalThis));
  #coresLeft: RateMeter | undefined;
  #start: { at: number; leftMs: number } | undefined;

  constructor(ownsThread: boolean, cores: number = availableParallelism()) {
    this.#cores = cores;
    this.#ownsThread = ownsThread;
    if (needsSpareCore(cores, ownsThread, 0)) this.#start = { at: performance.now(), leftMs: coreMsLeftToUs() };
  }

  /** Of the files that have come since others began to wait. */
  get files(): number {
    return this.#backlog.files;
  }

  get meanBytes(): number {
    return this.#backlog.bytes / this.#backlog.answers;
  }

  /** A body has come while files wait for a connection. True now and then, when it is time for a look at the load. */
  count(now: number, bodyBytes: number, files = 1): boolean {
    const backlog = this.#backlog;
    if (now - backlog.seenAt > 2 * LOAD_WINDOW_MS)
      Object.assign(backlog, { since: now, answers: 0, files: 0, bodies: 0, bytes: 0, leastBytes: Infinity });
    backlog.answers++;
    backlog.files += files;
    if (bodyBytes > 1) backlog.bodies += files;
    backlog.bytes += Math.min(bodyBytes + (files - 1) * BUNDLED_FILE_BYTES, MiB);
    backlog.leastBytes = Math.min(backlog.leastBytes, bodyBytes);
    if (now - backlog.seenAt < LOAD_WINDOW_MS / 4) return false;
    backlog.seenAt = now;
    return true;
  }

  isCallerBusy(now: number): boolean {
    this.#ownLoad.record(now, activeMsOf(globalThis));
    return this.#ownLoad.perMs >= BUSY_SHARE;
  }

  /** Whether the calling thread is busy and will stay so, and another would find a core. It learns that from being asked often. */
  wouldThreadsHelp(now: number): boolean {
    const isBusy = this.isCallerBusy(now);
    // Watching the cores takes a hundredth of the time, which a short batch is spared.
    return this.#isBacklogLong(now) && this.#hasSpareCore(now) && isBusy;
  }

  /**
   * True at most once: for a busy batch that stays on the calling thread, whose core V8's four compiler threads would
   * share. Beside the pool or other programs, compiling later costs more than that does.
   */
  shouldCompilerGiveWay(now: number): boolean {
    const start = this.#start;
    if (!start || !needsSpareCore(this.#cores, this.#ownsThread, this.meanBytes)) return false;
    if (this.#isBacklogLong(now) || !this.isCallerBusy(now)) return false;
    this.#start = undefined;
    return isMachineQuiet((coreMsLeftToUs() - start.leftMs) / (now - start.at));
  }

  /** Whether the files that wait will outlast the start of threads. */
  #isBacklogLong(now: number): boolean {
    const { since, files, bodies, leastBytes } = this.#backlog;
    const forecasts = Array.from(this.forecasts, (forecast) => forecast());
    const filesLeft = forecasts.length > 0 ? forecasts.reduce((sum, left) => sum + left) : NaN;
    const load = { busyMs: now - since, files, bodies, filesLeft, meanBytes: this.meanBytes, leastBytes };
    return areThreadsWorthIt(load, this.#cores, this.#ownsThread);
  }

  #hasSpareCore(now: number): boolean {
    const leftMs = needsSpareCore(this.#cores, this.#ownsThread, this.meanBytes) ? coreMsLeftToUs() : NaN;
    if (Number.isNaN(leftMs)) return true;
    const meter = (this.#coresLeft ??= new RateMeter(CORES_WINDOW_MS, now, leftMs));
    meter.record(now, leftMs);
    return meter.measuredMs >= LOAD_WINDOW_MS && isCoreSpare(meter.perMs);
  }
}
