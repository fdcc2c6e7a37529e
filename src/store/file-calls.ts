// The calls that change a name or end a file. Each is a round trip on a network file system, and microseconds elsewhere.
import fs from 'node:fs';
import { systemCode } from '../common/errors.js';
import { toNative } from '../common/paths.js';
import { removeFile, writeFully } from './files.js';
import { writeNote, writeNoteLater } from './version-note.js';

/** A result is a promise only where the file system is slow: a trip to libuv's threads costs more than a quick call. */
export interface FileCalls {
  create(file: string, mode: number): number | Promise<number>;
  makeFolders(folder: string): Waiting;
  /** Gives a new file all its bytes. */
  fill(fd: number, bytes: Uint8Array): Waiting;
  setMode(fd: number, mode: number): Waiting;
  setTime(fd: number, modified: Date | number): Waiting;
  /** It never fails. */
  setNote(fd: number, note: string): Waiting;
  close(fd: number): Waiting;
  /** Renames a file. False if the name is taken, unless it may be `replaced`. */
  move(from: string, to: string, replaces: boolean): boolean | Promise<boolean>;
  remove(file: string): Waiting;
  /** Fails unless it is empty. */
  removeFolder(folder: string): Waiting;
  /** A file, or a folder with all that is in it. */
  removeTree(name: string): Waiting;
}

export type Waiting = Promise<unknown> | void;

const { O_CREAT, O_EXCL, O_RDWR } = fs.constants;
/** It never follows a link at the file's own name. */
const NEW_FILE = O_RDWR | O_CREAT | O_EXCL;
export const NO_THROW = { throwIfNoEntry: false } as const;
const WHOLE_TREE = { recursive: true, force: true } as const;

/** What has this name, be it a link. The name need not be UTF-8. */
export function lstat(file: string): fs.Stats | undefined {
  return fs.lstatSync(toNative(file), NO_THROW);
}

/** Whether the call has worked. */
export async function attempt(call: () => unknown): Promise<boolean> {
  try {
    await call();
    return true;
  } catch {
    return false;
  }
}

function later<T>(call: (done: (error: Error | null, value?: T) => void) => void): Promise<T> {
  return new Promise((resolve, reject) => call((error, value) => (error ? reject(error) : resolve(value as T))));
}

let linksFailUntil = 0;

/** A link fails where the name is taken, which is safer and quicker than to look first. Not every disk has links. */
function moveByLink(from: string, to: string): boolean {
  if (linksFailUntil > 0 && performance.now() < linksFailUntil) return false;
  try {
    fs.linkSync(from, to);
  } catch (error) {
    if (systemCode(error) !== 'EEXIST') linksFailUntil = performance.now() + 1_000;
    return false;
  }
  removeFile(from);
  return true;
}

export const BLOCKING: FileCalls = {
  create: (file, mode) => fs.openSync(file, NEW_FILE, mode),
  makeFolders: (folder) => void fs.mkdirSync(folder, { recursive: true }),
  fill: (fd, bytes) => writeFully(fd, bytes, 0),
  setMode: (fd, mode) => fs.fchmodSync(fd, mode),
  setTime: (fd, modified) => fs.futimesSync(fd, Date.now() / 1000, modified),
  setNote: writeNote,
  close: (fd) => fs.closeSync(fd),
  move(from, to, replaces) {
    if (!replaces && moveByLink(from, to)) return true;
    if (!replaces && fs.lstatSync(to, NO_THROW)) return false;
    fs.renameSync(from, to);
    return true;
  },
  remove: (file) => fs.unlinkSync(file),
  removeFolder: (folder) => fs.rmdirSync(folder),
  removeTree: (name) => fs.rmSync(name, WHOLE_TREE),
};

export const CONCURRENT: FileCalls = {
  create: (file, mode) => later<number>((done) => fs.open(file, NEW_FILE, mode, done)),
  makeFolders: (folder) => later<string>((done) => fs.mkdir(folder, { recursive: true }, done)),
  fill: (fd, bytes) => later((done) => fs.writeFile(fd, bytes, done)),
  setMode: (fd, mode) => later((done) => fs.fchmod(fd, mode, done)),
  setTime: (fd, modified) => later((done) => fs.futimes(fd, Date.now() / 1000, modified, done)),
  setNote: writeNoteLater,
  close: (fd) => later((done) => fs.close(fd, done)),
  // A link and an unlink would each hold the folder for a round trip.
  async move(from, to, replaces) {
    const isTaken = (): Promise<boolean> =>
      later((done) => fs.lstat(to, (error) => (error?.code === 'ENOENT' ? done(null, false) : done(error, true))));
    if (!replaces && (await isTaken())) return false;
    await later((done) => fs.rename(from, to, done));
    return true;
  },
  remove: (file) => later((done) => fs.unlink(file, done)),
  removeFolder: (folder) => later((done) => fs.rmdir(folder, done)),
  removeTree: (name) => later((done) => fs.rm(name, WHOLE_TREE, done)),
};

/** A local disk makes a file in a tenth of this, and the nearest file server takes longer. */
export const SLOW_CALL_MS = 0.25;
/** The first call decides. After that it takes four slow ones in a row, since any thread loses its core now and then. */
const SLOWNESS = { first: 0.5, weight: 1 / 4, threshold: 0.6 };
/** Only a blocking call can be timed. Such calls take one part in so many of the time on a slow file system. */
const RETIME = { share: 200, leastMs: 20 };

/** Times the making of files on one file system, and gives the calls that suit it. */
export class DiskPace {
  #slowness = SLOWNESS.first;
  #retimeAt = 0;
  isSlow = false;

  get calls(): FileCalls {
    return this.isSlow ? CONCURRENT : BLOCKING;
  }

  create(file: string, mode: number): number | Promise<number> {
    const beganAt = performance.now();
    if (this.isSlow && beganAt < this.#retimeAt) return CONCURRENT.create(file, mode);
    const fd = BLOCKING.create(file, mode);
    const tookMs = performance.now() - beganAt;
    if (tookMs < SLOW_CALL_MS) {
      this.#slowness = 0;
      this.isSlow = false;
    } else {
      this.#slowness += (1 - this.#slowness) * SLOWNESS.weight;
      // The first look again comes soon, in case this was chance.
      this.#retimeAt = beganAt + (this.isSlow ? RETIME.share * tookMs : 0) + RETIME.leastMs;
      this.isSlow = this.#slowness > SLOWNESS.threshold;
    }
    return fd;
  }
}
