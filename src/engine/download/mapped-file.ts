import fs from 'node:fs';
import { isEndless } from '../../plan/layout.js';
import { alreadyExists, modeWhileUnfinished, type Finish } from '../../store/files.js';
import { PartStore } from '../../store/part-store.js';
import type { Context } from '../context.js';
import type { DownloadOptions, DownloadResult } from '../options.js';
import type { Restart } from '../restart.js';
import { coordinate } from './coordinate.js';
import type { FileWorkspace } from './file-workspace.js';
import type { LightStart } from './light-start.js';
import { Merge } from './merge.js';
import type { Pass } from './passes.js';
import { prepareWorkspace, reuseOlderCopy } from './prepare.js';
import { hashFile, type Presence } from './present-file.js';
import { canBeResumed } from './resume.js';

interface Goal {
  finish: Finish;
  present: Presence;
  light: LightStart | undefined;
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
    this.hasProgress = typeof parts.earlier === 'object' && parts.earlier.done.size > 0;
  }

  static async lock(
    context: Context,
    file: string,
    options: DownloadOptions,
    mode: number | undefined,
  ): Promise<MappedFile> {
    return new MappedFile(context, file, options, await PartStore.lock(file, modeWhileUnfinished(mode)));
  }

  async receive(pass: Pass, { finish, present, light }: Goal): Promise<DownloadResult> {
    const context = this.#context;
    const file = this.#file;
    const workspace = await prepareWorkspace(context, pass, {
      file,
      parts: this.#parts,
      options: this.#options,
      light,
    });
    const { map } = workspace;
    let size: number;
    let isDuplicate: boolean;
    try {
      if (present.is === 'different' && !light) await reuseOlderCopy(context, pass, workspace, file);
      if (!light)
        context.emit('started', {
          path: file,
          size: isEndless(map.layout) ? undefined : map.layout.size,
          resumedBytes: map.bytes,
        });
      size = await coordinate(context, pass, workspace, (coordinator) =>
        new Merge(context, pass, workspace, coordinator).complete(context.checksum),
      );
      isDuplicate = present.is === 'unknown' && (await this.#equalsPresent(workspace, size));
    } finally {
      await workspace.disk.close();
      const { version } = pass.first.mirror;
      this.hasProgress =
        !pass.isOneStream && canBeResumed(version!, context.checksum) && map.blocksFrom(() => true).length > 0;
      workspace.save();
    }
    context.stop.check();
    if (isDuplicate) return { path: file, size, skipped: true, resumedBytes: 0 };
    if (present.is === 'unknown' && !finish.overwrite)
      throw alreadyExists(file, 'differs from the source (other bytes)');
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
    return (await disk.call('digest', size)) === (await hashFile(this.#context, this.#file, 'sha256'));
  }
}
