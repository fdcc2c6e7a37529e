import fs from 'node:fs';
import path from 'node:path';
import { isWithin, toNative } from '../common/paths.js';

/** Standard input, output and error, which the shell may have led to files. */
const STANDARD_DESCRIPTORS = [0, 1, 2];

const foldedName = (file: string): string => path.basename(file).normalize().toLowerCase();
const isSameFile = (one: fs.Stats | undefined, other: fs.Stats): boolean =>
  one?.ino === other.ino && one.dev === other.dev;

function orNothing<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

/** As `realpath`, also for a path whose end is not there yet. */
export function realPathOf(file: string): string {
  const parent = path.dirname(file);
  const real = orNothing(() => fs.realpathSync.native(file));
  return real ?? (parent === file ? file : path.join(realPathOf(parent), path.basename(file)));
}

/** The files that a run itself reads or writes. Neither they nor the folders and links on the way to them may go. */
export class ProtectedFiles {
  /** By their folded names, so that only a file with such a name costs a look. */
  readonly #paths = new Map<string, Set<string>>();
  readonly #reserved: readonly string[];
  readonly #open = STANDARD_DESCRIPTORS.map((fd) => orNothing(() => fs.fstatSync(fd))).filter(
    (stats) => stats?.isFile() && stats.ino !== 0,
  );

  /** At or below a `reserved` path, a listing may not even put something new. */
  constructor(used: readonly string[], reserved: readonly string[]) {
    this.#reserved = reserved.map((file) => realPathOf(path.resolve(file)));
    for (const given of [...used, ...reserved]) {
      const file = path.resolve(given);
      for (const spelling of [file, realPathOf(file)]) this.#addWithParents(spelling);
    }
  }

  /** `stats` are those of the name itself. Going by the inode, it is not misled by links or by the case of letters. */
  has(file: string, stats: fs.Stats): boolean {
    const namesakes = [...(this.#paths.get(foldedName(file)) ?? [])];
    return (
      this.#open.some((open) => isSameFile(open, stats)) ||
      namesakes.some((own) =>
        isSameFile(
          orNothing(() => fs.lstatSync(toNative(own))),
          stats,
        ),
      )
    );
  }

  /** The reserved paths that lie in a folder, by way of that. The folder itself, if it lies in one of them. */
  reservedIn(folder: string): string[] {
    const real = realPathOf(folder);
    if (this.#reserved.some((own) => isWithin(own, real))) return [folder];
    return this.#reserved
      .filter((own) => isWithin(real, own))
      .map((own) => path.join(folder, path.relative(real, own)));
  }

  #addWithParents(file: string): void {
    for (let at = file; at !== path.dirname(at); at = path.dirname(at)) {
      const name = foldedName(at);
      this.#paths.set(name, (this.#paths.get(name) ?? new Set<string>()).add(at));
    }
  }
}
