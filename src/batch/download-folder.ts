import fs from 'node:fs';
import path from 'node:path';
import { fileError, invalidInput } from '../common/errors.js';
import { MiB } from '../common/units.js';
import { hasRoomFor } from '../store/room.js';
import type { FolderContents } from './naming/folder-contents.js';

/** The folder of a batch: what it held at the start, and whether it has room. */
export class DownloadFolder {
  /** Absolute, with a separator at its end. */
  readonly root: string;
  readonly wasEmpty: boolean;
  readonly #contents: FolderContents | undefined;
  /** Undefined if the folder is not there, and may not be made. */
  readonly #realRoot: string | undefined;
  #lastChecked = '';

  /** Without `contents`, every name is looked up when it is needed. */
  constructor(root: string, contents: FolderContents | undefined, isReadOnly = false) {
    this.root = path.join(root, '/');
    this.#contents = contents;
    this.wasEmpty = contents?.wasEmpty ?? false;
    if (isReadOnly && !fs.existsSync(root)) return;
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

  /** For a folder that ends in a separator. False where it is sure without a look. */
  mayHaveDrafts(folder: string): boolean {
    return folder === this.root ? !this.#contents?.isPlain : this.mayHave(folder);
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
