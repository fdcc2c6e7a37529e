// When work that keeps the calling thread busy moves to the pool. Times are in milliseconds.
import { KiB, MiB } from '../common/units.js';

export interface BatchLoad {
  /** For how long files have been waiting, and how many were answered in that time. */
  busyMs: number;
  files: number;
  /** How many of them were fetched, and not only checked with a request for one byte. */
  bodies: number;
  /** NaN if nobody knows. */
  filesLeft: number;
  /** Of their bodies. */
  meanBytes: number;
  leastBytes: number;
}

export const LOAD_WINDOW_MS = 100;
/** A thread that works for this share of the time is about as busy as it can be. */
export const BUSY_SHARE = 0.7;
const FEW_CORES = 2;
/** A file below this takes more time in JavaScript than its bytes take. */
const MOSTLY_CODE_BYTES = 128 * KiB;
/** Each thread compiles that code anew. Where no core is free for that, it takes so many files to repay it. */
const SMALL_FILES_ON_TWO_CORES = 20_000;
const START_MS = 100;
/** So much outlasts the start of a thread at any pace. Smaller files say too little about the rest. */
const SURELY_LONG = { bytes: 512 * MiB, aFile: MiB };
/** How many times that a batch must still last. Its pace so far is that of cold code, and a poor guess. */
const PAYBACK = 4;
/** With more threads than this, the calling one is better left to coordinate. */
const FEW_THREADS = 4;

/** For how long a thread may do one kind of blocking work without a look at its sockets and messages. */
export interface Slices {
  /** Placing jobs, and starting files. */
  startingMs: number;
  publishingMs: number;
}

export const USUAL_SLICES: Slices = { startingMs: 8, publishingMs: 8 };
/** While the coordinator's thread publishes files, the pool waits for its orders. */
const BESIDE_THE_POOL: Slices = { startingMs: 8, publishingMs: 2 };
/** The files of a turn go through each step together, which costs less than a few at a time. */
const UNDISTURBED: Slices = { startingMs: 24, publishingMs: 24 };

export function slicesOfCaller(ownsThread: boolean, isPoolInUse: boolean): Slices {
  if (isPoolInUse) return BESIDE_THE_POOL;
  return ownsThread ? UNDISTURBED : USUAL_SLICES;
}

function doesCompilingCrowd(cores: number, meanBytes: number): boolean {
  return cores <= FEW_CORES && meanBytes < MOSTLY_CODE_BYTES;
}

/** Without `ownsThread`, threads also free a caller's event loop, and so start on less evidence. */
export function areThreadsWorthIt(load: BatchLoad, cores: number, ownsThread: boolean): boolean {
  const { busyMs, files, bodies, filesLeft, meanBytes, leastBytes } = load;
  if (leastBytes >= SURELY_LONG.aFile && filesLeft * leastBytes >= SURELY_LONG.bytes) return true;
  const isCrowded = doesCompilingCrowd(cores, meanBytes);
  // Work whose length nobody knows is taken to last as long again, or some times that.
  const left = Number.isNaN(filesLeft) ? files * (isCrowded && ownsThread ? 1 : PAYBACK) : filesLeft;
  // A file that is only being checked leaves a thread nothing to write.
  if (isCrowded) return (left * bodies) / files >= SMALL_FILES_ON_TWO_CORES;
  // The first few files also pay for handshakes and modules, so their pace is believed only in part.
  const trust = Math.min(1, busyMs / LOAD_WINDOW_MS);
  // On two cores the start itself slows the work, and a thread may find only part of a core.
  const payback = ownsThread && cores <= FEW_CORES ? 2 * PAYBACK : PAYBACK;
  return (trust * left * busyMs) / files >= payback * START_MS;
}

/**
 * Whether threads start only once a core is known to be free for their compiling. With few cores, a server, a proxy or
 * the program behind a pipe can take all but one. A caller's event loop is freed by threads even so.
 */
export function needsSpareCore(cores: number, ownsThread: boolean, meanBytes: number): boolean {
  return ownsThread && doesCompilingCrowd(cores, meanBytes);
}

/** `coresLeft` is what other programs leave to this one. */
export function isCoreSpare(coresLeft: number): boolean {
  return coresLeft >= 1 + BUSY_SHARE;
}

/** The same for the short time of a start, of which the kernel's count is rough. */
export function isMachineQuiet(coresLeft: number): boolean {
  return coresLeft >= 1.4;
}

/** Whether the coordinator has so little to do that its thread can stand in for one of the pool's, which saves a start. */
export function hasTimeForBytes(threads: number, meanBytes: number): boolean {
  return threads > 1 && threads <= FEW_THREADS && meanBytes >= MOSTLY_CODE_BYTES;
}
