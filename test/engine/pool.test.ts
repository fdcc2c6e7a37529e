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

test('a calling thread that runs nothing else stands in for one of a few, until it has many small files to coordinate', async () => {
  const [pool, route] = [new Pool(2, {}, true), { key: 'host', transport: 'http', host: 'host', port: 80 }];
  onTestFinished(() => pool.close());
  const place = () => {
    const link = pool.linkFor(route);
    link.workers++;
    return link;
  };
  const own = [place(), place(), place()][0];
  pool.expect(2 ** 30);
  await expect.poll(() => pool.threadsInUse, { timeout: 30_000 }).toBe(1);
  expect(pool.suits(own, route)).toBe(false);
  expect(Array.from({ length: 6 }, () => place().isRemote)).toEqual([true, true, true, true, false, true]);
  expect(pool.suits(own, route)).toBe(true);

  const start = performance.now();
  for (let file = 0; file < 500; file++) pool.noteBacklog(start + file, 4096);
  expect([pool.suits(own, route), place().isRemote]).toEqual([false, true]);
});
