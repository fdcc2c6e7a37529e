import { asBlockhaulError, type BlockhaulError } from '../../common/errors.js';
import type { Route } from '../../net/route.js';
import { RetryBudget } from '../../plan/retry-budget.js';
import type { Settings } from '../settings.js';
import type { Stop } from '../stop.js';
import { PRIORITY } from './connection-queue.js';
import type { Hosts } from './hosts.js';
import { retryAfter } from './retry.js';

const SLOW_LISTING_MS = 20_000;

export interface RetryOptions {
  onRetry: (error: BlockhaulError) => void;
  waitsOutOutage?: boolean | undefined;
  /** False where the attempt takes its own places in the connection queue. */
  takesPlace?: boolean | undefined;
}

interface Errand extends RetryOptions {
  route: Route;
  stop: Stop;
  /** Tells the user of a wait, once for each topic. */
  tell: (topic: string, message: string) => void;
}

/** Makes a source's own attempt, such as a listing, as often as a file's request would be made. */
export async function repeatAttempt<T>(
  { settings, hosts }: { settings: Settings; hosts: Hosts },
  { route, stop, tell, onRetry, waitsOutOutage = true, takesPlace = true }: Errand,
  attempt: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const budget = new RetryBudget(settings.retries, Math.random);
  const onOutage = waitsOutOutage ? (message: string) => tell(route.key, message) : undefined;
  const slow = setTimeout(() => tell('slow', `Waiting for a listing from ${route.key}…`), SLOW_LISTING_MS);
  // A host that is idle meanwhile may be forgotten, with what it has served.
  let servedAt = -Infinity;
  try {
    for (;;) {
      const host = hosts.get(route.key);
      servedAt = Math.max(servedAt, host.servedAt);
      const free = takesPlace ? await host.takePlace(PRIORITY.sample, stop) : undefined;
      const beganAt = performance.now();
      try {
        const result = await attempt(stop.signal).finally(free);
        host.servedAt = performance.now();
        host.hasServedContent = true;
        return result;
      } catch (thrown) {
        stop.check();
        const error = asBlockhaulError(thrown);
        const retry = retryAfter({ budget, host, servedAt }, error, beganAt, { settings, onOutage });
        if (!retry) throw error;
        clearTimeout(slow);
        onRetry(error);
        await stop.sleep(retry.delayMs);
      }
    }
  } finally {
    clearTimeout(slow);
  }
}
