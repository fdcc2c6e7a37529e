import { BlockhaulError } from '../../common/errors.js';
import { chooseLayout, ENDLESS, type BlockChoice, type Layout } from '../../plan/layout.js';
import { openBlockIo } from '../../store/block-io.js';
import type { Context } from '../context.js';
import { Coordinator } from '../coordinator.js';
import { admitMirrors } from '../sources/mirrors.js';
import { readSample, SAMPLE_BYTES, type Sample } from '../sources/samples.js';
import { Stop } from '../stop.js';
import type { Workspace } from '../workspace.js';
import type { Pass } from './passes.js';

export function layoutFor({ opening, isOneStream }: Pass, choice: BlockChoice): Layout {
  const { size } = opening.content;
  return size === undefined ? ENDLESS : chooseLayout(size, isOneStream ? { blocks: 1 } : choice);
}

function lastBytesOfPrefix({ store, map }: Workspace, prefix: number): Sample[] {
  if (prefix === 0) return [];
  const blockStart = prefix - 1 - ((prefix - 1) % map.layout.blockSize);
  return [readSample(openBlockIo(store), Math.max(blockStart, prefix - SAMPLE_BYTES), prefix)];
}

/** Runs `work` with a coordinator for the workspace, while the mirrors are being let in. */
export async function coordinate<Result>(
  context: Context,
  { sources, opening, mayAskForRange }: Pass,
  workspace: Workspace,
  work: (coordinator: Coordinator) => Promise<Result>,
): Promise<Result> {
  const coordinator = new Coordinator(context, sources, opening, workspace, mayAskForRange);
  if (workspace.isOneStream) return work(coordinator);
  context.services.pool.expect(workspace.map.layout.size - workspace.map.bytes);
  if (!sources.hasOthersThan(opening.source)) return work(coordinator);

  const admission = new Stop();
  const arrived = (): Sample[] => (admission.reason ? [] : lastBytesOfPrefix(workspace, coordinator.prefix));
  admitMirrors(context, sources, opening.source, arrived, admission).catch((error: unknown) => {
    if (!admission.reason) coordinator.fail(error);
  });
  try {
    return await work(coordinator);
  } finally {
    admission.trigger(new BlockhaulError('CANCELLED', 'No more mirrors are needed.'));
  }
}
