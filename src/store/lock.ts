// A file is locked twice. The file system's lock reaches other containers and machines, but needs a native module.
// A socket named after the file needs none, so it also keeps out a bundle, which lacks that module.
import fs from 'node:fs';
import net from 'node:net';
import { systemCode } from '../common/errors.js';
import { noteFallback } from '../common/fallbacks.js';
import { whyUnavailable } from '../common/installed.js';
import { loadNativeCalls, type NativeCalls } from './native.js';

/** Gives up what the lock holds besides the descriptor, which the caller closes. */
export type Unlock = () => void;

const LONGEST_ABSTRACT_NAME = 108;
/** Windows lets nobody else read locked bytes, so there the lock is on a byte past the end. */
const LOCKED_RANGE: [number, number] = process.platform === 'win32' ? [2 ** 30, 1] : [0, 0];

interface LockOptions {
  /** The user hears if the lock is weaker than usual. */
  isVital: boolean;
  /** It need not reach other containers and machines. */
  isLocal: boolean;
}

/** Locks an open file in a way that ends with the process. Undefined if another run has it. */
export async function tryLock(
  fd: number,
  { isVital, isLocal }: LockOptions = { isVital: true, isLocal: false },
): Promise<Unlock | undefined> {
  const native = isLocal || lockNatively(fd);
  if (native === false) return undefined;
  const withoutNative = native === true || !isVital ? undefined : `Working without file locks: ${native}.`;
  try {
    const unlock = await lockBySocket(fd);
    if (unlock && withoutNative)
      noteFallback(`${withoutNative} Only runs on this machine are kept from the same file.`);
    return unlock;
  } catch {
    if (withoutNative) noteFallback(`${withoutNative} Do not download to one file twice at once.`);
    return () => {};
  }
}

/** Whether it got the lock, or why there is none to get. */
export function lockNatively(fd: number): boolean | string {
  let locks: NativeCalls;
  try {
    locks = loadNativeCalls();
  } catch (error) {
    return whyUnavailable(error, '--allow-addons');
  }
  try {
    locks.tryLock(fd, ...LOCKED_RANGE, true);
    return true;
  } catch (error) {
    // Windows says EBUSY.
    if (systemCode(error) === 'EAGAIN' || systemCode(error) === 'EBUSY') return false;
    return `the file system has none (${systemCode(error)})`;
  }
}

async function lockBySocket(fd: number): Promise<Unlock | undefined> {
  if (process.platform === 'linux' || process.platform === 'android') return lockByAbstractSocket(fd);
  return process.platform === 'win32' ? lockByPipe(fd) : lockBySocketFile(fd);
}

/**
 * Holds against other runs in the same network namespace. It takes two names, since no one suits every runtime:
 * Node 20 pads a short name to the longest, and Bun refuses the longest.
 */
export async function lockByAbstractSocket(fd: number): Promise<Unlock | undefined> {
  const name = `\0${nameOf(fd)}`;
  const unlockShort = await listenAt(name);
  if (!unlockShort) return undefined;
  const unlockLong = await listenAt(name.padEnd(LONGEST_ABSTRACT_NAME, '-')).catch(() => () => {});
  const unlock = (): void => {
    unlockShort();
    unlockLong?.();
  };
  if (unlockLong) return unlock;
  unlock();
  return undefined;
}

async function lockByPipe(fd: number): Promise<Unlock | undefined> {
  const path = `\\\\.\\pipe\\${nameOf(fd)}`;
  // Windows refuses a second listener, but Wine does not.
  return (await isAnswered(path)) ? undefined : listenAt(path);
}

/** For macOS and the BSDs. The folder is fixed, since TMPDIR differs among users. */
export async function lockBySocketFile(fd: number): Promise<Unlock | undefined> {
  const path = `/tmp/${nameOf(fd)}.lock`;
  const unlock = await listenAt(path);
  if (unlock || (await isAnswered(path))) return unlock;
  // A run that was killed left it.
  fs.rmSync(path, { force: true });
  return listenAt(path);
}

function nameOf(fd: number): string {
  const { dev, ino } = fs.fstatSync(fd, { bigint: true });
  if (ino === 0n) throw new Error('the file system does not number its files');
  return `blockhaul-${dev}-${ino}`;
}

function listenAt(path: string): Promise<Unlock | undefined> {
  const server = net.createServer((socket) => socket.destroy());
  return new Promise((resolve, reject) => {
    server.on('error', (error) => (systemCode(error) === 'EADDRINUSE' ? resolve(undefined) : reject(error)));
    server.listen({ path, exclusive: true }, () => {
      server.unref();
      resolve(() => void server.close());
    });
  });
}

function isAnswered(path: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const socket = net.connect(path, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on('error', (error) =>
      ['ECONNREFUSED', 'ENOENT'].includes(systemCode(error) ?? '') ? resolve(false) : reject(error),
    );
  });
}
