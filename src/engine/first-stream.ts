import { Span, type Lane } from '../plan/span.js';
import type { Algorithm } from '../store/checksum.js';
import type { SpanOrder, SpanOutcome } from './actors/orders.js';
import type { Lease } from './hosts/host.js';
import type { FirstResponse } from './mirrors/first-response.js';
import type { Mirror } from './mirrors/mirror.js';
import type { Workspace } from './workspace.js';

/** Where a span's bytes go. */
type Sink = Pick<Workspace, 'map' | 'store' | 'isOneStream'>;

/** The body of a transfer's first response, on its way into the store. It is the first span, with or without a coordinator. */
export interface FirstStream {
  span: Span;
  lease: Lease;
  outcome: Promise<SpanOutcome>;
  /** Whether its worker takes the file's digest. */
  isHashed: boolean;
}

export function spanOrder({ map, store, isOneStream }: Sink, span: Span, { version }: Mirror): SpanOrder {
  return { store, layout: map.layout, crcs: map.crcs, cell: span.cell.memory, version: version!, isOneStream };
}

export function laneOf(mirror: Mirror, { keptConnection, host }: Lease): Lane {
  const { prefersLongSpans } = mirror.hop.endpoint.route;
  return { source: mirror.id, connection: keptConnection, latencyMs: host.latencyMs, prefersLongSpans };
}

/** Lets the body that a worker is holding flow, if there is one. The caller releases the lease. */
export function startFirstStream(first: FirstResponse, sink: Sink, hash?: Algorithm): FirstStream | undefined {
  const { mirror, content, held: lease } = first;
  if (!lease) return undefined;
  first.held = undefined;
  const { map } = sink;
  const run = map.take(Math.ceil((content.end ?? map.layout.size) / map.layout.blockSize))!;
  const span = new Span(map.layout, run, run.fragment, laneOf(mirror, lease), performance.now());
  const order = spanOrder(sink, span, mirror);
  order.hash = hash;
  return { span, lease, outcome: lease.worker().fetch(undefined, order), isHashed: hash !== undefined };
}
