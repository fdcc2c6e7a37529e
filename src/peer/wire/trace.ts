import type { TraceEntry } from '../../engine/options.js';

export type Trace = (kind: string, details: object) => void;

export function tracerFor(onTrace: ((entry: TraceEntry) => void) | undefined): Trace | undefined {
  return onTrace && ((kind, details) => onTrace({ time: Date.now(), kind, ...details }));
}
