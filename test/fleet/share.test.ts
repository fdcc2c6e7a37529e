import { describe, expect, it } from 'vitest';
import { JobQuota } from '../../src/fleet/job-quota.js';

const beats = (share: JobQuota, count: number, standing: (beat: number) => Parameters<JobQuota['next']>[0]) =>
  Array.from({ length: count }, (_, beat) => share.next(standing(beat)));

describe("a worker's share", () => {
  it('rises to its most, and falls as the queue runs dry', () => {
    const waiting = [999, 999, 999, 999, 999, 40, 10, 1];
    const shares = beats(new JobQuota(12), 8, (beat) => ({
      waiting: waiting[beat],
      workers: 4,
      active: 0,
      ended: beat,
    }));
    expect(shares).toEqual([2, 4, 8, 12, 12, 10, 3, 2]);
  });

  it('makes room for the last jobs when its own are stuck', () => {
    const shares = beats(new JobQuota(16), 8, () => ({ waiting: 1, workers: 4, active: 5, ended: 0 }));
    expect(shares).toEqual([2, 2, 2, 2, 2, 2, 2, 6]);
  });

  it('starts small again after the queue was empty', () => {
    const waiting = [99, 99, 99, 0, 99, 99];
    const shares = beats(new JobQuota(16), 6, (beat) => ({
      waiting: waiting[beat],
      workers: 2,
      active: 0,
      ended: beat,
    }));
    expect(shares).toEqual([2, 4, 8, 2, 4, 8]);
  });

  it('never passes a most of one', () => {
    expect(beats(new JobQuota(1), 9, () => ({ waiting: 9, workers: 2, active: 1, ended: 0 }))).toEqual(
      Array(9).fill(1),
    );
  });
});
