import type { BlockhaulError } from '../common/errors.js';
import type { DownloadResult, Progress } from './options.js';

export type TransferState = 'connecting' | 'fetching' | 'paused' | 'merging' | 'completed' | 'unfinished';

/** URLs in events are masked: they hold no password and no query values. */
export interface TransferEvents {
  /** The name and size are known, and bytes begin to arrive. Comes again if the source changes. */
  started: [{ path: string; size: number | undefined; resumedBytes: number }];
  /** A connection began to work for this transfer. It may be one that was kept from an earlier file. */
  connectionOpened: [{ connection: number; host: string }];
  /** A connection broke, was closed, or is no longer needed by this transfer. */
  connectionClosed: [{ connection: number; host: string }];
  /** The host has as many connections as `connections` allows. Comes once for each host. */
  maximumReached: [{ host: string; connections: number }];
  blockStarted: [{ block: number; offset: number; length: number }];
  blockDone: [{ block: number; offset: number; length: number }];
  /** An attempt failed and another follows. `attempt` counts since the last progress. */
  retry: [{ attempt: number; delayMs: number; error: BlockhaulError }];
  progress: [Progress];
  /** Something that the user should know: a changed source, a damaged map, a dropped mirror. */
  warning: [{ message: string }];
  /** Every block is here; the file is being verified, joined and named. */
  merging: [];
  completed: [DownloadResult];
  /** The transfer failed or was cancelled. If `resumable`, the same call continues from the block map. */
  unfinished: [{ error: BlockhaulError; resumable: boolean }];
}
