import { isEnoughAlone, isHeldByThread, type LoneConnection } from './growth.js';
import { RateMeter } from './rate-meter.js';
import { FAR_MS } from './stream-window.js';
import { LOAD_WINDOW_MS } from './threads.js';

const FIRST_LEVEL = 4;
/** A long path needs more connections to fill it, and every step towards them costs round trips. */
const LATENCY_MS_A_CONNECTION = 3;
const SHORTEST_WINDOW_MS = 150;
const FIRST_HOLD_MS = 1_000;
/** A trial costs a server that is best left with one connection more than it costs others. */
const ALONE_HOLD_MS = 4_000;
const LONGEST_HOLD_MS = 60_000;
const DOUBT_THE_LEVEL_EVERY_MS = 30_000;
/** A step up must bring this share of the speed that it would bring if the connections were independent. */
const GAIN_NEEDED = 0.15;
const SPEED_DROP = 0.6;
/** With every thread busy, fewer connections are kept unless they cost more than noise could explain. */
const AS_GOOD = 0.85;
/** Bytes a millisecond. Below this, threads that look busy are only waiting for a core. */
const CPU_BOUND_RATE = 150_000;
/** Threads start sooner than a whole window ends, and until then would take over sockets that are at work. */
const SHORTEST_PACE_MS = LOAD_WINDOW_MS / 4;
/** A socket stands idle between two files, so a thread needs others to turn to. Files that end together also cost less. */
const SOCKETS_A_THREAD_FOR_FILES = 8;

/** What the connections of a host are wanted for. */
type Work = 'spans' | 'files' | 'small-files';

interface Trial {
  from: number;
  /** The rate that keeps the new level. */
  needed: number;
  /** `doubt`: fewer connections may be faster. `check`: back up after they were, in case the server only hiccuped. */
  kind: 'doubt' | 'check' | undefined;
}

/**
 * Finds how many connections one host is worth, by trials: change the level, measure, keep it or go back.
 * It has no clock; times are in milliseconds.
 */
export class Governor {
  #most: number;
  /** The most that it goes to without a trial. */
  #usual: number;
  #rateOfOne: number | undefined;
  #sinceCompared: { time: number; bytes: number } | undefined;
  readonly #busyThreads: () => number | undefined;
  #level: number;
  #latencyMs: number | undefined;
  #trial: Trial | undefined;
  #window: { time: number; bytes: number } | undefined;
  #settledAt = 0;
  /** When the level was first used in full. */
  #filledAt = Infinity;
  #holdUntil = 0;
  #holdMs = FIRST_HOLD_MS;
  #doubtAt: number | undefined;
  #bestRate = 0;
  #wasRefused = false;
  /** One connection was doing well, so chance must not pass for a gain. */
  #isWary = false;
  #hasRisenForSmallFiles = false;
  #threadsProvidedFor = 1;
  #paceOfFiles: RateMeter | undefined;

  /** `busyThreads` gives the number of threads that move bytes if all are fully busy, and else undefined. */
  constructor(most: number, busyThreads: () => number | undefined) {
    this.#busyThreads = busyThreads;
    this.#most = this.#usual = most;
    this.#level = Math.min(FIRST_LEVEL, most);
  }

  get level(): number {
    return this.#level;
  }

  get most(): number {
    return this.#most;
  }

  /** The host has turned a connection down, and no trial since has shown that it takes more. */
  get hasMetLimit(): boolean {
    return this.#wasRefused;
  }

  get latencyMs(): number {
    return this.#latencyMs ?? 0;
  }

  answered(latencyMs: number, now: number): void {
    // The first handshakes delay the first answer of a near host by some milliseconds too.
    if (this.#latencyMs === undefined && !this.#wasRefused && latencyMs >= FAR_MS) {
      this.#move(Math.min(this.#usual, FIRST_LEVEL + Math.floor(latencyMs / LATENCY_MS_A_CONNECTION)), now);
    }
    // Busy threads stretch many answers; the quick ones tell the truth about the path.
    const known = this.#latencyMs ?? latencyMs;
    this.#latencyMs = known + (latencyMs - known) * (latencyMs < known ? 0.5 : 0.05);
  }

  setMost(most: number, now: number): void {
    this.#most = this.#usual = most;
    this.#trial = undefined;
    this.#holdUntil = Math.min(this.#holdUntil, now);
    this.#hasRisenForSmallFiles = false;
    this.#move(this.#level, now);
  }

  /** Lets trials go past the set number. */
  allow(most: number): void {
    this.#most = most;
  }

  /** What a file's first connection has brought by itself. If that may be enough, only a trial adds another to a thread. */
  noteRateOfOne(lone: LoneConnection, now: number): void {
    if (this.#bestRate > 0 || this.#trial || this.#holdUntil > 0 || this.#hasRisenForSmallFiles) return;
    this.#rateOfOne = lone.rate;
    if (isHeldByThread(lone)) return this.#move(Math.min(this.#level, lone.threads), now);
    if (!isEnoughAlone(lone)) return;
    this.#isWary = true;
    this.#move(1, now);
  }

  /** Many small files wait. Each costs a round trip, so trials would only delay the rise; a refusal still ends it. */
  expectSmallFiles(now: number): void {
    // That one connection was enough for a large file says nothing of these.
    const isHeld = this.#holdUntil > 0 && (!this.#isWary || this.#wasRefused);
    if (this.#hasRisenForSmallFiles || isHeld) return;
    this.#isWary = false;
    this.#rateOfOne = undefined;
    this.#hasRisenForSmallFiles = true;
    this.#trial = undefined;
    this.#move(Math.max(this.#level, this.#usual), now);
  }

  /** So many threads share files that wait. Where the host is fast enough to keep them busy, new ones get sockets at once. */
  provideFor(threads: number, bytes: number, now: number): void {
    const pace = (this.#paceOfFiles ??= new RateMeter(LOAD_WINDOW_MS, now, bytes));
    pace.record(now, bytes);
    if (threads <= this.#threadsProvidedFor || this.#wasRefused) return;
    if (pace.measuredMs < SHORTEST_PACE_MS || pace.perMs < CPU_BOUND_RATE) return;
    this.#threadsProvidedFor = threads;
    const level = Math.min(this.#usual, threads * SOCKETS_A_THREAD_FOR_FILES);
    if (level <= this.#level) return;
    this.#trial = undefined;
    this.#move(level, now);
  }

  /** A connection that was opened at `beganAt` has brought nothing yet. A level is not judged before it is all at work. */
  awaitsFirstByte(beganAt: number, now: number): void {
    if (beganAt <= this.#filledAt) this.#settleFrom(now);
  }

  /** The host turned a connection down while `others` were at work. */
  refused(others: number, now: number): void {
    if (now >= this.#holdUntil) this.#hold(now);
    this.#wasRefused = true;
    this.#trial = undefined;
    this.#bestRate = 0;
    this.#move(Math.min(this.#level, others), now);
  }

  /** `bytes` is the total so far. `isSaturated`: exactly `level` connections are busy, and more are wanted. */
  observe(bytes: number, isSaturated: boolean, now: number, work: Work = 'spans'): void {
    // The rate of small files says more about their sizes than about the connections.
    if (work === 'small-files' && this.#level === this.#most) isSaturated = false;
    if (isSaturated) this.#filledAt = Math.min(this.#filledAt, now);
    if (this.#rateOfOne !== undefined) this.#compareWithOne(bytes, isSaturated, now);
    if (!isSaturated || now < this.#settledAt) {
      this.#window = undefined;
      return;
    }
    this.#window ??= { time: now, bytes };
    const elapsed = now - this.#window.time;
    if (elapsed < this.#windowMs) return;
    const rate = (bytes - this.#window.bytes) / elapsed;
    this.#window = { time: now, bytes };
    this.#doubtAt ??= now + DOUBT_THE_LEVEL_EVERY_MS;
    if (this.#trial) this.#judge(this.#trial, rate, now, work);
    else this.#consider(rate, now, work);
  }

  /** Goes straight to one connection if all together bring less than it did. New ones need not have settled for that. */
  #compareWithOne(bytes: number, isSaturated: boolean, now: number): void {
    const since = isSaturated && this.#level > 1 ? (this.#sinceCompared ?? { time: now, bytes }) : undefined;
    this.#sinceCompared = since;
    if (!since || now - since.time < this.#windowMs) return;
    this.#sinceCompared = undefined;
    const rate = (bytes - since.bytes) / (now - since.time);
    if (rate >= this.#rateOfOne! * SPEED_DROP || this.#busyThreads() !== undefined) return;
    this.#rateOfOne = undefined;
    this.#isWary = true;
    this.#hold(now, ALONE_HOLD_MS);
    this.#try(1, rate * AS_GOOD, now);
  }

  get #windowMs(): number {
    return Math.max((this.#isWary ? 2 : 1) * SHORTEST_WINDOW_MS, 4 * this.latencyMs);
  }

  #consider(rate: number, now: number, work: Work): void {
    const hasDropped = rate < this.#bestRate * SPEED_DROP;
    this.#bestRate = hasDropped ? rate : Math.max(rate, this.#bestRate);
    const half = Math.ceil(this.#level / 2);
    const busyThreads = rate >= CPU_BOUND_RATE ? this.#busyThreads() : undefined;
    if (busyThreads !== undefined) {
      // More sockets than keep the threads at work only spread that work over more memory.
      const enough = busyThreads * (work === 'spans' ? 1 : SOCKETS_A_THREAD_FOR_FILES);
      if (this.#level > enough && now >= this.#holdUntil) this.#try(Math.max(half, enough), rate * AS_GOOD, now);
    } else if (rate > 0 && this.#level > 1 && (hasDropped || now >= this.#doubtAt!)) {
      this.#doubtAt = now + DOUBT_THE_LEVEL_EVERY_MS;
      this.#try(half, rate * (1 + GAIN_NEEDED), now, 'doubt');
    } else if (now >= this.#holdUntil) {
      this.#tryMore(Math.min(this.#most, this.#wasRefused ? this.#level + 1 : 2 * this.#level), rate, now);
    }
  }

  #judge({ from, needed, kind }: Trial, rate: number, now: number, work: Work): void {
    this.#trial = undefined;
    if (rate < needed) {
      // Fewer did help, so fewer still are tried.
      if (kind === 'check') this.#doubtAt = now;
      else this.#hold(now, this.#isWary ? ALONE_HOLD_MS : 0);
      return this.#move(from, now);
    }
    this.#bestRate = rate;
    this.#wasRefused = false;
    if (kind === 'doubt') this.#tryMore(from, rate, now, 'check');
    else this.#consider(rate, now, work);
  }

  #tryMore(level: number, rate: number, now: number, kind?: Trial['kind']): void {
    const gain = level > this.#usual || this.#isWary ? 2 * GAIN_NEEDED : GAIN_NEEDED;
    this.#try(level, rate * (1 + gain * (level / this.#level - 1)), now, kind);
  }

  #try(level: number, needed: number, now: number, kind?: Trial['kind']): void {
    const from = this.#level;
    this.#move(level, now);
    if (this.#level !== from) this.#trial = { from, needed, kind };
  }

  #move(wanted: number, now: number): void {
    const level = Math.max(1, Math.min(wanted, this.#most));
    if (level === this.#level) return;
    this.#level = level;
    this.#filledAt = Infinity;
    this.#settleFrom(now);
  }

  #settleFrom(now: number): void {
    this.#window = undefined;
    this.#settledAt = now + 3 * this.latencyMs + 20;
  }

  #hold(now: number, leastMs = 0): void {
    this.#holdMs = Math.max(this.#holdMs, leastMs);
    this.#holdUntil = now + this.#holdMs;
    this.#holdMs = Math.min(2 * this.#holdMs, LONGEST_HOLD_MS);
  }
}
