import fs from 'node:fs';
import path from 'node:path';
import { systemCode } from '../../common/errors.js';
import { poolThreadId } from '../../common/pool-thread.js';
import { TimeSlice } from '../../common/time-slice.js';
import { DiskPace } from '../file-calls.js';
import { PERMISSIONS } from '../files.js';
import { draftName, stageName } from './draft-names.js';

/** The publishing of one draft. */
export interface DiskTask<Result = unknown> {
  readonly folder: string;
  /** It waits for the device, however quick other calls are. */
  readonly flushes: boolean;
  /** It never rejects. */
  run(): Promise<Result>;
  onDone(result: Result): void;
}

/** How far down the queue a task in a less busy folder is looked for. */
const LOOK_AHEAD = 256;
const MOST_AT_ONCE = 64;

/** Shared by all runs, since a draft may outlive the memory of its run's disk. */
let lastSerial = 0;

/** Where one thread writes the drafts of one run: one file at a time on a quick disk, many on a slow one. */
export class DraftDisk {
  readonly pace = new DiskPace();
  /** Its own part of a stage, so that no thread waits for another's. */
  readonly stage: string;
  readonly #run: string;
  /** A name that is used again and again costs the file system less than new ones. */
  readonly #freeNames: string[] = [];
  readonly #waiting: DiskTask[] = [];
  readonly #runningIn = new Map<string, number>();
  /** More would only wait for one of libuv's threads. */
  readonly #most = Math.min(MOST_AT_ONCE, Number(process.env.UV_THREADPOOL_SIZE) || 4);
  readonly #slice: TimeSlice;
  #running = 0;
  #latest = { folder: '', mode: 0, isKept: false };

  constructor(run: string, sliceMs: () => number) {
    this.#slice = new TimeSlice(sliceMs);
    this.#run = run;
    this.stage = path.join(stageName(run), String(poolThreadId), '/');
  }

  takeName(): string {
    return this.#freeNames.pop() ?? draftName(this.#run, poolThreadId, ++lastSerial);
  }

  giveBackName(name: string): void {
    this.#freeNames.push(name);
  }

  /** Makes the file's folder too, if need be. */
  create(name: string, mode: number): number | Promise<number> {
    try {
      const fd = this.pace.create(name, mode);
      return typeof fd === 'number' ? fd : fd.catch((error: unknown) => this.#createFolder(error, name, mode));
    } catch (error) {
      return this.#createFolder(error, name, mode);
    }
  }

  /** Whether a file that was made with this mode has it. The umask or a folder's ACL takes the same bits from each. */
  hasMode(fd: number, folder: string, mode: number): boolean {
    if (folder !== this.#latest.folder || mode !== this.#latest.mode)
      this.#latest = { folder, mode, isKept: (fs.fstatSync(fd).mode & PERMISSIONS) === mode };
    return this.#latest.isKept;
  }

  add(task: DiskTask): void {
    this.#waiting.push(task);
    this.#startMore();
  }

  async #createFolder(error: unknown, name: string, mode: number): Promise<number> {
    if (systemCode(error) !== 'ENOENT') throw error;
    await this.pace.calls.makeFolders(path.dirname(name));
    return this.pace.create(name, mode);
  }

  get #limit(): number {
    return this.pace.isSlow || this.#waiting[0]?.flushes ? this.#most : 1;
  }

  #startMore(): void {
    while (this.#waiting.length > 0 && this.#running < this.#limit) void this.#work();
  }

  async #work(): Promise<void> {
    this.#running++;
    while (this.#waiting.length > 0 && this.#running <= this.#limit) {
      if (this.pace.isSlow) await this.#runInQuietestFolder();
      else {
        const task = this.#waiting.shift()!;
        task.onDone(await task.run());
      }
      this.#startMore();
      if (this.#waiting.length > 0 && this.#slice.isOver) await new Promise(setImmediate);
    }
    this.#running--;
  }

  /** Linux makes and renames one file at a time in each folder. */
  async #runInQuietestFolder(): Promise<void> {
    const counts = this.#runningIn;
    let best = 0;
    let fewest = Infinity;
    for (let at = 0; at < Math.min(LOOK_AHEAD, this.#waiting.length) && fewest > 0; at++) {
      const count = counts.get(this.#waiting[at]!.folder) ?? 0;
      if (count < fewest) [best, fewest] = [at, count];
    }
    const task = this.#waiting.splice(best, 1)[0]!;
    counts.set(task.folder, fewest + 1);
    task.onDone(await task.run());
    const left = counts.get(task.folder)! - 1;
    if (left === 0) counts.delete(task.folder);
    else counts.set(task.folder, left);
  }
}
