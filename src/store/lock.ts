import fs from 'node:fs';
import { createRequire } from 'node:module';
import net from 'node:net';
import { systemCode } from '../common/errors.js';

/** Gives up what the lock holds besides the descriptor, which the caller closes. */
export type Unlock = () => void;

interface NativeLocks {
  tryLock(fd: number): boolean;
}

export function loadNativeLocks(): NativeLocks {
  return createRequire(import.meta.url)('fs-native-extensions') as NativeLocks;
}

/** Locks an open file in a way that ends with the process. Undefined if another run has it. */
export async function tryLock(fd: number): Promise<Unlock | undefined> {
  try {
    return loadNativeLocks().tryLock(fd) ? () => {} : undefined;
  } catch (error) {
    // How Windows says that the file is locked.
    if (systemCode(error) === 'EBUSY') return undefined;
    // There is no native build for musl, and some file systems have no locks.
    if (process.platform === 'linux') return lockByAbstractSocket(fd);
    throw error;
  }
}

/** Holds against other runs in the same network namespace. */
export function lockByAbstractSocket(fd: number): Promise<Unlock | undefined> {
  const { dev, ino } = fs.fstatSync(fd, { bigint: true });
  const server = net.createServer((socket) => socket.destroy()).unref();
  return new Promise((resolve, reject) => {
    server.on('error', (error) => (systemCode(error) === 'EADDRINUSE' ? resolve(undefined) : reject(error)));
    server.listen({ path: `\0blockhaul-${dev}-${ino}`, exclusive: true }, () => resolve(() => void server.close()));
  });
}
