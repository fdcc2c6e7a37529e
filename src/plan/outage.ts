// How long to go on trying, where the user has set no number of retries. Times are in milliseconds.

/** A little over five minutes, so that an outage of that length is ridden out. */
export const OUTAGE_MS = 330_000;
/** A host that serves others meanwhile is not out. */
const QUIET_MS = 5_000;
const NEVER_ANSWERED = { ms: 45_000, retriesAmongMany: 3 };

export interface Silence {
  /** Since the host last served anything. Infinity if it has never answered. */
  quietMs: number;
  /** Since the first of the attempts that have failed in a row, and how many did so before this one. */
  failingMs: number;
  failures: number;
  isInBatch: boolean;
}

/** `wait`: go on, though the usual retries are spent. `give-up`: stop, though they are not. */
export function retryPolicyFor({ quietMs, failingMs, failures, isInBatch }: Silence): 'wait' | 'usual' | 'give-up' {
  if (quietMs !== Infinity) return quietMs > QUIET_MS && Math.min(quietMs, failingMs) < OUTAGE_MS ? 'wait' : 'usual';
  return failingMs > NEVER_ANSWERED.ms || (isInBatch && failures >= NEVER_ANSWERED.retriesAmongMany)
    ? 'give-up'
    : 'usual';
}
