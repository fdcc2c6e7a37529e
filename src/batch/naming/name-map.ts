import { invalidInput } from '../../common/errors.js';
import { cutToBytes, MOST_NAME_BYTES } from '../../store/safe-name.js';
import { fingerprint, FingerprintTable } from '../../common/fingerprints.js';

/** Who asks for a name. */
export interface Claimant {
  /** The fingerprint of the URL, which is the same in every run. */
  owner: number;
  /** Tells apart two jobs of one URL that cannot stand for each other. */
  identity: number;
}

/** What earlier runs left behind. Paths are relative, with `/`. */
export interface EarlierRuns {
  /** Whether this tagged path was given to `owner` before. */
  gave(path: string, owner: number): boolean;
  /** Whether they surely gave no tag directly in the folder. */
  readonly gaveNoTag: boolean;
  ownerOf(key: number): number | undefined;
}

const FOLDER = -1;
const TAG_LENGTH = 11;

export function claimantOf(url: URL, checksum?: string): Claimant {
  // Neither a changed password nor a fragment makes another file.
  const { href } = url;
  const owner = fingerprint(/[@#]/.test(href) ? href.replace(/^([^/]*\/\/)[^/]*@/, '$1').replace(/#.*/, '') : href);
  return { owner, identity: checksum ? fingerprint(`${owner} ${checksum}`) : owner };
}

/** The same for names that a file system of macOS or Windows takes for one. */
export function nameKey(path: string): number {
  return fingerprint(/[^ -~]/.test(path) ? path.toUpperCase().toLowerCase().normalize('NFC') : path.toLowerCase());
}

/** `data.tar.gz` becomes `data.TAG.tar.gz`, where the tag depends on the owner alone. */
export function taggedName(name: string, owner: number): string {
  const extension = /(?<=.)(?:\.tar)?\.\w{1,16}$/.exec(name)?.[0] ?? '';
  const ending = `.${owner.toString(36).padStart(TAG_LENGTH, '0')}${extension}`;
  const stem = name.slice(0, name.length - extension.length);
  const room = MOST_NAME_BYTES - ending.length;
  return (stem.length * 3 > room ? cutToBytes(stem, room) : stem) + ending;
}

/** Gives each name to the first URL that asks for it, and a tagged name to every other. */
export class NameMap {
  readonly #claims = new FingerprintTable();
  readonly #earlier: EarlierRuns | undefined;
  #lastFolder = { wanted: '', given: '' };

  constructor(earlier?: EarlierRuns) {
    this.#earlier = earlier;
  }

  /** Returns the folder to use, which is tagged where a file has its name. */
  claimFolder(wanted: string): string {
    if (wanted === this.#lastFolder.wanted) return this.#lastFolder.given;
    let given = '';
    for (const name of wanted.split('/').slice(0, -1)) {
      const key = nameKey(given + name);
      const tagged = given + taggedName(name, key);
      const isFree = (this.#claims.get(key) ?? FOLDER) === FOLDER && this.#earlier?.ownerOf(key) === undefined;
      const path = isFree && !this.#earlier?.gave(tagged, key) ? given + name : tagged;
      this.#claims.set(nameKey(path), FOLDER);
      given = `${path}/`;
    }
    this.#lastFolder = { wanted, given };
    return given;
  }

  /** Returns the path to use, or undefined if the same job has it already. */
  claim(folder: string, name: string, claimant: Claimant): string | undefined {
    const plain = folder + name;
    const hasNoTag = !this.#earlier || (folder === '' && this.#earlier.gaveNoTag);
    if (hasNoTag && this.#take(plain, claimant) === 'given') return plain;
    const tagged = folder + taggedName(name, claimant.owner);
    for (const path of this.#earlier?.gave(tagged, claimant.owner) ? [tagged, plain] : [plain, tagged]) {
      const answer = this.#take(path, claimant);
      if (answer !== 'taken') return answer === 'given' ? path : undefined;
    }
    throw invalidInput(`${plain} is listed several times with different checksums. Keep one of them.`);
  }

  /** The identity of the job that has a path. */
  holderOf(path: string): number | undefined {
    const holder = this.#claims.get(nameKey(path));
    return holder === FOLDER ? undefined : holder;
  }

  #take(path: string, { owner, identity }: Claimant): 'given' | 'had' | 'taken' {
    const key = nameKey(path);
    const holder = this.#claims.get(key);
    if (holder !== undefined) return holder === identity ? 'had' : 'taken';
    if ((this.#earlier?.ownerOf(key) ?? owner) !== owner) return 'taken';
    this.#claims.set(key, identity);
    return 'given';
  }
}
