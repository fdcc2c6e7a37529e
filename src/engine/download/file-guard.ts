import fs from 'node:fs';
import path from 'node:path';
import { absolutePath } from '../../common/absolute-path.js';
import { usualNetrcFile } from '../../common/config-files.js';
import { BlockhaulError, invalidInput } from '../../common/errors.js';
import { homeFolder, secretsIn } from '../../common/home-folder.js';
import { toNative } from '../../common/paths.js';
import { Backup, checkBackupPlace } from '../../store/backup.js';
import { lstat } from '../../store/file-calls.js';
import { ProtectedFiles, realPathOf } from '../../store/protected-files.js';
import type { EngineOptions } from '../options.js';

/** What an engine knows of the files that it uses. */
export interface FileUser {
  readonly options: EngineOptions;
  readonly usedFiles: readonly (string | undefined)[];
  readonly secrets: readonly string[];
}

export interface GuardOptions {
  /** The absolute folder that the run saves in. */
  root: string;
  backupDir: string | undefined;
  /** What this run reads or writes, besides the engine's files. */
  used: readonly (string | undefined)[];
  reserved: readonly string[];
}

/** Every file that is removed or replaced passes here: it is refused if the run needs it, and else backed up. */
export class FileGuard {
  readonly #engine: FileUser;
  readonly #options: GuardOptions;
  readonly #backup: Backup | undefined;
  #protected: { files: ProtectedFiles; count: number } | undefined;

  constructor(engine: FileUser, options: GuardOptions) {
    const { root, backupDir } = options;
    this.#engine = engine;
    this.#options = options;
    if (backupDir === undefined) return;
    const dir = absolutePath(backupDir);
    checkBackupPlace(dir, root);
    this.#backup = new Backup(dir, root, (file) => this.#checkBackup(file));
  }

  get hasBackup(): boolean {
    return this.#backup !== undefined;
  }

  protects(file: string, stats: fs.Stats): boolean {
    return this.#files.has(file, stats);
  }

  /** The paths in a folder at or below which a listing may put nothing. */
  reservedIn(folder: string): string[] {
    return this.#files.reservedIn(folder);
  }

  /** Throws if what has this name may not be replaced. */
  check(file: string): void {
    const stats = lstat(file);
    if (!stats || !this.protects(file, stats)) return;
    const advice = 'Leave it out with --exclude, or save in another folder.';
    throw new BlockhaulError('FILE_EXISTS', `${file} was not replaced, since Blockhaul itself uses it. ${advice}`);
  }

  /** For a file or link whose replacement is whole and verified, and is about to take its name. */
  async beforeReplacing(file: string): Promise<void> {
    await this.#backup?.copy(file);
  }

  /** For a file, a link or an empty folder. */
  async remove(file: string, isFolder: boolean): Promise<void> {
    if (this.#backup) await this.#backup.move(file);
    else (isFolder ? fs.rmdirSync : fs.unlinkSync)(toNative(file));
  }

  /** A sender may choose the backup folder, and must not reach the key or the friends that way. */
  #checkBackup(file: string): void {
    this.check(file);
    if (
      !this.#secrets.some(
        (secret) => path.basename(secret) === path.basename(file) && realPathOf(secret) === realPathOf(file),
      )
    )
      return;
    throw invalidInput(`A backup would become ${file}, which Blockhaul itself uses. Choose another backup folder.`);
  }

  get #secrets(): string[] {
    return [...secretsIn(homeFolder()), ...this.#engine.secrets];
  }

  /** A source adds its settings files only when its first URL comes. */
  get #files(): ProtectedFiles {
    const { options, usedFiles } = this.#engine;
    if (this.#protected?.count === usedFiles.length) return this.#protected.files;
    const { used, reserved, backupDir } = this.#options;
    const { SSL_CERT_FILE, NODE_EXTRA_CA_CERTS } = process.env;
    const netrcFile = options.netrcFile ?? usualNetrcFile();
    const all = [...used, ...usedFiles, options.cookieFile, netrcFile, SSL_CERT_FILE, NODE_EXTRA_CA_CERTS];
    const files = new ProtectedFiles(
      all.filter((file): file is string => Boolean(file)),
      [...reserved, ...this.#secrets, ...(backupDir === undefined ? [] : [backupDir])],
    );
    this.#protected = { files, count: usedFiles.length };
    return files;
  }
}
