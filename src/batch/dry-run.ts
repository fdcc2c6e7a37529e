import type { DownloadResult } from '../engine/options.js';
import { SMALL_FILE_BYTES } from '../engine/mirrors/first-response.js';
import { parseChecksum } from '../store/checksum.js';
import { BatchDestination } from './batch-destination.js';
import { Batch } from './batch.js';
import type { FileListener } from './file-task.js';
import { digestOfFile } from './tree/listed-file.js';
import type { ListedOrder } from './tree/tree-files.js';
import { inTheWay, lstat } from './tree/tree-writer.js';

/** A batch that lists, and gives each file the outcome that it would have, without a request for it. */
export class DryRun extends Batch {
  /** One file at a time is hashed. */
  #hashing: Promise<unknown> = Promise.resolve();

  override fetch(order: ListedOrder, listener: FileListener): void {
    this.#foresee(order).then(
      (result) => listener.onResult(result, order),
      (error: unknown) => listener.onError(error, order),
    );
  }

  async #foresee(order: ListedOrder): Promise<DownloadResult> {
    const { options } = this.setting;
    const { placement, entry, isNew } = order;
    const { size = placement.job.exactSize, modifiedMs } = entry ?? {};
    const destination = new BatchDestination(this.setting, order);
    const path = destination.path ?? destination.expectedPath ?? placement.job.url;
    const found = isNew ? undefined : lstat(path);
    if (found?.isFile()) {
      const checksum = placement.checksum ? parseChecksum(placement.checksum) : entry?.checksum;
      const hash = (): Promise<boolean> =>
        digestOfFile(path, checksum!.algorithm, order.stop.signal).then((hex) => hex === checksum!.hex);
      const hasOtherSize = size !== undefined && size !== found.size;
      const isSame =
        options.skipExisting || (checksum && !hasOtherSize && (await (this.#hashing = this.#hashing.then(hash, hash))));
      if (isSame) return { path, size: found.size, skipped: true, resumedBytes: 0 };
      // Any other would be fetched, to compare its bytes.
      const hasOtherTime = modifiedMs !== undefined && (size ?? 0) > SMALL_FILE_BYTES && options.compare !== 'content';
      if (!options.overwrite && (checksum || hasOtherSize || hasOtherTime))
        throw inTheWay(path, 'differs from the source', true);
    }
    if (size === undefined) this.listed.unsized++;
    return { path, size: size ?? 0, skipped: false, resumedBytes: 0 };
  }
}
