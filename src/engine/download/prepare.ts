import path from 'node:path';
import { BlockMap, FROM_EARLIER_RUN } from '../../plan/block-map.js';
import { isEndless } from '../../plan/layout.js';
import { checkRoom } from '../../store/files.js';
import type { PartStore } from '../../store/part-store.js';
import type { Context } from '../context.js';
import { releaseHeld } from '../mirrors/first-response.js';
import type { DownloadOptions } from '../options.js';
import { FileWorkspace } from './file-workspace.js';
import type { LightStart } from './light-start.js';
import { askForSums } from './merge.js';
import { layoutFor, type Pass } from './passes.js';
import { describeSource, resumeEarlier } from './resume.js';

export interface Preparation {
  file: string;
  parts: PartStore;
  options: DownloadOptions;
  /** What the transfer has written while it was light. */
  light: LightStart | undefined;
}

/** Makes the store ready for a pass: with the blocks of an earlier run where they still count, else empty. */
export async function prepareWorkspace(context: Context, pass: Pass, preparation: Preparation): Promise<FileWorkspace> {
  const { file, parts, options, light } = preparation;
  const { checksum } = context;
  const checksumText = checksum && `${checksum.algorithm}=${checksum.hex}`;
  const resumed = light ? undefined : await resumeEarlier(context, pass, parts, checksumText);
  const map = resumed ?? light?.map ?? new BlockMap(layoutFor(pass, options));
  const partsDirs = pass.isOneStream ? [] : (options.partsDirs ?? []).map((dir) => path.resolve(dir));
  const open = (): FileWorkspace => new FileWorkspace(context, parts, map, pass.isOneStream, checksum?.algorithm);
  const describe = (): void => {
    const mirror = describeSource(pass.first.mirror, map.layout);
    parts.describe({ name: path.basename(file), ...mirror, checksum: checksumText, partsDirs }, map);
  };

  if (!resumed) {
    parts.discard();
    if (light) parts.adopt(light.handOver());
    else if (!isEndless(map.layout)) checkRoom(file, map.layout.size);
    describe();
  } else if (parts.partsDirs.join('\0') !== partsDirs.join('\0')) {
    // The blocks leave the old folders for the part file, from which every store can read them.
    const { disk } = open();
    map.forget(
      await disk
        .call(
          'join',
          map.blocksFrom(() => true),
        )
        .finally(() => disk.close()),
    );
    describe();
  }
  parts.makeBlockFolders();
  return open();
}

/** Copies the blocks of an older version that the source still has. */
export async function reuseOlderCopy(
  context: Context,
  pass: Pass,
  workspace: FileWorkspace,
  older: string,
): Promise<void> {
  const { map } = workspace;
  if (!pass.first.mirror.endpoint.blockSums || pass.isOneStream) return;
  releaseHeld(pass.first);
  const unchanged =
    (await askForSums(context, pass, (sums, signal) => sums.unchangedIn(older, map.layout, signal))) ?? [];
  const wanted = [...new Set(unchanged)].filter((block) => block < map.count && !map.isDone(block));
  for (const block of await workspace.disk.call('copyFrom', older, wanted)) {
    map.markDone(block, FROM_EARLIER_RUN);
    workspace.blockDone(block);
  }
  map.findFreeRuns();
}
