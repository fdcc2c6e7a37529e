import fs from 'node:fs';
import path from 'node:path';
import { fileError, invalidInput, systemCode } from '../common/errors.js';
import { isWithin, toNative } from '../common/paths.js';
import { lstat } from './file-calls.js';
import { realPathOf } from './protected-files.js';
import { cutToBytes, MOST_NAME_BYTES } from './safe-name.js';
import { sidecarOf } from './sidecars.js';

/** A source can make links in the folder that is saved in, and would choose where the backups go. */
function refuseLinksTo(dir: string, base: string): void {
  for (let at = dir; at !== base && isWithin(base, at); at = path.dirname(at)) {
    if (fs.existsSync(path.dirname(at) + path.sep) && lstat(at)?.isSymbolicLink())
      throw invalidInput(`The backup folder lies behind the link ${at}. Name the folder that it leads to instead.`);
  }
}

/** Backups would land among the files themselves. */
export function checkBackupPlace(dir: string, base: string): void {
  refuseLinksTo(dir, base);
  if (!isWithin(realPathOf(dir), realPathOf(base))) return;
  throw invalidInput(
    `The backup folder ${dir} is, or holds, the folder that is saved in. Choose one beside that, or inside it.`,
  );
}

/** The folder that takes what a run deletes or replaces. Nothing in it is ever lost: an older backup gets a number. */
export class Backup {
  readonly #dir: string;
  readonly #base: string;
  readonly #check: (file: string) => void;

  /** A file keeps the path that it has below `base`. Both are absolute. `check` throws for what may not be moved aside. */
  constructor(dir: string, base: string, check: (file: string) => void) {
    this.#dir = dir;
    this.#base = base;
    this.#check = check;
  }

  /** For a file or link that is about to be replaced. It stays in its place too, so that its name is never missing. */
  async copy(file: string): Promise<void> {
    const stats = lstat(file);
    if (!stats) return;
    await this.#save(file, async (to) => {
      // Some systems would link to what a link leads to.
      const isLinked =
        stats.isFile() &&
        (await fs.promises.link(toNative(file), toNative(to)).then(
          () => true,
          () => false,
        ));
      if (!isLinked) await copyWhole(file, stats, to);
    });
  }

  /** For a file or link, or for a folder that has been emptied. */
  async move(file: string): Promise<void> {
    const stats = fs.lstatSync(toNative(file));
    if (stats.isDirectory()) {
      this.#makeFolders(this.#namesOf(file));
      return fs.rmdirSync(toNative(file));
    }
    await this.#save(file, async (to) => {
      try {
        fs.renameSync(toNative(file), toNative(to));
      } catch (error) {
        if (systemCode(error) !== 'EXDEV') throw error;
        await copyWhole(file, stats, to);
        fs.unlinkSync(toNative(file));
      }
    });
  }

  async #save(file: string, put: (to: string) => Promise<void>): Promise<void> {
    const names = this.#namesOf(file);
    let to = this.#dir;
    try {
      to = path.join(this.#makeFolders(names.slice(0, -1)), names.at(-1)!);
      this.#vacate(to);
      await put(to);
    } catch (error) {
      throw systemCode(error)?.startsWith('E') ? fileError(error, to) : error;
    }
  }

  /** What the user has placed outside the base goes by its whole path. */
  #namesOf(file: string): string[] {
    return path.relative(isWithin(this.#base, file) ? this.#base : path.parse(file).root, file).split(path.sep);
  }

  /** A link that was backed up is never followed. */
  #makeFolders(names: readonly string[]): string {
    let folder = this.#dir;
    refuseLinksTo(folder, this.#base);
    fs.mkdirSync(folder, { recursive: true });
    for (const name of names) {
      folder = path.join(folder, name);
      if (lstat(folder)?.isDirectory()) continue;
      this.#vacate(folder);
      fs.mkdirSync(toNative(folder), { recursive: true });
    }
    return folder;
  }

  #vacate(file: string): void {
    this.#check(file);
    if (!lstat(file)) return;
    for (let number = 1; ; number++) {
      const ending = `.~${number}~`;
      const numbered = path.join(
        path.dirname(file),
        cutToBytes(path.basename(file), MOST_NAME_BYTES - ending.length) + ending,
      );
      if (!lstat(numbered)) return fs.renameSync(toNative(file), toNative(numbered));
    }
  }
}

/** The copy gets its name only once it is on the disk, since the original is about to go. */
async function copyWhole(file: string, stats: fs.Stats, to: string): Promise<void> {
  if (stats.isSymbolicLink()) return fs.symlinkSync(fs.readlinkSync(toNative(file), 'buffer'), toNative(to));
  if (!stats.isFile()) throw fileError(Object.assign(new Error('not a plain file'), { code: 'EXDEV' }), file);
  const draft = toNative(sidecarOf(to, 'tmp'));
  try {
    fs.rmSync(draft, { force: true });
    await fs.promises.copyFile(toNative(file), draft, fs.constants.COPYFILE_EXCL | fs.constants.COPYFILE_FICLONE);
    const copy = await fs.promises.open(draft, 'r');
    await Promise.allSettled([copy.utimes(stats.atime, stats.mtime), copy.sync()]);
    await copy.close();
    fs.renameSync(draft, toNative(to));
  } finally {
    fs.rmSync(draft, { force: true });
  }
}
