import { FROM_EARLIER_RUN, FROM_SEVERAL } from '../../plan/block-map.js';
import { blockOffset } from '../../plan/layout.js';
import { openBlockIo } from '../../store/block-io.js';
import type { Context } from '../context.js';
import { agree, fetchSample, readSample } from '../sources/samples.js';
import type { Source } from '../sources/source.js';
import type { Workspace } from '../workspace.js';
import type { Pass } from './passes.js';

/** A guess at who spoiled a file: fetch these blocks again without these sources, and see whether the checksum holds. */
export interface Suspicion {
  suspects: Source[];
  covers: (source: number) => boolean;
}

/** The guesses to try after a failed checksum, cheapest and likeliest first. */
export async function suspicionsAbout(
  context: Context,
  { sources, opening }: Pass,
  workspace: Workspace,
): Promise<Suspicion[]> {
  const earlier: Suspicion = { suspects: [], covers: (id) => id === FROM_EARLIER_RUN };
  const { all, live } = sources;
  if (all.length === 1 || workspace.isOneStream) return [earlier];

  const disputes = await countDisputes(context, all, workspace);
  const rank = (source: Source): number => 2 * (disputes.get(source) ?? 0) + (source === opening.source ? 0 : 1);
  const oneIsBad = all
    .filter((source) => sources.hasOthersThan(source))
    .sort((a, b) => rank(b) - rank(a))
    .map((source): Suspicion => ({ suspects: [source], covers: (id) => id === source.id || id === FROM_SEVERAL }));
  const oneIsGood = live.map((good): Suspicion => ({
    suspects: all.filter((source) => source !== good),
    covers: (id) => id !== good.id,
  }));
  return [...oneIsBad, earlier, ...oneIsGood];
}

/** Shows each source a little of what the others sent. With three or more, the odd one out has the most disputes. */
async function countDisputes(context: Context, all: Source[], { map, store }: Workspace): Promise<Map<Source, number>> {
  const disputes = new Map<Source, number>();
  const witnesses = all.filter((source) => source.identity && !source.isDropped);
  if (witnesses.length < 3) return disputes;
  const { layout } = map;
  for (const sender of all) {
    const block = map.blocksFrom((id) => id === sender.id).at(-1);
    if (block === undefined) continue;
    const sent = readSample(openBlockIo(store), blockOffset(layout, block), blockOffset(layout, block + 1));
    for (const witness of witnesses.filter((source) => source !== sender)) {
      const place = { offset: sent.offset, size: layout.size };
      const theirs = await fetchSample(context, witness, place, context.stop).catch(() => undefined);
      if (!theirs || agree(sent, theirs)) continue;
      for (const party of [sender, witness]) disputes.set(party, (disputes.get(party) ?? 0) + 1);
    }
  }
  return disputes;
}
