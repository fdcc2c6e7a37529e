import { FROM_EARLIER_RUN, FROM_SEVERAL } from '../../plan/block-map.js';
import type { Requester } from '../context.js';
import { agree, fetchSample, readSamples } from '../mirrors/samples.js';
import type { Mirror } from '../mirrors/mirror.js';
import type { Workspace } from '../spans/workspace.js';
import type { Attempt } from './attempts.js';

/** A guess at who spoiled a file: fetch these blocks again without these sources, and see whether the checksum holds. */
export interface RepairGuess {
  suspects: Mirror[];
  blocks: number[];
}

/** The guesses to try after a failed checksum, cheapest and likeliest first. Each builds on the tries before it. */
export async function* repairGuesses(
  context: Requester,
  { mirrors, first }: Attempt,
  workspace: Workspace,
): AsyncGenerator<RepairGuess> {
  const { map } = workspace;
  const { all } = mirrors;
  const witnesses = workspace.isOneStream ? [] : mirrors.live.filter(({ version }) => version);
  const disputes = await countDisputes(context, all, witnesses, workspace);
  const rank = (mirror: Mirror): number => 2 * (disputes.get(mirror) ?? 0) + (mirror === first.mirror ? 0 : 1);

  /** For each block, the sources that sent the same bytes before it was last fetched. */
  const alike = new Map<number, number[]>();
  function* refetch(suspects: Mirror[], blocks: number[]): Generator<RepairGuess> {
    const crcs = map.crcs.slice();
    const senders = new Map(all.flatMap(({ id }) => map.blocksFrom((from) => from === id).map((block) => [block, id])));
    yield { suspects, blocks };
    for (const block of blocks) {
      const sender = senders.get(block);
      if (map.crcs[block] !== crcs[block]) alike.delete(block);
      else if (sender) alike.set(block, [...(alike.get(block) ?? []), sender]);
    }
  }

  for (const bad of all.toSorted((a, b) => rank(b) - rank(a))) {
    if (!witnesses.some((other) => other !== bad && !other.isDropped)) continue;
    const blocks = map.blocksFrom((id) => id === bad.id || id === FROM_SEVERAL);
    yield* refetch(
      [bad],
      blocks.filter((block) => !alike.get(block)?.some((id) => id !== bad.id)),
    );
  }
  yield* refetch(
    [],
    map.blocksFrom((id) => id === FROM_EARLIER_RUN || id === FROM_SEVERAL),
  );
  for (const good of witnesses) {
    const blocks = map.blocksFrom((id) => id !== good.id).filter((block) => !alike.get(block)?.includes(good.id));
    if (!good.isDropped)
      yield* refetch(
        all.filter((mirror) => mirror !== good),
        blocks,
      );
  }
}

/** Shows each source a little of what the others sent. With three or more, the odd one out has the most disputes. */
async function countDisputes(
  context: Requester,
  senders: Mirror[],
  witnesses: Mirror[],
  { map, store }: Workspace,
): Promise<Map<Mirror, number>> {
  const disputes = new Map<Mirror, number>();
  if (witnesses.length < 3) return disputes;
  const { layout } = map;
  for (const sender of senders) {
    const blocks = map.blocksFrom((id) => id === sender.id);
    for (const sent of readSamples(store, layout, blocks)) {
      for (const witness of witnesses.filter((mirror) => mirror !== sender)) {
        const place = { offset: sent.offset, size: layout.size };
        const theirs = await fetchSample(context, witness, place, context.stop).catch(() => undefined);
        if (!theirs || agree(sent, theirs)) continue;
        for (const party of [sender, witness]) disputes.set(party, (disputes.get(party) ?? 0) + 1);
      }
    }
  }
  return disputes;
}
