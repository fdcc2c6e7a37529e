import type { PeerSourceParts } from '../sources/peer/source.js';
import type { Directory } from './client/remote.js';

/** What the parts of a node share. */
export interface NodeContext extends PeerSourceParts<Directory> {
  /** Aborted by `close()`. */
  closing: AbortSignal;
}
