import type { EngineCore } from '../engine/core.js';
import type { ClientSettings } from './client/client.js';
import type { Directory } from './client/remote.js';

/** What the parts of a node share. */
export interface NodeContext {
  core: EngineCore;
  retries: number;
  limitRate: number | undefined;
  directory: Directory;
  client: ClientSettings;
  /** The real paths of the node's key and friends, which no transfer may read or write. */
  secrets: readonly string[];
  /** Aborted by `close()`. */
  closing: AbortSignal;
}
