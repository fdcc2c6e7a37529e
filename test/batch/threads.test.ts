import fs from 'node:fs';
import path from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { ThreadDemand } from '../../src/engine/actors/thread-demand.js';
import { areThreadsWorthIt } from '../../src/plan/threads.js';
import { newEngine } from '../engine/support.js';
import { until } from '../support/cli.js';
import { KiB, MiB, sha256, tempDir } from '../support/files.js';
import { failuresIn, startPool, watchThreads } from '../support/pool.js';
import { bodyOf, byOwnName, expectFolder, numbered, startSite } from '../support/site.js';

afterEach(() => void vi.restoreAllMocks());

test('workers on the pool hash, write and name whole files of any size, and this thread writes none', async () => {
  const sizes = [0, 1, 4 * KiB, MiB, MiB + 1, 3 * MiB];
  const targets = Array.from({ length: 60 }, (_, index) => `/f${index}?size=${sizes[index % sizes.length]}`);
  const [site, dir, engine] = [await startSite(), tempDir(), newEngine({ threads: 2 })];
  await startPool(engine);
  const writes = vi.spyOn(fs, 'writeSync');
  const jobs = targets.map((target, index) => ({
    url: site.base + target,
    checksum: `sha256=${sha256(bodyOf(index < 48 ? target : '/other'))}`,
  }));
  const outcomes = [];
  for await (const outcome of engine.downloadAll(jobs, { dir }))
    outcomes.push(outcome.status === 'failed' ? outcome.error.code : outcome.status);
  expect(outcomes.sort()).toEqual([...Array(12).fill('CHECKSUM_MISMATCH'), ...Array(48).fill('completed')]);
  expectFolder(dir, byOwnName(targets.slice(0, 48)));
  // What is left are locks and maps.
  expect(writes.mock.calls.filter(([, bytes]) => bytes.length >= 4 * KiB)).toEqual([]);
});

test('a batch that keeps this thread busy starts the pool, and one that only waits does not', async () => {
  const threads = watchThreads();
  const idle = await startSite(() => new Promise((resolve) => setTimeout(resolve, 150)));
  expect(
    await failuresIn(newEngine({ threads: 2, connections: 2 }), idle.urls(numbered(12)), { dir: tempDir() }),
  ).toEqual([]);
  expect(threads).toHaveLength(0);

  // The server runs on this thread too.
  const [busy, dir, targets] = [await startSite(), tempDir(), numbered(300, `?size=${2 * MiB}`)];
  expect(await failuresIn(newEngine({ threads: 2 }), busy.urls(targets), { dir })).toEqual([]);
  expect(threads).toHaveLength(2);
  expectFolder(dir, byOwnName(targets));
});

test('threads start for work that will outlast their start', () => {
  const load = { busyMs: 100, files: 500, bodies: 500, filesLeft: 40_000, meanBytes: 4 * KiB, leastBytes: KiB };
  const on = (cores: number, change = {}, ownsThread = false) =>
    areThreadsWorthIt({ ...load, ...change }, cores, ownsThread);
  expect([on(2), on(2, { filesLeft: 4_000 }), on(8, { filesLeft: 4_000 }), on(8, { filesLeft: 500 })]).toEqual([
    true,
    false,
    true,
    false,
  ]);
  // Cold code on a slow machine makes any list look long.
  expect(on(2, { filesLeft: 4_000, files: 20, bodies: 20 })).toBe(false);
  expect([on(8, { filesLeft: NaN, busyMs: 50 }), on(8, { filesLeft: NaN })]).toEqual([false, true]);
  const unknown = { filesLeft: NaN, files: 6_000, bodies: 6_000 };
  expect([on(2, unknown), on(2, unknown, true)]).toEqual([true, false]);
  expect([on(2, { bodies: 5 }), on(8, { bodies: 5 })]).toEqual([false, true]);
  // Both look 500 ms long, but the first has been judged by its first four files.
  const early = { busyMs: 40, files: 4, bodies: 4, filesLeft: 50, meanBytes: MiB };
  const later = { ...early, busyMs: 200, files: 20, bodies: 20 };
  expect([on(8, early), on(8, later)]).toEqual([false, true]);
  expect([on(2, later), on(2, later, true), on(2, { ...later, filesLeft: 100 }, true)]).toEqual([true, false, true]);
  // The size of the first file tells enough, unless it is small or few are left.
  const first = { busyMs: 0, files: 1, bodies: 1, filesLeft: 200, meanBytes: MiB, leastBytes: 8 * MiB };
  const changes = [{}, { filesLeft: 20 }, { filesLeft: NaN }, { filesLeft: 40_000, leastBytes: 512 * KiB }];
  expect(changes.map((change) => on(2, { ...first, ...change }, true))).toEqual([true, false, false, false]);
});

test.runIf(process.platform === 'linux').each([
  ['a free core', true, 0.9, 4096, true],
  ['a core that another program uses', true, 0.3, 4096, false],
  ['the same, for a caller whose event loop must stay free', false, 0.3, 4096, true],
  ['the same, for files whose bytes are most of the work', true, 0.3, MiB, true],
  ['a sandbox that tells nothing', true, 0, 4096, true],
])('threads on two cores, with %s', (_, ownsThread, idleShare, bodyBytes, expected) => {
  let now = performance.now();
  vi.spyOn(performance, 'eventLoopUtilization').mockImplementation(() => ({ active: now, idle: 0, utilization: 1 }));
  vi.spyOn(process, 'cpuUsage').mockImplementation(() => ({ user: 1000 * now, system: 0 }));
  vi.spyOn(fs, 'readFileSync').mockImplementation(() => `cpu  9 9 9 ${Math.round((idleShare * now) / 10)} 0 9\n`);
  const demand = new ThreadDemand(ownsThread, 2);
  demand.forecasts.add(() => 100_000);
  demand.count(now, bodyBytes);
  const answers = Array.from({ length: 40 }, () => demand.wouldThreadsHelp((now += 25)));
  expect(new Set(answers.slice(10))).toEqual(new Set([expected]));
});

test('a batch too short for threads does not watch the cores', () => {
  let now = performance.now();
  vi.spyOn(performance, 'eventLoopUtilization').mockImplementation(() => ({ active: now, idle: 0, utilization: 1 }));
  const demand = new ThreadDemand(true, 2);
  const reading = vi.spyOn(fs, 'readFileSync');
  demand.forecasts.add(() => 5_000);
  demand.count(now, 4096);
  expect(Array.from({ length: 40 }, () => demand.wouldThreadsHelp((now += 25)))).not.toContain(true);
  expect(reading).not.toHaveBeenCalled();
});

test.runIf(process.platform === 'linux').each([
  ['a short batch of small files', {}, 1],
  ['a batch that will have the pool', { files: 100_000 }, 0],
  ['files whose bytes are most of the work', { bodyBytes: MiB, files: 3 }, 0],
  ['a thread that mostly waits', { busyShare: 0.2 }, 0],
  ['a machine that other programs keep busy', { idleShare: 0.1 }, 0],
  ['a sandbox that tells nothing', { idleShare: 0 }, 0],
  ['cores enough', { cores: 8, files: 3 }, 0],
  ["a caller's process", { ownsThread: false }, 0],
])('whether the compiler gives way, for %s', (_, change, times) => {
  const usual = { files: 5_000, bodyBytes: 4096, busyShare: 1, idleShare: 0.8, cores: 2, ownsThread: true };
  const { files, bodyBytes, busyShare, idleShare, cores, ownsThread } = { ...usual, ...change };
  let now = 1_000;
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  vi.spyOn(performance, 'eventLoopUtilization').mockImplementation(() => ({ active: busyShare * now }));
  vi.spyOn(process, 'cpuUsage').mockImplementation(() => ({ user: 1000 * now, system: 0 }));
  vi.spyOn(fs, 'readFileSync').mockImplementation(() => `cpu  9 9 9 ${Math.round((idleShare * now) / 10)} 0 9\n`);
  const demand = new ThreadDemand(ownsThread, cores);
  demand.forecasts.add(() => files);
  demand.count((now += 50), bodyBytes);
  expect(Array.from({ length: 4 }, () => demand.shouldCompilerGiveWay((now += 10))).filter(Boolean)).toHaveLength(
    times,
  );
});

test('the files of a thread that dies are fetched again, and its drafts go', async () => {
  const [dir, engine] = [tempDir(), newEngine({ threads: 2 })];
  const threads = await startPool(engine);
  const targets = numbered(600).map((target, index) =>
    index % 40 === 0 ? `${target}?size=${2 * MiB}&rate=${8 * MiB}` : target,
  );
  const site = await startSite(() => {
    if (site.targets.length === 300) for (const thread of threads.slice()) void thread.terminate();
  });
  expect(await failuresIn(engine, site.urls(targets), { dir })).toEqual([]);
  expectFolder(dir, byOwnName(targets));
  expect(fs.readdirSync(dir)).toHaveLength(targets.length);
  expect(threads.length).toBeGreaterThan(2);
});

test('requests that wait behind a slow response go to another connection', async () => {
  const [dir, targets] = [tempDir(), numbered(400)];
  const others = () => fs.readdirSync(dir).filter((name) => /^f\d+$/.test(name)).length === targets.length - 1;
  const site = await startSite((_, target) => (target === '/f300' ? until(others) : false));
  expect(await failuresIn(newEngine({ connections: 2 }), site.urls(targets), { dir })).toEqual([]);
  expectFolder(dir, byOwnName(targets));
  expect(site.targets).toHaveLength(targets.length);
});

test('a pause that the server asks for holds back the requests that workers have at hand', async () => {
  const [dir, targets] = [tempDir(), numbered(400)];
  const times: number[] = [];
  const site = await startSite(({ refuse }) => {
    times.push(performance.now());
    return times.length === 300 && !refuse(429, { 'retry-after': '1' });
  });
  expect(await failuresIn(newEngine({ connections: 1 }), site.urls(targets), { dir })).toEqual([]);
  expect(times[300] - times[299]).toBeGreaterThan(900);
  expect(fs.existsSync(path.join(dir, 'f399'))).toBe(true);
});
