import { lstat } from '../store/file-calls.js';
import { toNative } from '../common/paths.js';
import type { DownloadResult } from '../engine/options.js';
import { parseChecksum } from '../store/checksum.js';
import { BatchDestination } from './batch-destination.js';
import { Batch } from './batch.js';
import type { FileListener } from './file-task.js';
import { digestOfFile } from './tree/listed-file.js';
import type { ListedOrder } from './tree/tree-files.js';
import { inTheWay } from './tree/local-files.js';

/**
 * A batch that lists, and gives each file the outcome that it would have. Where something is in a file's place and only
 * the source can tell what would become of that, the download itself is run up to its decision.
 */
export class DryRun extends Batch {
  /** One file at a time is hashed. */
  #hashing: Promise<unknown> = Promise.resolve();

  override fetch(order: ListedOrder, listener: FileListener): void {
    this.#foresee(order).then(
      (result) => (result ? listener.onResult(result, order) : super.fetch(order, listener)),
      (error: unknown) => listener.onError(error, order),
    );
  }

  override began(): void {}

  /** Undefined if it takes a request. */
  async #foresee(order: ListedOrder): Promise<DownloadResult | undefined> {
    const { options } = this.setting;
    const { placement, entry, isNew, replaces } = order;
    const { size = placement.job.exactSize } = entry ?? {};
    const destination = new BatchDestination(this.setting, order);
    const path = destination.path ?? destination.expectedPath ?? placement.job.url;
    const found = isNew ? undefined : lstat(path);
    if (replaces !== undefined && size === undefined) return undefined;
    if (found && !found.isFile() && !entry) return undefined;
    if (found?.isFile()) {
      const checksum = placement.checksum ? parseChecksum(placement.checksum) : entry?.checksum;
      const hash = (): Promise<boolean> =>
        digestOfFile(path, checksum!.algorithm, order.stop.signal).then((hex) => hex === checksum!.hex);
      const hasOtherSize = size !== undefined && size !== found.size;
      const isSame =
        options.skipExisting || (checksum && !hasOtherSize && (await (this.#hashing = this.#hashing.then(hash, hash))));
      if (isSame) return { path, size: found.size, skipped: true, resumedBytes: 0 };
      const differs = checksum !== undefined || hasOtherSize;
      // Any other is fetched, to compare its bytes.
      if (!differs && options.compare !== 'content' && typeof toNative(path) === 'string') return undefined;
      if (differs && !options.overwrite) throw inTheWay(path, 'differs from the source', true);
      if (differs) (await this.setting.guard()).check(path);
    }
    if (size === undefined) this.listed.unsized++;
    return { path, size: size ?? 0, skipped: false, resumedBytes: 0 };
  }
}
