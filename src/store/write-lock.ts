import fs from 'node:fs';

/** Linux's numbers for ext4, XFS, Btrfs and tmpfs, which run one cached write to a file at a time. Others, like ZFS, run several. */
const SERIAL_FILE_SYSTEMS = new Set([0xef53, 0x58465342, 0x9123683e, 0x01021994]);
const [FREE, HELD] = [0, 1];
/** Its holder may have died. No byte depends on the lock, so a writer then goes ahead, and frees it. */
const LONGEST_WAIT_MS = 20;

/**
 * Lets the threads that share a file take turns at one read's bytes each, and sleep between. At the kernel's own lock they
 * would spin, and change places at every system call. It is plain data.
 */
export type WriteLock = Int32Array<SharedArrayBuffer>;

export function createWriteLock(): WriteLock {
  return new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
}

/** Whether writers of this file gain nothing by running at once. */
export function areWritesSerial(file: string): boolean {
  try {
    return process.platform === 'linux' && SERIAL_FILE_SYSTEMS.has(fs.statfsSync(file).type);
  } catch {
    return false;
  }
}

/** `prepare` does a little work in place of sleeping, and says whether there is more. */
export function withWriteLock(lock: WriteLock, write: () => void, prepare?: () => boolean): void {
  let deadline: number | undefined;
  while (Atomics.exchange(lock, 0, HELD) === HELD) {
    const now = performance.now();
    deadline ??= now + LONGEST_WAIT_MS;
    if (now >= deadline) break;
    if (!prepare) Atomics.wait(lock, 0, HELD, deadline - now);
    else if (!prepare()) prepare = undefined;
  }
  try {
    write();
  } finally {
    Atomics.store(lock, 0, FREE);
    Atomics.notify(lock, 0, 1);
  }
}
