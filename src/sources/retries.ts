import { asBlockhaulError, BlockhaulError } from '../common/errors.js';
import type { EngineCore } from '../engine/core.js';
import type { Route } from '../net/route.js';

/** Turns a clause about a source into a sentence. */
export function cannot(verb: 'list' | 'read', label: string, thrown: unknown): BlockhaulError {
  const error = asBlockhaulError(thrown);
  const { code, message, retryable, status } = error;
  if (code === 'CANCELLED' || (code === 'INVALID_INPUT' && message.endsWith('.'))) return error;
  return new BlockhaulError(code, `Cannot ${verb} ${label}: ${message.replace(/\.$/, '')}.`, { retryable, status });
}

/** Repeats an attempt to list `label` as the engine does any request, and tells of it. Errors stay clauses. */
export function withRetries<T>(
  core: EngineCore,
  { route, label, takesPlace }: { route: Route; label: string; takesPlace?: boolean },
  signal: AbortSignal,
  attempt: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  return core.withRetries(route, signal, attempt, {
    takesPlace,
    onRetry: (error) => core.tellOfListing('retry', `${cannot('list', label, error).message} Trying again…`),
  });
}
