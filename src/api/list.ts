import { checkMaxDepth, Filters, type DepthOption, type FilterOptions } from '../batch/filter.js';
import { Selection } from '../batch/tree/selection.js';
import { invalidInput } from '../common/errors.js';
import { maskUrl } from '../common/text.js';
import type { EngineCore } from '../engine/core.js';
import type { SourceOptions } from '../engine/options.js';
import { listerOf } from '../engine/source-table.js';
import type { ListedEntry } from '../engine/source.js';

export interface ListingOptions
  extends FilterOptions, DepthOption, Pick<SourceOptions, 'headers' | 'signal' | 'onWarning'> {
  /** Also list what is in the folders inside. Default false, unless `maxDepth` is given. */
  recursive?: boolean;
}

/** The entries in groups, as the source sends them. */
export async function* listInGroups(
  core: EngineCore,
  url: string,
  { recursive, headers, signal = new AbortController().signal, include, exclude, maxDepth, onWarning }: ListingOptions,
): AsyncGenerator<ListedEntry[], void> {
  const depth = maxDepth === undefined && !recursive ? 1 : checkMaxDepth(maxDepth);
  const filters = await Filters.of({ include, exclude });
  const selection = new Selection(filters);
  // To list a web URL at all is to say that it names a folder.
  const options = { headers, recursive: true, excludes: selection.excludes, onWarning };
  const listing = await listerOf(await core.sources.for(url), url, options)?.open(url, options);
  if (!listing) throw invalidInput(`${maskUrl(url)} cannot be listed: its source has no folders.`);
  try {
    for await (const entries of listing.entries(depth, signal))
      yield entries.filter((entry) => selection.admits(entry));
    for (const remark of filters.remarks({ mayFollowLinks: false })) onWarning?.(remark);
  } finally {
    listing.close();
  }
}
