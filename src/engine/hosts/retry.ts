import type { BlockhaulError } from '../../common/errors.js';
import { formatDuration } from '../../common/text.js';
import { OUTAGE_MS, retryPolicyFor } from '../../plan/outage.js';
import type { Retry, RetryBudget } from '../../plan/retry-budget.js';
import type { Settings } from '../settings.js';
import type { Host } from './host.js';

/** Whatever makes attempts at a host: a file's mirror, or a listing. */
interface Asker {
  budget: RetryBudget;
  host: Host;
  servedAt?: number;
}

interface Circumstances {
  settings: Settings;
  /** Another source can take over, so the usual retries are all that this one gets. */
  hasOthers?: boolean;
  isInBatch?: boolean;
  /** Hears once that an outage is being waited out. Without it, none is. */
  onOutage: ((message: string) => void) | undefined;
}

/** Books a failed attempt. Undefined if it is the last. */
export function retryAfter(
  { budget, host, servedAt = -Infinity }: Asker,
  error: BlockhaulError,
  beganAt: number,
  { settings: { hasUsualRetries, retries }, hasOthers, isInBatch = false, onOutage }: Circumstances,
): Retry | undefined {
  const now = performance.now();
  const quietMs = now - Math.max(servedAt, host.servedAt);
  // A name that has been found before is only missing because the network is.
  if (!error.retryable && (error.code !== 'NETWORK' || quietMs === Infinity)) return undefined;
  const isAway = error.code === 'NETWORK' || error.code === 'TIMEOUT' || error.code === 'SERVER_ERROR';
  if (!hasUsualRetries || !isAway || hasOthers) return budget.fail(beganAt, now);
  const { failures } = budget;
  const failingMs = now - (failures === 0 ? beganAt : budget.failingSince);
  const policy = retryPolicyFor({ quietMs, failingMs, failures, isInBatch });
  if (policy === 'give-up') return undefined;
  // A server that fails at its very first response is more likely broken than away.
  const mayWait = policy === 'wait' && !!onOutage && (error.code !== 'SERVER_ERROR' || host.hasServedContent);
  const retry = budget.fail(beganAt, now, mayWait);
  if (retry && failures === retries && retry.attempt > retries) {
    const left = formatDuration((OUTAGE_MS - failingMs) / 1000);
    onOutage!(`Waiting for ${host.key} to come back (${error.message.replace(/\.$/, '')}), for up to ${left}.`);
  }
  return retry;
}
