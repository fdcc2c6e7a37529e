import type { Listing } from './source.js';

/** How the fetching of a listing ended. */
export interface Receipt {
  /** Files and links that are in place and verified. */
  files: number;
  failed: number;
  /** Filters left something out. */
  isPartial: boolean;
}

/** A listing whose source may want to hear that. */
export interface ConfirmableListing extends Listing {
  /** It never rejects. */
  confirm?(receipt: Receipt, signal: AbortSignal): Promise<void>;
}
