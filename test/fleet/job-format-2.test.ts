import fs from 'node:fs';
import { expect, it } from 'vitest';
import { Placer } from '../../src/batch/naming/placer.js';
import { readJob, writeJob } from '../../src/fleet/job-format.js';
import type { DownloadJob } from '../../src/lists/job.js';

const V2 = JSON.parse(fs.readFileSync(new URL('../fixtures/fleet-job-v2.json', import.meta.url), 'utf8'));
const stored = (job: DownloadJob) => writeJob(new Placer({}).place(job)!, () => {});

it('reads and writes version 2', () => {
  expect(readJob(V2)).toEqual({ ...V2, folder: 'set/' });
  expect(stored(V2)).toEqual(V2);
});

it("reads and writes an empty folder, and a Metalink's size and pieces", () => {
  const jobs = JSON.parse(fs.readFileSync(new URL('../fixtures/fleet-jobs-v2-extras.json', import.meta.url), 'utf8'));
  expect(jobs.map(readJob)).toMatchObject(jobs);
  expect(jobs.map(stored)).toEqual(jobs);
});

it('writes version 2 only for what version 1 cannot hold', () => {
  expect(stored({ url: 'https://h.test/a' }).version).toBe(1);
  expect(stored({ url: 'https://h.test/a', mirrors: ['hf://me/model/a'] }).version).toBe(2);
});

it('holds no login and no ticket', () => {
  expect(stored({ url: 'ftp://me:hush@h.test:2121/a' }).url).toBe('ftp://h.test:2121/a');
  expect(() => stored({ url: 'https://h.test/a', mirrors: ['peer+ticket://hush/a'] })).toThrow(/^A ticket(?!.*hush)/);
  for (const url of ['peer+ticket://hush/a', 'ftp://me:hush@h.test/a', 'file:///a'])
    expect(() => readJob({ ...V2, url })).toThrow('not valid');
});
