import fs from 'node:fs';
import path from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { systemCode } from '../../common/errors.js';
import { fingerprint, FingerprintTable } from '../../common/fingerprints.js';
import { attempt, BLOCKING, CONCURRENT, NO_THROW, type FileCalls } from '../file-calls.js';
import { tryLock, lockNatively, type Unlock } from '../lock.js';
import { isOwnerless, newRunId, ownerOf, RUNS_FOLDER, stageName } from './draft-names.js';

const HEADING = 'blockhaul drafts 1\n';
const LOCK_NAME = /^([\da-z]{12})\.lock$/;
const { O_APPEND, O_CREAT, O_EXCL, O_NOFOLLOW, O_RDWR } = fs.constants;
const DRAFTS_FOR_A_STAGE = 128;
const LOCAL_FOR_MS = 1_000;
const ignore = (): void => {};

interface HeldLock {
  id: string;
  fd: number;
  unlock: Promise<Unlock | void>;
  /** Set until the lock is the file system's too. */
  widening: NodeJS.Timeout | undefined;
}

/** Files come in runs from one folder, and a tree may have a million folders. */
class FolderSet {
  #keys: FingerprintTable | undefined;
  #latest: string | undefined;

  /** False if it was there. */
  add(folder: string): boolean {
    if (folder === this.#latest) return false;
    this.#latest = folder;
    const keys = (this.#keys ??= new FingerprintTable());
    const key = fingerprint(folder);
    if (keys.get(key)) return false;
    keys.set(key, 1);
    return true;
  }

  clear(): void {
    this.#keys = this.#latest = undefined;
  }
}

/**
 * Owns the drafts below one folder. Its lock file names the folders that may hold some, so that a later run can remove
 * them once this one is dead. Nothing here fails a download: at worst a draft stays, or its file is fetched again.
 */
export class DraftRun {
  id = newRunId();
  /** Whether the latest draft was published on a slow file system. */
  isDiskSlow = false;
  readonly #root: string;
  readonly #claimed = new FolderSet();
  readonly #cleared = new FolderSet();
  readonly #staged = new Set<string>();
  readonly #row = { folder: '', drafts: 0 };
  #hasLookedForDead = false;
  #hasTriedToLock = false;
  #lock: HeldLock | undefined;
  #tidying: Promise<unknown> | undefined;
  /** Settles once the drafts of other runs that are of no use are gone. Undefined if they are. */
  clearing: Promise<unknown> | undefined;

  /** `root` is absolute. */
  constructor(root: string) {
    this.#root = root;
  }

  /** Comes before any lasting draft in a folder. */
  claim(folder: string): void {
    if (!this.#claimed.add(folder)) return;
    if (!this.#hasTriedToLock) this.#takeLock();
    try {
      if (this.#lock) fs.writeSync(this.#lock.fd, `${JSON.stringify(path.relative(this.#root, folder))}\n`);
    } catch {
      // The disk is full, which the download will find too.
    }
  }

  /**
   * Whether the next draft for this folder goes into a stage, an empty folder inside it. Adding and removing a name
   * among thousands costs more than writing a small file, and keeps other threads out meanwhile. A slow disk gets
   * none, since Linux renames only one file at a time between folders.
   */
  stages(folder: string): boolean {
    const row = this.#row;
    if (row.folder !== folder) Object.assign(row, { folder, drafts: 0 });
    if (++row.drafts < DRAFTS_FOR_A_STAGE || this.isDiskSlow) return false;
    this.#staged.add(folder);
    return true;
  }

  /** For when no draft is left below a folder. It changes the time of the folders that had one. */
  async removeStages(below: string): Promise<void> {
    const stage = stageName(this.id);
    const folders = [...this.#staged].filter((folder) => folder.startsWith(below));
    for (const folder of folders) {
      await attempt(() => this.#calls.removeTree(folder + stage));
      await nextTurn();
    }
  }

  /** Makes the lock reach other containers and machines. That loads a native module, which a short run does without. */
  lockWidely(): void {
    const lock = this.#lock;
    if (!lock?.widening) return;
    clearTimeout(lock.widening);
    lock.widening = undefined;
    lockNatively(lock.fd);
  }

  /** Removes the drafts and locks of dead runs, once. */
  clearDeadRuns(): void {
    if (this.#hasLookedForDead) return;
    this.#hasLookedForDead = true;
    try {
      const found = fs.lstatSync(this.#runsFolder, NO_THROW);
      if (found?.isDirectory()) this.#clear(this.#clearRunsFolder().catch(ignore));
      else if (found) fs.unlinkSync(this.#runsFolder);
    } catch {
      // Then it cannot be written either.
    }
  }

  /** Removes the drafts of versions whose drafts had no owner, once for each folder. */
  clearOwnerless(folder: string): void {
    if (this.#cleared.add(folder)) this.#clear(removeDrafts(folder, isOwnerless));
  }

  /** `close` waits for it. It must not reject. */
  waitFor(removal: Promise<unknown>): void {
    const all = (this.#tidying = Promise.all([this.#tidying, removal]).then(() => {
      if (this.#tidying === all) this.#tidying = undefined;
    }));
  }

  /** `mayHaveStrays`: a thread has died, and its drafts with it. It can be used again at once, under a new id. */
  async close(mayHaveStrays: boolean): Promise<void> {
    if (this.#staged.size > 0) this.waitFor(this.removeStages(''));
    this.#staged.clear();
    const lock = this.#lock;
    this.#lock = undefined;
    clearTimeout(lock?.widening);
    this.#hasTriedToLock = false;
    this.#claimed.clear();
    if (lock) this.id = newRunId();
    if (lock) this.waitFor(this.#unlock(lock, this.#tidying, mayHaveStrays));
    while (this.#tidying) await this.#tidying;
  }

  async #unlock(
    { id, fd, unlock }: HeldLock,
    removals: Promise<unknown> | undefined,
    mayHaveStrays: boolean,
  ): Promise<void> {
    await removals;
    if (mayHaveStrays) await this.#removeDraftsOf(id, fd).catch(ignore);
    // In this order, so that no other run takes the lock for that of a dead one.
    await attempt(() => this.#calls.remove(this.#lockOf(id)));
    (await unlock)?.();
    await attempt(() => this.#calls.close(fd));
    // If other runs have their locks there, some may have died since this one began.
    if (!(await attempt(() => this.#calls.removeFolder(this.#runsFolder)))) await this.#clearRunsFolder().catch(ignore);
  }

  get #calls(): FileCalls {
    return this.isDiskSlow ? CONCURRENT : BLOCKING;
  }

  #clear(removal: Promise<unknown>): void {
    const all = (this.clearing = Promise.all([this.clearing, removal]).then(() => {
      if (this.clearing === all) this.clearing = undefined;
    }));
    this.waitFor(all);
  }

  get #runsFolder(): string {
    return path.join(this.#root, RUNS_FOLDER);
  }

  #lockOf(id: string): string {
    return path.join(this.#runsFolder, `${id}.lock`);
  }

  #takeLock(): void {
    this.#hasTriedToLock = true;
    this.clearDeadRuns();
    // A run that is ending may remove the folder in between.
    for (let tries = 0; tries < 3 && !this.#lock; tries++) {
      try {
        fs.mkdirSync(this.#runsFolder, { recursive: true });
        const fd = fs.openSync(this.#lockOf(this.id), O_RDWR | O_CREAT | O_EXCL | O_APPEND);
        const widening = setTimeout(() => this.lockWidely(), LOCAL_FOR_MS).unref();
        this.#lock = {
          id: this.id,
          fd,
          unlock: tryLock(fd, { isVital: false, isLocal: true }).catch(ignore),
          widening,
        };
        // The heading comes after the lock, and tells other runs that it has been taken.
        fs.writeSync(fd, HEADING);
      } catch (error) {
        if (systemCode(error) !== 'ENOENT') return;
      }
    }
  }

  async #clearRunsFolder(): Promise<void> {
    for (const name of await fs.promises.readdir(this.#runsFolder)) {
      const id = LOCK_NAME.exec(name)?.[1];
      // Released versions kept the drafts themselves here.
      if (!id) await fs.promises.unlink(path.join(this.#runsFolder, name)).catch(ignore);
      else if (id !== this.id) await this.#clearIfDead(id).catch(ignore);
    }
    await fs.promises.rmdir(this.#runsFolder);
  }

  async #clearIfDead(id: string): Promise<void> {
    const fd = fs.openSync(this.#lockOf(id), O_RDWR | O_NOFOLLOW);
    let unlock: Unlock | undefined;
    try {
      if (await isJustMade(fd)) return;
      unlock = await tryLock(fd, { isVital: false, isLocal: false });
      if (unlock && (await this.#removeDraftsOf(id, fd))) await fs.promises.unlink(this.#lockOf(id));
    } finally {
      unlock?.();
      fs.closeSync(fd);
    }
  }

  /** False if the lock file is of a newer format. */
  async #removeDraftsOf(id: string, fd: number): Promise<boolean> {
    const bytes = Buffer.alloc(fs.fstatSync(fd).size);
    const text = bytes.toString('utf8', 0, fs.readSync(fd, bytes, 0, bytes.length, 0));
    if (!HEADING.startsWith(text.slice(0, HEADING.length))) return false;
    // What follows the last line break is torn, and had no draft yet.
    for (const line of text.split('\n').slice(1, -1))
      await removeDrafts(path.resolve(this.#root, String(JSON.parse(line))), (name) => ownerOf(name) === id);
    return true;
  }
}

/** An empty lock file is about to be locked, unless it stays empty. Trying its lock could keep its owner from it. */
async function isJustMade(fd: number): Promise<boolean> {
  if (fs.fstatSync(fd).size > 0) return false;
  await new Promise((resolve) => setTimeout(resolve, 200));
  return fs.fstatSync(fd).size > 0;
}

async function removeDrafts(folder: string, isUseless: (name: string) => boolean): Promise<void> {
  for (const name of await fs.promises.readdir(folder).catch(() => []))
    if (isUseless(name))
      await (isOwnerless(name)
        ? fs.promises.unlink(path.join(folder, name)).catch(ignore)
        : attempt(() => CONCURRENT.removeTree(path.join(folder, name))));
}
