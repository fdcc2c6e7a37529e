import { expect, onTestFinished, test, vi } from 'vitest';
import { Pool } from '../../dist/src/engine/actors/pool.js';
import { Threads } from '../../dist/src/engine/actors/threads.js';

test('it starts four threads, and more up to its maximum only while all are busy', async () => {
  const pool = new Pool(6, {});
  onTestFinished(() => pool.close());
  let started = 0;
  const count = () => started++;
  process.on('worker', count);
  onTestFinished(() => void process.off('worker', count));
  pool.expect(2 ** 30);
  await expect.poll(() => pool.isInUse, { timeout: 30_000 }).toBe(true);
  expect([pool.busyThreads(), started]).toEqual([undefined, 4]);

  // A small machine cannot keep four threads busy, so they only say that they are.
  const busy = vi.spyOn(Threads.prototype, 'activeMs', 'get').mockImplementation(function (this: Threads) {
    return this.count * performance.now();
  });
  onTestFinished(() => busy.mockRestore());
  await expect.poll(() => pool.busyThreads(), { timeout: 30_000 }).toBe(6);
  expect(started).toBe(6);
});
