import type { Outcome } from '../../batch/outcome.js';
import type { BlockhaulError } from '../../common/errors.js';
import type { Transfer } from '../../engine/transfer.js';
import type { DownloadJob } from '../../lists/job.js';

export interface BatchListener {
  watch(transfer: Transfer, job: DownloadJob): void;
  record(outcome: Outcome): void;
  warn(message: string): void;
  mute?(): void;
  /** `error` is what stopped the run before its end. */
  finish(error: BlockhaulError | undefined): void;
}
