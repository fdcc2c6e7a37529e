import { cancelled, localFault } from '../../common/errors.js';
import type { DownloadResult } from '../../engine/options.js';
import type { Lister, Listing } from '../../engine/source.js';
import { Stop } from '../../engine/stop.js';
import type { Placement } from '../naming/names.js';
import { optionsFor } from '../options.js';
import { Selection } from './selection.js';
import { Tree, type TreeBatch } from './tree.js';

/** Runs a job whose source can list. The result is that of a file; a folder has its files reported one by one. */
export async function fetchListed(
  batch: TreeBatch,
  placement: Placement,
  lister: Lister,
): Promise<DownloadResult | undefined> {
  const stop = new Stop();
  const unlisten = batch.stop.listen((reason) => stop.trigger(reason));
  let listing: Listing | undefined;
  try {
    stop.check();
    const { options, filters } = batch.setting;
    // Without mirrors, a source can rely on the check of every block at the end.
    const compare = options.compare ?? (placement.job.mirrors?.length ? undefined : 'time');
    const { listedAs } = placement.job;
    const { excludes } = new Selection(filters, 0, listedAs);
    const ofListing = { ...options, ...optionsFor(options, placement.job), compare, excludes };
    listing = await lister.open(placement.job.url, ofListing);
    const selection = new Selection(filters, listing.outerLevels, listedAs);
    return await new Tree(batch, placement, { listing, selection, stop, guard: await batch.setting.guard() }).run();
  } catch (error) {
    throw stop.reason ?? localFault(error, batch.setting.folder.root);
  } finally {
    unlisten();
    stop.trigger(cancelled());
    listing?.close();
  }
}
