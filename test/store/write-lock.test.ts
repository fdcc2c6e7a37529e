import fs from 'node:fs';
import path from 'node:path';
import { Worker } from 'node:worker_threads';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { BlockMap } from '../../src/plan/block-map.js';
import { PartStore } from '../../src/store/part-store.js';
import { areWritesSerial, createWriteLock, withWriteLock } from '../../src/store/write-lock.js';
import { tempDir } from '../support/files.js';

afterEach(() => vi.restoreAllMocks());

const heldLock = () => createWriteLock().fill(1);

test('a writer sleeps until the thread that holds the lock is done', () => {
  const lock = heldLock();
  const isDone = new Int32Array(new SharedArrayBuffer(4));
  const holder = new Worker(
    `const { lock, isDone } = require('node:worker_threads').workerData;
    while (Atomics.notify(lock, 0) === 0);
    Atomics.store(isDone, 0, 1);
    Atomics.store(lock, 0, 0);
    Atomics.notify(lock, 0);`,
    { eval: true, workerData: { lock, isDone } },
  );
  onTestFinished(() => holder.terminate());
  // However slowly that thread starts, it is not taken for dead.
  vi.spyOn(performance, 'now').mockReturnValue(0);
  let seen;
  withWriteLock(lock, () => (seen = { isDone: Atomics.load(isDone, 0), lock: Atomics.load(lock, 0) }));
  expect(seen).toEqual({ isDone: 1, lock: 1 });
});

test('a holder that has died delays one write, and no later one', () => {
  const lock = heldLock();
  const [wait, write] = [vi.spyOn(Atomics, 'wait'), vi.fn()];
  withWriteLock(lock, write);
  wait.mockClear();
  withWriteLock(lock, write);
  expect(write).toHaveBeenCalledTimes(2);
  expect(wait).not.toHaveBeenCalled();
});

test('a writer prepares only while it must wait, and sleeps once it is prepared', () => {
  const lock = createWriteLock();
  const steps = [];
  vi.spyOn(performance, 'now').mockReturnValue(0);
  vi.spyOn(Atomics, 'wait').mockImplementation(() => (steps.push('sleep'), lock.fill(0), 'ok'));
  const stepsWith = (prepare) => (withWriteLock(lock, () => steps.push('write'), prepare), steps.splice(0).join());
  const twice = () => steps.push('prepare') < 2;
  expect(stepsWith(twice)).toBe('write');
  lock.fill(1);
  expect(stepsWith(twice)).toBe('prepare,prepare,sleep,write');
  lock.fill(1);
  expect(stepsWith(() => (lock.fill(0), twice()))).toBe('prepare,write');
});

test('a write that fails frees the lock', () => {
  const lock = createWriteLock();
  const fail = () => {
    throw new Error('disk full');
  };
  expect(() => withWriteLock(lock, fail)).toThrow('disk full');
  expect(Atomics.load(lock, 0)).toBe(0);
});

test.runIf(process.platform === 'linux')('only file systems that are known to be serial get a lock', () => {
  expect(areWritesSerial('/dev/shm')).toBe(true);
  expect(areWritesSerial('/proc')).toBe(false);
  expect(areWritesSerial(path.join(tempDir(), 'missing'))).toBe(false);
});

test.runIf(process.platform === 'linux')('a part file has a lock, unless each block goes to its own file', async () => {
  const dir = fs.mkdtempSync('/dev/shm/blockhaul-test-');
  onTestFinished(() => fs.rmSync(dir, { recursive: true }));
  const store = await PartStore.lock(path.join(dir, 'file'), 0o600);
  onTestFinished(() => store.close({ keep: false }));
  const layout = { size: 10, blockSize: 5 };
  const lockWith = (partsDirs: string[]) => {
    store.describe({ name: 'file', url: '', urlCrc: 0, ...layout, partsDirs }, new BlockMap(layout));
    return store.spec.writeLock;
  };
  expect([lockWith([]), lockWith([dir])]).toEqual([expect.any(Int32Array), undefined]);
});
