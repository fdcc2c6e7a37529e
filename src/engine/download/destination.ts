import path from 'node:path';
import { absolutePath } from '../../common/absolute-path.js';
import type { SmallFile } from '../../store/small/stage.js';
import type { DownloadOptions } from '../options.js';
/** Where a download is saved. A batch has its own, which knows the folder and keeps names apart. */
export interface Destination {
  /** The absolute path, unless the source is still to name the file. */
  readonly path: string | undefined;
  readonly checksum: string | undefined;
  /** Whether the file is probably there already, under a name that only a response tells. */
  readonly isProbablyThere: boolean;
  /** The user has said how many files may be under way at once. */
  readonly isOneOfSetNumber?: boolean;
  /** Where the file would be under this name. */
  pathFor(name: string): string;
  /** Where it will be if the source offers no name of its own, if that is known. */
  readonly expectedPath?: string | undefined;
  /** Sets `path`, and perhaps `checksum`, by the name that the source offers. */
  settle(name: string): void | Promise<void>;
  /** False where it is known, without a look, that nothing has this path. */
  mayExist(path: string): boolean;
  /** Verifies and saves a new file, if it has a quicker way: see `Saver.save`. */
  saveSmall(file: SmallFile): Promise<Uint8Array | undefined> | false;
}

/** That of a download by itself. */
export class LoneDestination implements Destination {
  readonly #dir: string;
  readonly checksum: string | undefined;
  readonly isProbablyThere = false;
  path: string | undefined;

  constructor({ dir = '.', out, checksum }: DownloadOptions) {
    this.#dir = dir;
    this.checksum = checksum;
    if (out !== undefined) this.settle(out);
  }

  pathFor(name: string): string {
    return path.resolve(absolutePath(this.#dir), name);
  }

  settle(name: string): void {
    this.path = this.pathFor(name);
  }

  mayExist(): boolean {
    return true;
  }

  saveSmall(): false {
    return false;
  }
}
