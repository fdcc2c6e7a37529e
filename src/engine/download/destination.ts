import fs from 'node:fs';
import path from 'node:path';
import { absolutePath } from '../../common/absolute-path.js';
import { DraftRun } from '../../store/drafts/draft-run.js';
import { sidecarOf } from '../../store/sidecars.js';
import type { DownloadOptions } from '../options.js';
import type { FileGuard, FileUser } from './file-guard.js';

/** Where a download is saved. A batch has its own, which knows the folder and keeps names apart. */
export interface Destination {
  /** The absolute path, unless the source is still to name the file. */
  readonly path: string | undefined;
  /** The absolute path of its folder, with a separator at the end. */
  readonly folder: string;
  readonly checksum: string | undefined;
  /** Whether the file is probably there already, under a name that only a response tells. */
  readonly isProbablyThere: boolean;
  /** The user has said how many files may be under way at once. */
  readonly isOneOfSetNumber?: boolean;
  /** The owner of its drafts. */
  readonly drafts: DraftRun;
  /** Where the file would be under this name. */
  pathFor(name: string): string;
  /** Where it will be if the source offers no name of its own, if that is known. */
  readonly expectedPath?: string | undefined;
  /** Sets `path`, and perhaps `checksum`, by the name that the source offers. */
  settle(name: string): void | Promise<void>;
  /** False where it is known, without a look, that nothing has this path. */
  mayExist(path: string): boolean;
  /** Comes before a request whose response a worker may begin to write unasked. */
  expectBody(): void;
  /** Comes once the file is named. `isLong`: it needs room on the disk before it is whole. */
  prepare(file: string, isLong: boolean): void;
  /** It is loaded when the first file is to be replaced. */
  guard(): Promise<FileGuard>;
  /** For a file that arrives under another name: what it will replace. */
  readonly replaces?: string | undefined;
  /** The user has named this very file, and so may replace even one that the run uses. */
  readonly isNamed?: boolean;
  /** Nothing may be written: the download ends once it is known whether the file would be fetched. */
  readonly isDryRun?: boolean;
}

/** It gives `likely` itself where that is right, since one string is quicker to compare and look up than its copies. */
export function folderOf(file: string, likely = ''): string {
  const folder = file.slice(0, file.lastIndexOf(path.sep) + 1);
  return folder === likely ? likely : folder;
}

/** That of a download by itself. Most are short, and so neither lock nor read their folder. */
export class LoneDestination implements Destination {
  readonly #engine: FileUser;
  readonly #dir: string;
  readonly #backupDir: string | undefined;
  readonly isNamed: boolean;
  readonly checksum: string | undefined;
  readonly isProbablyThere = false;
  readonly folder: string;
  readonly drafts: DraftRun;
  path: string | undefined;

  constructor(engine: FileUser, { dir = '.', out, checksum, backupDir }: DownloadOptions) {
    this.#engine = engine;
    this.#dir = dir;
    this.#backupDir = backupDir || undefined;
    this.isNamed = out !== undefined;
    this.checksum = checksum;
    if (out !== undefined) this.settle(out);
    this.folder = folderOf(this.path ?? this.pathFor('file'));
    this.drafts = new DraftRun(this.folder);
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

  expectBody(): void {}

  async guard(): Promise<FileGuard> {
    const { FileGuard } = await import('./file-guard.js');
    return new FileGuard(this.#engine, {
      root: absolutePath(this.#dir),
      backupDir: this.#backupDir,
      used: [],
      reserved: [],
    });
  }

  prepare(file: string, isLong: boolean): void {
    this.drafts.clearDeadRuns();
    if (isLong || fs.existsSync(sidecarOf(file, 'tmp'))) this.drafts.clearOwnerless(this.folder);
  }
}
