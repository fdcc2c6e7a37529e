import { Span, type Lane } from '../../plan/span.js';
import type { SpanOrder, SpanOutcome } from '../actors/orders.js';
import type { Host } from '../hosts/host.js';
import type { Lease } from '../hosts/lease.js';
import type { Mirror } from '../mirrors/mirror.js';
import type { FirstResponse } from '../mirrors/reply.js';
import type { Workspace } from './workspace.js';

/** The body of a transfer's first response, on its way into the store. */
export interface FirstSpan {
  span: Span;
  lease: Lease;
  outcome: Promise<SpanOutcome>;
  /** Whether its worker takes the file's digest. */
  isHashed: boolean;
}

export function spanOrder({ map, store, isOneStream }: Workspace, span: Span, { version }: Mirror): SpanOrder {
  return { store, layout: map.layout, crcs: map.crcs, cell: span.cell.memory, version: version!, isOneStream };
}

export function laneOf(mirror: Mirror, { latencyMs }: Host, { keptConnection }: Lease): Lane {
  const { prefersLongSpans } = mirror.hop.endpoint.route;
  return { source: mirror.id, connection: keptConnection, latencyMs, prefersLongSpans };
}

/** Has a worker go on with the body that it is holding, if there is one. The caller releases the lease. */
export function startFirstSpan(first: FirstResponse, workspace: Workspace): FirstSpan | undefined {
  const { mirror, host, content, held: lease, draft } = first;
  if (!lease) return undefined;
  first.held = first.draft = undefined;
  const { map, adoption } = workspace;
  const run = map.take(Math.ceil((content.end ?? map.layout.size) / map.layout.blockSize))!;
  const beganAt = draft ? draft.beganAt : performance.now();
  const span = new Span(map.layout, run, run.fragment, laneOf(mirror, host, lease), beganAt);
  const order = { ...spanOrder(workspace, span, mirror), ...adoption };
  return { span, lease, outcome: lease.fetch(undefined, order), isHashed: order.takesDigest === true };
}
