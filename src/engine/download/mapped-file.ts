import fs from 'node:fs';
import path from 'node:path';
import { crc32 } from '../../common/crc.js';
import { MiB } from '../../common/units.js';
import { BlockMap, FROM_EARLIER_RUN } from '../../plan/block-map.js';
import { blockLength, isEndless } from '../../plan/layout.js';
import { alreadyExists, modeWhileUnfinished } from '../../store/files.js';
import type { Finish } from '../../store/publish.js';
import { hasSavedBytes, type SavedMap } from '../../store/map-format.js';
import { PartStore } from '../../store/part-store.js';
import { checkRoom } from '../../store/room.js';
import type { DiskUser, Fetcher } from '../context.js';
import { release } from '../mirrors/reply.js';
import type { DownloadOptions, DownloadResult } from '../options.js';
import type { Restart } from '../restart.js';
import { coordinate } from './coordinate.js';
import { FileWorkspace } from './file-workspace.js';
import { askForSums, Merge } from './merge.js';
import type { Attempt } from './attempts.js';
import { hashFile, type Presence } from './present-file.js';
import { canBeResumed, describeSource, resumeEarlier } from './resume.js';

type Context = Fetcher & DiskUser;

interface Goal {
  finish: Finish;
  present: Presence;
  /** The file has begun in a draft, which is to become the part file. */
  isDraft: boolean;
  onAdopted: (() => void) | undefined;
  /** Called once the file is whole and verified. */
  beforeReplacing: () => Promise<void>;
}

/** A download that has a block map, from taking the lock to the final name. */
export class MappedFile {
  readonly #context: Context;
  readonly #file: string;
  readonly #options: DownloadOptions;
  readonly #parts: PartStore;
  #isClosed = false;
  /** Whether the store holds blocks that a later run can use. */
  hasProgress: boolean;

  private constructor(context: Context, file: string, options: DownloadOptions, parts: PartStore) {
    this.#context = context;
    this.#file = file;
    this.#options = options;
    this.#parts = parts;
    this.hasProgress = hasSavedBytes(parts.earlier);
  }

  static async lock(
    context: Context,
    file: string,
    options: DownloadOptions,
    mode: number | undefined,
  ): Promise<MappedFile> {
    return new MappedFile(context, file, options, await PartStore.lock(file, modeWhileUnfinished(mode)));
  }

  async receive(
    attempt: Attempt,
    { finish, present, isDraft, onAdopted, beforeReplacing }: Goal,
  ): Promise<DownloadResult> {
    const context = this.#context;
    const file = this.#file;
    const workspace = await prepareWorkspace(context, attempt, {
      file,
      parts: this.#parts,
      options: this.#options,
      isDraft,
    });
    if (workspace.adoption?.isDraftAdopted) onAdopted?.();
    const { map } = workspace;
    let size: number;
    let isDuplicate: boolean;
    try {
      await skipHoles(context, attempt, workspace);
      if (present.is === 'different' && !isDraft) await reuseOlderCopy(context, attempt, workspace, file);
      if (!isDraft) context.started(file, isEndless(map.layout) ? undefined : map.layout.size, map.bytes);
      size = await coordinate(context, attempt, workspace, (coordinator) =>
        new Merge(context, attempt, workspace, coordinator, this.#options.pieces).complete(context.checksum),
      );
      isDuplicate = present.is === 'unknown' && (await this.#equalsPresent(workspace, size));
    } finally {
      await workspace.disk.close();
      const { version } = attempt.first.mirror;
      this.hasProgress = !attempt.isOneStream && canBeResumed(version!, context.checksum) && map.bytes > 0;
      workspace.save();
    }
    context.stop.check();
    if (isDuplicate) return { path: file, size, skipped: true, resumedBytes: 0 };
    if (present.is === 'unknown' && !finish.overwrite)
      throw alreadyExists(file, 'differs from the source (other bytes)');
    await beforeReplacing();
    await this.#parts.publish(size, finish);
    return { path: file, size, skipped: false, resumedBytes: workspace.resumedBytes };
  }

  startAgain({ why }: Restart): void {
    // A lead that is lost before anything was fetched leaves the earlier run's blocks to the next source.
    if (why === 'lead-lost' && this.hasProgress && this.#parts.earlier) return;
    this.#parts.discard();
    this.hasProgress = false;
  }

  close({ keep }: { keep: boolean }): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#parts.close({ keep });
  }

  async #equalsPresent({ disk }: FileWorkspace, size: number): Promise<boolean> {
    if (fs.statSync(this.#file).size !== size) return false;
    return (
      (await disk.call('digest', size)) ===
      (await hashFile(this.#context, this.#file, this.#context.checksum?.algorithm ?? 'sha256'))
    );
  }
}

export interface Preparation {
  file: string;
  parts: PartStore;
  options: DownloadOptions;
  isDraft: boolean;
}

/** Makes the store ready for a attempt: with the blocks of an earlier run where they still count, else empty. */
export async function prepareWorkspace(
  context: Context,
  attempt: Attempt,
  preparation: Preparation,
): Promise<FileWorkspace> {
  const { file, parts, options, isDraft } = preparation;
  const { checksum } = context;
  const checksumText = checksum && `${checksum.algorithm}=${checksum.hex}`;
  const resumed = isDraft ? undefined : await resumeEarlier(context, attempt, parts, checksumText);
  const map = resumed ?? new BlockMap(attempt.layout(options));
  const partsDirs = attempt.isOneStream ? [] : (options.partsDirs ?? []).map((dir) => path.resolve(dir));
  const open = (): FileWorkspace => new FileWorkspace(context, parts, map, attempt.isOneStream, checksum?.algorithm);
  const describe = (): void => {
    const mirror = describeSource(attempt.first.mirror, map.layout);
    parts.describe({ name: path.basename(file), ...mirror, checksum: checksumText, partsDirs }, map);
  };
  const draft = isDraft ? attempt.first.draft! : undefined;
  let isDraftAdopted = false;

  if (!resumed) {
    parts.discard();
    if (draft) isDraftAdopted = parts.adopt(draft.name!);
    else if (!isEndless(map.layout) && !attempt.first.mirror.endpoint.blockSums?.holes)
      checkRoom(file, map.layout.size);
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
  const workspace = open();
  workspace.adoption = draft && { isDraftAdopted, takesDigest: checksum && draft.algorithm === checksum.algorithm };
  const { partial = [] } = resumed ? (parts.earlier as SavedMap) : {};
  if (partial.length > 0)
    await workspace
      .restore(partial)
      .catch((error: unknown) => workspace.disk.close().then(() => Promise.reject(error)));
  return workspace;
}

/** Copies the blocks of an older version that the source still has. */
export async function reuseOlderCopy(
  context: Context,
  attempt: Attempt,
  workspace: FileWorkspace,
  older: string,
): Promise<void> {
  const { map } = workspace;
  if (!attempt.first.mirror.endpoint.blockSums || attempt.isOneStream) return;
  release(context, attempt.first);
  const unchanged =
    (await askForSums(context, attempt, (sums, signal) => sums.unchangedIn(older, map.layout, signal))) ?? [];
  const wanted = [...new Set(unchanged)].filter((block) => block < map.count && !map.isDone(block));
  for (const block of await workspace.disk.call('copyFrom', older, wanted)) {
    map.markDone(block, FROM_EARLIER_RUN);
    workspace.blockDone(block);
  }
  map.findFreeRuns();
}

/** Leaves the holes of a sparse file as holes. */
async function skipHoles(context: Context, attempt: Attempt, workspace: FileWorkspace): Promise<void> {
  const { map, store } = workspace;
  const { layout } = map;
  // The part file of an earlier run may have bytes where the map claims none.
  const isEmpty = fs.fstatSync(store.fd).size === 0 && store.blockFolders.length === 0;
  if (!attempt.first.mirror.endpoint.blockSums?.holes || attempt.isOneStream || !isEmpty) return;
  release(context, attempt.first);
  const holes = (await askForSums(context, attempt, (sums, signal) => sums.holes!(layout, signal))) ?? [];
  fs.ftruncateSync(store.fd, layout.size);
  const zeros = Buffer.alloc(Math.min(layout.blockSize, MiB));
  const crcs = new Map<number, number>();
  for (const block of new Set(holes)) {
    if (block >= map.count || map.isDone(block)) continue;
    const length = blockLength(layout, block);
    let crc = crcs.get(length);
    if (crc === undefined)
      for (let at = (crc = 0); at < length; at += zeros.length) crc = crc32(zeros.subarray(0, length - at), crc);
    crcs.set(length, (map.crcs[block] = crc));
    map.markDone(block, FROM_EARLIER_RUN);
    workspace.blockDone(block);
  }
  map.findFreeRuns();
}
