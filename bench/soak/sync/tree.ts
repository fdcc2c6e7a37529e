// The model's side of a trial: a random tree that changes, and filters whose meaning is written out by hand.
import fs from 'node:fs';
import path from 'node:path';
import { KiB, MiB } from '../../../src/common/units.js';

export type Random = () => number;
export const pick = <T>(random: Random, choices: readonly T[]): T => choices[Math.floor(random() * choices.length)]!;

export interface SourceFile {
  bytes: Buffer;
  modifiedMs: number;
}

/** So few that a name is often a file in one version and a folder in the next. */
const FOLDER_NAMES = ['a', 'b', 'sub'];
const FILE_NAMES = [...FOLDER_NAMES, 'c.txt', 'notes (1).txt', '[e] x.csv', 'f.tmp', 'page.html'];
const SIZES = [0, 7, 7, 300, 5 * KiB, 5 * KiB, 90 * KiB, MiB + 300 * KiB];

export interface Filter {
  args: string[];
  excludes(file: string): boolean;
}

export const FILTERS: readonly Filter[] = [
  { args: [], excludes: () => false },
  { args: ['--exclude', '*.tmp'], excludes: (file) => file.endsWith('.tmp') },
  { args: ['--exclude', '* (1).txt', '[e] *'], excludes: (file) => file.endsWith(' (1).txt') || file.includes('[e] ') },
  { args: ['--exclude', '/sub/c.txt', '/a/b'], excludes: (file) => /^(?:sub\/c\.txt$|a\/b(?:\/|$))/.test(file) },
  { args: ['--exclude', 'b/'], excludes: (file) => /(?:^|\/)b\//.test(file) },
  { args: ['--include', '*.txt', '/sub/*.csv'], excludes: (file) => !/\.txt$|^sub\/[^/]*\.csv$/.test(file) },
];

/** Whether two paths cannot both be files. */
export const clash = (one: string, other: string): boolean =>
  one.startsWith(`${other}/`) || other.startsWith(`${one}/`);

export function randomPath(random: Random): string {
  const folders = Array.from({ length: pick(random, [0, 1, 1, 2]) }, () => pick(random, FOLDER_NAMES));
  return [...folders, pick(random, FILE_NAMES)].join('/');
}

/** The files of a source. It is never empty, since a store has no empty folders. */
export class SourceTree {
  readonly files = new Map<string, SourceFile>();
  readonly #random: Random;
  #versions = 0;

  constructor(random: Random) {
    this.#random = random;
    this.#write('always.txt', 7);
    for (let count = 0; count < 14; count++) this.#write(randomPath(random));
  }

  /** `hasEtags`: a file may also change under its old size and time. */
  change(hasEtags: boolean): void {
    const random = this.#random;
    for (let count = 0; count < 6; count++) {
      const [file, old] = pick(random, [...this.files]);
      const action = pick(random, ['add', 'add', 'remove', 'rename', 'rewrite', 'rewrite in place']);
      if (action === 'add') this.#write(randomPath(random));
      else if (action === 'rewrite') this.#write(file);
      else if (action === 'rewrite in place')
        this.#write(file, old.bytes.length, hasEtags ? old.modifiedMs : undefined);
      else if (file !== 'always.txt') this.files.delete(file);
      if (action === 'rename') this.#put(randomPath(random), old);
    }
  }

  /** The names in a folder, each with a slash if it is a folder. Undefined if there is no such folder. */
  namesIn(folder: string): string[] | undefined {
    const prefix = folder && `${folder}/`;
    const inside = [...this.files.keys()].filter((file) => file.startsWith(prefix));
    const names = new Set(inside.map((file) => /^[^/]*\/?/.exec(file.slice(prefix.length))![0]));
    return names.size > 0 ? [...names].sort() : undefined;
  }

  writeTo(root: string): void {
    fs.rmSync(root, { recursive: true, force: true });
    for (const [name, { bytes, modifiedMs }] of this.files) {
      const file = path.join(root, name);
      fs.mkdirSync(path.dirname(file), { recursive: true });
      fs.writeFileSync(file, bytes);
      fs.utimesSync(file, modifiedMs / 1000, modifiedMs / 1000);
    }
  }

  #write(file: string, size = pick(this.#random, SIZES), modifiedMs?: number): void {
    const version = ++this.#versions;
    this.#put(file, {
      bytes: Buffer.alloc(size, `${version} of ${file}\n`),
      modifiedMs: modifiedMs ?? 1e12 + version * 10_000,
    });
  }

  #put(file: string, content: SourceFile): void {
    for (const other of this.files.keys()) if (clash(file, other)) this.files.delete(other);
    this.files.set(file, content);
  }
}
