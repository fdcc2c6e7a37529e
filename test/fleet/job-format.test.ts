import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import type { DownloadJob } from '../../src/lists/job.js';
import { Placer } from '../../src/batch/naming/placer.js';
import { jobId, readJob, writeJob } from '../../src/fleet/job-format.js';

const V1 = JSON.parse(fs.readFileSync(new URL('../fixtures/fleet-job-v1.json', import.meta.url), 'utf8'));

function stored(job: DownloadJob, placer = new Placer({})) {
  const dropped: string[] = [];
  const placement = placer.place(job)!;
  const data = writeJob(placement, (what) => dropped.push(what));
  return { data, dropped, id: jobId(data, placement) };
}

describe('stored jobs', () => {
  it('reads and writes version 1', () => {
    expect(readJob(V1)).toEqual({ ...V1, folder: 'set/' });
    expect(stored({ ...V1, out: undefined, dir: 'set' }).data).toEqual(V1);
  });

  it.each([
    [{ version: 2, shape: 'new' }, 'Upgrade the workers'],
    [{ version: undefined }, 'version'],
    [{ out: '../x' }, 'leads out'],
    [{ out: '/x' }, 'leads out'],
    [{ out: 'x/' }, 'names a folder'],
    [{ dir: '/x' }, 'dir is missing or not known'],
    [{ url: 'file:///x' }, 'url must be an http'],
    [{ url: 'http://me:hush@h.test/' }, 'user or password'],
    [{ mirrors: ['peer://a/b'] }, 'mirrors.0'],
    [{ headers: { Authorization: 'hush' } }, 'may be a credential'],
    [{ checksum: 'md5=1' }, 'hexadecimal'],
  ])('refuses %j', (change, cause) => {
    expect(() => readJob({ ...V1, ...change })).toThrow(cause);
    expect(() => readJob({ ...V1, ...change })).not.toThrow('hush');
  });

  it('leaves out every credential, and says so', () => {
    const { data, dropped } = stored({
      url: 'http://me:hush@h.test/a',
      mirrors: ['http://hush@m.test/a'],
      headers: { 'X-Key': 'hush', cookie: 'hush', Accept: 'text/csv' },
    });
    expect(JSON.stringify(data)).not.toContain('hush');
    expect(data.headers).toEqual({ Accept: 'text/csv' });
    expect(dropped).toHaveLength(4);
  });

  it('keeps a query as it was written, since a signature may cover it', () => {
    expect(stored({ url: "http://h.test/a?sig='x'#part" }).data.url).toBe("http://h.test/a?sig='x'");
  });

  it('gives a line the same id, whichever name its list leaves for it', () => {
    const placer = new Placer({});
    const first = stored({ url: 'http://h.test/1/a' }, placer);
    const second = stored({ url: 'http://h.test/2/a' }, placer);
    expect(second.id).not.toBe(first.id);
    expect(second.id).toBe(stored({ url: 'http://h.test/2/a' }).id);
  });
});
