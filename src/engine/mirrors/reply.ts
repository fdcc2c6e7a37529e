import type { BlockhaulError } from '../../common/errors.js';
import type { Content } from '../../plan/version.js';
import type { DraftHandle } from '../actors/draft-handle.js';
import type { Requester } from '../context.js';
import type { Host } from '../hosts/host.js';
import type { Lease } from '../hosts/lease.js';
import type { FileResponse } from '../transport.js';
import type { Mirror } from './mirror.js';

/** The response at the end of the redirects. */
export interface Reply {
  response: FileResponse;
  host: Host;
  /** Why the response has no content. */
  refusal: BlockhaulError | undefined;
  /** Of a body that has come whole, and as much of that as the order asked for. */
  length: number | undefined;
  bytes: Uint8Array | undefined;
  /** What the worker keeps of the body, and the lease of a connection on which more is to come. See `release`. */
  draft: DraftHandle | undefined;
  held: Lease | undefined;
}

/** The first answer with the file in it. */
export interface FirstResponse extends Omit<Reply, 'refusal' | 'length'> {
  mirror: Mirror;
  content: Content;
  /** The file's length, if it has come whole. */
  length: number | undefined;
  /** What the user should know, if the file is fetched. */
  warning: string | undefined;
}

/** Lets go of what a worker has kept for a response. Whoever has taken a part of it has cleared that. */
export function release({ removals }: Pick<Requester, 'removals'>, kept: Pick<Reply, 'draft' | 'held'>): void {
  const removal = kept.draft?.discard();
  if (removal) removals?.waitFor(removal);
  kept.held?.release();
  if (kept.held?.dropping) removals?.waitFor(kept.held.dropping);
  kept.draft = kept.held = undefined;
}
