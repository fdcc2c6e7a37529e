import type { TraceEntry } from '../../engine/options.js';

export type Tracer = (kind: string, details: object) => void;

export function tracerFor(onTrace: ((entry: TraceEntry) => void) | undefined): Tracer | undefined {
  return onTrace && ((kind, details) => onTrace({ time: Date.now(), kind, ...details }));
}
