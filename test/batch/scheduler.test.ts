import { expect, test } from 'vitest';
import { Scheduler, Task } from '../../src/batch/scheduling/scheduler.js';
import { TimeSlice } from '../../src/common/time-slice.js';

test('tasks whose start blocks give way to the event loop, and all start', async () => {
  const scheduler = new Scheduler({
    core: { settings: { connections: 16 }, appetiteOf: () => 64, newTimeSlice: () => new TimeSlice(() => 8) },
    concurrency: 40,
    disk: { isDiskSlow: false },
    onStarted() {},
  });
  let started = 0;
  class BlockingTask extends Task {
    host = 'a';
    start() {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
      started++;
    }
  }
  for (let count = 0; count < 40; count++) scheduler.add(new BlockingTask());
  await new Promise(setImmediate);
  expect(started).toBeGreaterThan(0);
  expect(started).toBeLessThan(20);
  await expect.poll(() => started).toBe(40);
});
