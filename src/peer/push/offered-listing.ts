import { BlockhaulError } from '../../common/errors.js';
import { joinPath } from '../../common/paths.js';
import { formatBytes } from '../../common/text.js';
import type { ListedEntry, Listing } from '../../engine/source.js';
import { peerFault } from '../wire/protocol.js';

interface Terms {
  sender: string;
  names: readonly string[];
  /** The folder in the inbox that takes the names. Being part of the listing, it is never reached through a link. */
  into: string;
  mostBytes: number;
}

/** A sender's listing as the inbox takes it. The application agreed to the names of the offer, and to no others. */
export function offeredListing(listing: Listing, { sender, names, into, mostBytes }: Terms): Listing {
  const offered = new Set(names);
  const atSender = (path: string): string => (into ? path.slice(into.length + 1) : path);
  const here = (entry: ListedEntry): ListedEntry =>
    into && entry.path ? { ...entry, path: joinPath(into, entry.path) } : entry;
  return {
    ...listing,
    outerLevels: 1 + (into ? into.split('/').length : 0),
    async *entries(depth, signal) {
      let bytes = 0;
      for await (const entries of listing.entries(depth, signal)) {
        for (const entry of entries) {
          if (entry.path === '' ? entry.kind !== 'folder' : !offered.has(entry.path.split('/', 1)[0] ?? '')) {
            throw peerFault(sender, `it lists "${entry.path}", which it did not offer`);
          }
          if (entry.kind === 'file' && (bytes += entry.size!) > mostBytes) {
            throw new BlockhaulError(
              'LIMIT_EXCEEDED',
              `The inbox takes at most ${formatBytes(mostBytes)} in one push.`,
            );
          }
        }
        yield entries.map(here);
      }
    },
    stat: (path, signal) => listing.stat(atSender(path), signal).then(here),
    labelOf: (path) => listing.labelOf(atSender(path)),
    locate: (entry) => listing.locate(into ? { ...entry, path: atSender(entry.path) } : entry),
  };
}
