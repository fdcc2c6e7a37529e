import fs from 'node:fs';
import path from 'node:path';
import { fileError, invalidInput } from '../common/errors.js';
import { MiB } from '../common/units.js';
import { hasRoomFor } from '../store/room.js';
import { sidecarOf } from '../store/sidecars.js';
import { Saver } from '../store/small/saver.js';
import { sweepStage, type SmallFile } from '../store/small/stage.js';
import type { FolderContents } from './naming/folder-contents.js';

/** The folder of a batch: what it held at the start, whether it has room, and the quick way to save in it. */
export class DownloadFolder {
  /** Absolute, with a separator at its end. */
  readonly root: string;
  readonly saver: Saver;
  readonly wasEmpty: boolean;
  readonly #contents: FolderContents | undefined;
  /** Undefined if the folder is not there, and may not be made. */
  readonly #realRoot: string | undefined;
  #lastChecked = '';

  /** Without `contents`, every name is looked up when it is needed. */
  constructor(root: string, contents: FolderContents | undefined, mayUseThread: boolean, isReadOnly = false) {
    this.root = path.join(root, '/');
    this.saver = new Saver(this.root, mayUseThread && !isReadOnly);
    this.#contents = contents;
    this.wasEmpty = contents?.wasEmpty ?? false;
    if (isReadOnly && !fs.existsSync(root)) return;
    if (contents && !contents.wasEmpty && !isReadOnly) sweepStage(this.root);
    try {
      fs.mkdirSync(root, { recursive: true });
      this.#realRoot = path.join(fs.realpathSync.native(root), '/');
    } catch (error) {
      throw fileError(error, root);
    }
  }

  /** The absolute path for a relative one that has no `..` in it. */
  resolve(relative: string): string {
    return path.sep === '/' ? this.root + relative : path.join(this.root, relative);
  }

  mayHave(file: string): boolean {
    if (this.wasEmpty) return false;
    return this.#contents?.mayHave(file.slice(this.root.length)) ?? true;
  }

  saveSmall(small: SmallFile): Promise<Uint8Array | undefined> | false {
    const { file } = small;
    // The slow way clears away the draft that a killed run left.
    const hasLeftover =
      this.#contents?.wasEmpty === false && this.#contents.has(sidecarOf(file, 'tmp').slice(this.root.length));
    return !hasLeftover && this.saver.save(small);
  }

  /** Whether even a small file finds no room. Only a write can tell: quotas and limits are in no figure. */
  isFull(): boolean {
    return !hasRoomFor(this.resolve(String(process.pid)), MiB);
  }

  /** Keeps symbolic links inside it from leading a list's files out. `folder` is relative, and has no `..` in it. */
  check(folder: string): void {
    if (this.#realRoot === undefined || folder === '' || folder === this.#lastChecked) return;
    let existing = path.join(this.root, folder);
    while (!fs.existsSync(existing)) existing = path.dirname(existing);
    if (!path.join(fs.realpathSync.native(existing), '/').startsWith(this.#realRoot)) {
      throw invalidInput(
        `${existing} is a link that leads out of ${path.resolve(this.root)}. Download into its target instead.`,
      );
    }
    this.#lastChecked = folder;
  }
}
