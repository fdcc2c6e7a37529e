import fs from 'node:fs';
import path from 'node:path';
import { fileError, invalidInput } from '../common/errors.js';

/** Makes the download folder, and keeps symbolic links inside it from leading a list's files out. */
export class FolderGuard {
  readonly #root: string;
  readonly #realRoot: string;
  #lastChecked = '';

  constructor(root: string) {
    this.#root = root;
    try {
      fs.mkdirSync(root, { recursive: true });
      this.#realRoot = path.join(fs.realpathSync.native(root), '/');
    } catch (error) {
      throw fileError(error, root);
    }
  }

  /** `folder` is relative, and has no `..` in it. */
  check(folder: string): void {
    if (folder === '' || folder === this.#lastChecked) return;
    let existing = path.join(this.#root, folder);
    while (!fs.existsSync(existing)) existing = path.dirname(existing);
    if (!path.join(fs.realpathSync.native(existing), '/').startsWith(this.#realRoot)) {
      throw invalidInput(`${existing} is a link that leads out of ${this.#root}. Download into its target instead.`);
    }
    this.#lastChecked = folder;
  }
}
