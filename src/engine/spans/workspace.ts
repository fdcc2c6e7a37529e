import type { BlockMap } from '../../plan/block-map.js';
import type { Bounds, Planner } from '../../plan/planner.js';
import type { StoreSpec } from '../../store/block-io.js';
import type { SpanOrder } from '../actors/orders.js';

/** Where the coordinator has a file's blocks put: a part file, or a stream's window. */
export interface Workspace {
  readonly map: BlockMap;
  readonly store: StoreSpec;
  /** The file comes over one connection from its start, as one block. */
  readonly isOneStream: boolean;
  /** The file's first bytes, where the store does not keep them. */
  readonly beginning?: () => Uint8Array;
  /** While set, the first stream's worker takes the digest. It is `digest`, if that stream brings the whole file. */
  isHashedByWorker?: boolean;
  digest?: string | undefined;
  /** What has become of the draft that the first response began in. */
  adoption?: Pick<SpanOrder, 'isDraftAdopted' | 'takesDigest'> | undefined;
  /** Whether a reader, and not the network, sets the pace. */
  readonly isFedEnough?: (now: number) => boolean;
  bounds(lanes: number): Bounds;
  blockDone(block: number): void;
  /** More is written. Called often; it may throw to end the transfer. */
  advanced(progress: Pick<Planner, 'prefix' | 'partial'>, now: number): void;
}
