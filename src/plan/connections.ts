// Which of a transfer's connections may start, and which must go. Times are in milliseconds.
import type { Span } from './span.js';

/** What a transfer has going at one mirror. */
export interface MirrorLoad {
  active: number;
  /** Connections that failed, and wait out their backoff. */
  backingOff: number;
  /** The most that the mirror's responses so far allow, and the most that its host is worth. */
  mirrorLimit: number;
  hostLimit: number;
}

export function mayAddConnection({ active, backingOff, mirrorLimit, hostLimit }: MirrorLoad): boolean {
  if (active === 0) return backingOff === 0;
  return active + backingOff < (backingOff === 0 ? mirrorLimit : Math.min(mirrorLimit, hostLimit));
}

/** A server has read ahead for a span that is cut, so one that ends within this time is left to do so. */
const WORTH_CUTTING_MS = 1_000;

/** When a host's limit has fallen, the newest spans make way without waiting for their end. Oldest come first. */
export function surplusOf<Use extends { host: { limit: number; most: number }; span: Span }>(
  uses: Iterable<Use>,
): Use[] {
  const counts = new Map<object, number>();
  return [...uses].filter(({ host, span }) => {
    const count = counts.set(host, (counts.get(host) ?? 0) + 1).get(host)!;
    return count > host.most || (count > host.limit && span.remaining > (span.rate ?? 0) * WORTH_CUTTING_MS);
  });
}

/** How long a busy coordinator may take to answer a report. */
const COVERED_MS = 20;
/** How long a report may wait for others, while its socket has work. */
export const REPORTS_WAIT_MS = 50;
const DEEPEST_QUEUE = 32;

/** How many first requests a connection should have, so that it never waits for the next. One that is slow has one. */
export function queueDepth(servedInARow: number, msARequest: number, mayReportsWait: boolean): number {
  if (servedInARow < 2) return 1;
  const unreported = mayReportsWait ? Math.floor(REPORTS_WAIT_MS / msARequest) : 0;
  return 1 + Math.min(servedInARow - 1, Math.floor(COVERED_MS / msARequest + 0.9) + unreported, DEEPEST_QUEUE - 1);
}

/** As many small files as a thread can take in a millisecond, and as it takes at a time to best effect. */
const SMALL_FILES = { aMs: 16, aThread: 64 };

/**
 * How many requests for small files to keep on their way, as streams or in pipelines. More than cover the round trip
 * and keep the threads busy only live long enough for the garbage collector to copy them.
 */
export function requestsInFlight(latencyMs: number, poolThreads: number): number {
  return Math.floor(SMALL_FILES.aMs * latencyMs + SMALL_FILES.aThread * (1 + poolThreads));
}

/** A peer and its client each work through a whole run of requests at a time, so each thread needs a second run on its way. */
export function requestsInPipelines(latencyMs: number, poolThreads: number): number {
  return requestsInFlight(latencyMs, poolThreads) + requestsInFlight(0, poolThreads);
}

/** A bundle passes through a busy coordinator twice. A thread with fewer than four full ones on their way runs dry at times. */
const BUNDLED_FILES = { aThread: 1_024, most: 2_048 };

/** Two connections then keep a thread at work, and each further one would cost a handshake. */
export const BUNDLED_FILES_A_CONNECTION = BUNDLED_FILES.aThread / 2;

export function filesInBundles(latencyMs: number, threadsAtWork: number): number {
  return Math.min(Math.floor(SMALL_FILES.aMs * latencyMs + BUNDLED_FILES.aThread * threadsAtWork), BUNDLED_FILES.most);
}

const FIRST_STALL_MS = 4_000;

/** When every connection is silent, none is free to replace another, and the timeout may be far off. */
export class StallWatch {
  #arrivedAt = 0;
  #stallMs = FIRST_STALL_MS;

  /** Bytes came, or none could be taken. */
  reset(now: number): void {
    this.#arrivedAt = now;
  }

  /** The spans whose connections are to be replaced now. */
  stalled(spans: Iterable<Span>, now: number): Span[] {
    if (now - this.#arrivedAt < this.#stallMs) return [];
    const silent = [...spans].filter(({ beganAt, lane }) => now - beganAt > this.#stallMs + 4 * lane.latencyMs);
    // The wait grows past the timeout, which then ends a transfer whose server stays silent.
    if (silent.length > 0) this.#stallMs *= 2;
    return silent;
  }
}
