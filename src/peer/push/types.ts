import type { TreeOptions } from '../../batch/options.js';
import type { TreeCallbacks } from '../results.js';

export interface PushOffer {
  /** The files and folders, as they would be named in the receiving folder, with any backup folder that the sender asks for. Nothing else can arrive. */
  names: readonly string[];
  /** Whether the sender asks to replace files that differ. */
  overwrite: boolean;
  /** Set if it asks to remove, from the folders that it sends, what it does not have. That needs `overwrite` too. */
  delete?: true;
  /** Set if it asks to make links that lead out of its folders. */
  keepLinks?: true;
  /** Set if it only asks what would happen. */
  dryRun?: true;
}

export interface PushDecision {
  /** The folder to receive into, made if need be. */
  dir: string;
  /** Let a sender who asks for it replace files that differ, or delete some. Default false. */
  overwrite?: boolean;
  /** Let a sender who asks for it make links that lead anywhere. Default false. */
  keepLinks?: boolean;
  /** Move whatever is replaced or deleted into this folder, whatever the sender asks for. */
  backupDir?: string | undefined;
  /** Delete nothing if more files, links and folders than this would go. The sender may ask for fewer. */
  maxDelete?: number | undefined;
}

/** `delete` needs a receiver that allows overwriting. `onDelete` gets paths relative to the inbox. */
export interface PushOptions extends TreeOptions, TreeCallbacks {
  /** The place in the inbox: the new path of the one thing that is sent; for several, or with a last `/`, their folder. */
  as?: string | undefined;
  /** Ask the receiver to replace files that differ. It must allow that too. Default false. */
  overwrite?: boolean;
  /** A folder in the inbox that takes whatever is replaced or deleted, unless the receiver has a backup folder of its own. */
  backupDir?: string | undefined;
  /** Stops the push. What has arrived is kept for a later one. */
  signal?: AbortSignal;
}
