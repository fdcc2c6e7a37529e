import type { TreeCallbacks } from '../results.js';

export interface PushOffer {
  /** The files and folders, as they would be named in the receiving folder. Nothing else can arrive. */
  names: readonly string[];
  /** Whether the sender asks to replace files that differ. */
  overwrite: boolean;
}

export interface PushDecision {
  /** The folder to receive into, made if need be. */
  dir: string;
  /** Let a sender who asks for it replace files that differ. Default false. */
  overwrite?: boolean;
}

export interface PushOptions extends TreeCallbacks {
  /** Ask the receiver to replace files that differ. It must allow that too. Default false. */
  overwrite?: boolean;
  /** Stops the push. What has arrived is kept for a later one. */
  signal?: AbortSignal;
}
