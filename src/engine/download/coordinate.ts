import { BlockhaulError } from '../../common/errors.js';
import { openBlockIo } from '../../store/block-io.js';
import type { DiskUser, Fetcher } from '../context.js';
import { Coordinator } from '../spans/coordinator.js';
import { admitMirrors } from '../mirrors/admission.js';
import { checkAgainst, readSamples, SAMPLE_BYTES, type Sample } from '../mirrors/samples.js';
import type { DownloadOptions } from '../options.js';
import { Restart } from '../restart.js';
import { Stop } from '../stop.js';
import type { Workspace } from '../spans/workspace.js';
import type { Attempt } from './attempts.js';

/** Runs `work` with a coordinator for the workspace, while the mirrors are being let in. */
export async function coordinate<Result>(
  context: Fetcher & DiskUser,
  attempt: Attempt,
  workspace: Workspace,
  work: (coordinator: Coordinator) => Promise<Result>,
): Promise<Result> {
  const { mirrors, first } = attempt;
  const coordinator = new Coordinator(context, attempt, workspace);
  if (workspace.isOneStream || context.stop.reason) return work(coordinator);

  const hasChecksum = context.checksum !== undefined;
  const admission = new Stop();
  const arrived = (): Sample[] => samplesOfWhatArrived(workspace, coordinator.prefix);
  if (mirrors.hasOthersThan(first.mirror)) {
    const canRepair = hasChecksum && workspace.store.kind === 'file';
    const hasPieces = (context.options as DownloadOptions).pieces !== undefined;
    admitMirrors(context, { mirrors, lead: first.mirror, arrived, canRepair, hasPieces }, admission).catch(
      (error: unknown) => {
        if (!admission.reason) coordinator.fail(error);
      },
    );
  }
  let result: Result;
  try {
    result = await work(coordinator);
  } finally {
    admission.trigger(new BlockhaulError('CANCELLED', 'No more mirrors are needed.'));
  }
  if (!hasChecksum) await confirmVersion(context, attempt, arrived);
  return result;
}

function samplesOfWhatArrived({ store, map, beginning }: Workspace, prefix: number): Sample[] {
  const kept = beginning?.();
  if (kept?.length) return [{ offset: 0, bytes: kept }];
  const done = store.kind === 'file' ? map.blocksFrom(() => true) : [];
  if (done.length > 0 || prefix === 0) return readSamples(store, map.layout, done);
  const bytes = Buffer.alloc(Math.min(SAMPLE_BYTES, prefix));
  return [{ offset: 0, bytes: bytes.subarray(0, openBlockIo(store).read(bytes, 0)) }];
}

/** Where validators did not tie a source's answers together, it must at least still have the bytes that came first. */
async function confirmVersion(context: Fetcher, { mirrors, first }: Attempt, arrived: () => Sample[]): Promise<void> {
  for (const mirror of mirrors.live.filter(({ isVersionInDoubt }) => isVersionInDoubt)) {
    const expected = { samples: arrived(), size: first.content.size! };
    const { is } = await checkAgainst(context, mirrors, mirror, expected, context.stop);
    if (is === 'different') throw new Restart('changed');
    if (is === 'no-ranges') throw new Restart('no-ranges');
  }
}
