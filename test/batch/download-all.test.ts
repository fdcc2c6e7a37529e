import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Engine, type BatchOptions, type EngineOptions, type Jobs, type Outcome } from '../../src/index.js';
import { until } from '../support/cli.js';
import { filesIn, MiB, sha256, tempDir } from '../support/files.js';
import { bodyOf, byOwnName, expectFolder, numbered, startSite } from '../support/site.js';

function newEngine(options: EngineOptions = {}) {
  const engine = new Engine({ threads: 0, proxy: false, netrcFile: false, ...options });
  onTestFinished(() => engine.close());
  return engine;
}

async function run(jobs: Jobs, options: BatchOptions, engine = newEngine()) {
  const outcomes: Outcome[] = [];
  for await (const outcome of engine.downloadAll(jobs, options)) outcomes.push(outcome);
  return outcomes;
}

const verdict = (outcome: Outcome) =>
  outcome.status === 'failed'
    ? outcome.error.code
    : 'skipped' in outcome && outcome.skipped
      ? 'skipped'
      : outcome.status;
const verdicts = (outcomes: Outcome[]) => outcomes.map(verdict).sort();

/** Relative paths, each with the target that it was fetched from. */
const mapping = (dir: string, outcomes: Outcome[]) =>
  Object.fromEntries(
    outcomes.flatMap((each) =>
      each.status === 'completed' ? [[path.relative(dir, each.path), each.job.url.replace(/^.*?:\d+/, '')]] : [],
    ),
  );

describe('downloadAll', () => {
  it('spends one request on a small file, over kept connections', async () => {
    const site = await startSite();
    const dir = tempDir();
    const outcomes = await run(site.urls(numbered(600)), { dir }, newEngine({ connections: 4 }));
    expect(verdicts(outcomes)).toEqual(Array(600).fill('completed'));
    expectFolder(dir, byOwnName(numbered(600)));
    expect(site.stats.requests).toBe(600);
    expect(site.stats.connections).toBeLessThanOrEqual(4);
  });

  it('fetches a large file among small ones in parallel', async () => {
    const site = await startSite();
    const targets = [`/big?size=${8 * MiB}&rate=${4 * MiB}`, ...numbered(50)];
    const dir = tempDir();
    let most = 0;
    await run(site.urls(targets), {
      dir,
      onTransfer: (transfer) => transfer.on('progress', ({ connections }) => (most = Math.max(most, connections))),
    });
    expectFolder(dir, byOwnName(targets));
    expect(most).toBeGreaterThan(1);
  });

  it('keeps to its concurrency', async () => {
    const site = await startSite(() => sleep(10));
    await run(site.urls(numbered(20)), { dir: tempDir(), concurrency: 2 });
    expect(site.stats.peak).toBe(2);
  });

  it('gives every job an outcome, and lets no failure stop the rest', async () => {
    const site = await startSite();
    const dir = tempDir();
    const [missing, a, b] = site.urls(['/missing', '/a', '/b']);
    const jobs = [missing, 'nonsense', null, { url: 5 }, { url: a, out: '../a' }, { url: a, checksum: 'x' }, b, b];
    expect(verdicts(await run(jobs as Jobs, { dir }))).toEqual([
      ...Array(5).fill('INVALID_INPUT'),
      'NOT_FOUND',
      'completed',
      'duplicate',
    ]);
    expectFolder(dir, { b: '/b' });
  });

  it.each([{ concurrency: 0 }, { blockSize: 1 }, { headers: { 'a b': 'c' } }])('refuses %j once', async (options) => {
    await expect(run([], { dir: tempDir(), ...options })).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  });

  it('does not follow a link out of its folder', async () => {
    const site = await startSite();
    const [dir, outside] = [tempDir(), tempDir()];
    fs.symlinkSync(outside, path.join(dir, 'link'));
    expect(verdicts(await run([{ url: site.url, out: 'link/new/a' }], { dir }))).toEqual(['INVALID_INPUT']);
    expect(fs.readdirSync(outside)).toEqual([]);
  });

  it("sends a job's headers on top of the batch's", async () => {
    const seen: unknown[] = [];
    const site = await startSite(({ request: { headers } }) => void seen.push([headers['x-a'], headers['x-b']]));
    const shared = { 'X-A': 'batch', 'X-B': 'batch' };
    for (const headers of [shared, () => shared]) {
      await run([{ url: site.url, headers: { 'x-b': 'job' } }], { dir: tempDir(), headers });
    }
    expect(seen).toEqual(Array(2).fill(['batch', 'job']));
  });

  it('gets past a long stretch of a silent host', async () => {
    const silent = await startSite(() => true);
    const site = await startSite();
    const jobs = [...silent.urls(numbered(1500)), ...site.urls(['/a', '/b', '/c'])];
    let count = 0;
    for await (const { job } of newEngine().downloadAll(jobs, { dir: tempDir() })) {
      expect(job!.url).toContain(site.base);
      if (++count === 3) break;
    }
    expect(count).toBe(3);
  });

  it('reads no further than its consumer asks, and closes the jobs when the loop is left', async () => {
    const site = await startSite();
    let pulled = 0;
    let isClosed = false;
    function* endless() {
      try {
        for (;;) yield `${site.base}/f${pulled++}`;
      } finally {
        isClosed = true;
      }
    }
    for await (const _ of newEngine().downloadAll(endless(), { dir: tempDir() })) {
      await until(() => site.stats.requests === pulled);
      break;
    }
    expect(pulled).toBeLessThan(10_000);
    await until(() => isClosed);
  });

  it('finishes the jobs before a break in the list, then throws', async () => {
    const site = await startSite();
    const dir = tempDir();
    async function* broken() {
      yield* site.urls(['/a', '/b']);
      throw new Error('broken');
    }
    await expect(run(broken(), { dir })).rejects.toThrow('broken');
    expectFolder(dir, { a: '/a', b: '/b' });
  });

  it.each(['signal', 'close', 'callback'])('stops at once by %s', async (how) => {
    const site = await startSite(() => true);
    const engine = newEngine();
    const controller = new AbortController();
    const onTransfer = () => {
      if (how === 'callback') throw new Error('mine');
    };
    const running = run(site.urls(numbered(500)), { dir: tempDir(), signal: controller.signal, onTransfer }, engine);
    const check = expect(running).rejects.toMatchObject({ code: how === 'callback' ? 'INTERNAL' : 'CANCELLED' });
    if (how !== 'callback') await until(() => site.stats.requests > 0);
    if (how === 'signal') controller.abort();
    if (how === 'close') await engine.close();
    await check;
  });

  it('skips what is done for one byte a file, wherever its name came from', async () => {
    const site = await startSite();
    const dir = tempDir();
    const jobs = site.urls(['/sub/a', '/sub/a/b', ...numbered(20).map((name) => `/get?name=${name.slice(1)}`)]);
    await run(jobs, { dir, keepFolders: true });
    site.stats.sent = 0;
    expect(verdicts(await run(jobs, { dir, keepFolders: true, concurrency: 1 }))).toEqual(Array(22).fill('skipped'));
    expect(site.stats.sent).toBe(21 + 100);
  });
});

describe('URLs that want one name', () => {
  const CASES = {
    'in their paths': ['/1/a', '/2/a', '/3/A'],
    'from Content-Disposition': ['/x?name=a', '/y?name=a', '/y?name=A'],
    'from both': ['/x?name=a', '/1/a', '/y?name=a'],
  };

  describe.each(Object.entries(CASES))('%s', (kind, targets) => {
    it.each([false, true])('map the same way whoever is answered first (overwrite: %s)', async (overwrite) => {
      let order = targets;
      const site = await startSite((_, target) => sleep(30 * order.indexOf(target)));
      const dir = tempDir();
      const warnings: string[] = [];
      const first = mapping(dir, await run(site.urls(targets), { dir, onWarning: (text) => warnings.push(text) }));
      expect(Object.values(first).sort()).toEqual(targets.toSorted());
      expect(warnings).toHaveLength(2);
      order = targets.toReversed();
      const again = await run(site.urls(targets), { dir, overwrite });
      expect(verdicts(again)).toEqual(Array(3).fill('skipped'));
      expect(mapping(dir, again)).toEqual(first);
      expectFolder(dir, first);
    });

    it.each(targets)('are not mistaken when %s fails at first', async (failing) => {
      let isBroken = true;
      const site = await startSite((visit, target) => isBroken && target === failing && !visit.refuse(403));
      const dir = tempDir();
      const first = mapping(dir, await run(site.urls(targets), { dir }));
      isBroken = false;
      // Only the whole list knows which URL has a name from its path that a server also offers.
      const second = await run(site.urls(kind === 'from both' ? targets : [failing]), { dir });
      expect(verdicts(second).filter((each) => each !== 'skipped')).toEqual(['completed']);
      const all = { ...first, ...mapping(dir, second) };
      expect(mapping(dir, await run(site.urls(targets), { dir }))).toEqual(all);
      expectFolder(dir, all);
    });
  });
});

describe('a checksum file', () => {
  it('verifies by URL and by offered name, and spares the requests of a second run', async () => {
    const site = await startSite();
    const [dir, checksumFile] = [tempDir(), path.join(tempDir(), 'SUMS')];
    const sums = { 'v1/a': '/p/v1/a', 'v2/a': '/p/v2/a', named: '/x?name=named', bad: '/other', worse: '/other' };
    fs.writeFileSync(
      checksumFile,
      Object.entries(sums)
        .map(([name, from]) => `${sha256(bodyOf(from))}  ${name}\n`)
        .join(''),
    );
    const warnings: string[] = [];
    const jobs = site.urls(['/p/v1/a', '/p/v2/a', '/x?name=named', '/bad', '/y?name=worse', '/unlisted']);
    const outcomes = await run(jobs, { dir, checksumFile, onWarning: (text) => warnings.push(text) });
    expect(verdicts(outcomes)).toEqual([...Array(2).fill('CHECKSUM_MISMATCH'), ...Array(4).fill('completed')]);
    expect(warnings.filter((text) => text.includes('not verified'))).toEqual([expect.stringMatching(/^unlisted/)]);
    expect(filesIn(dir).filter((name) => /bad|worse/.test(name))).toEqual([]);

    site.stats.requests = 0;
    expect(verdicts(await run(jobs.slice(0, 2), { dir, checksumFile }))).toEqual(['skipped', 'skipped']);
    expect(site.stats.requests).toBe(0);
  });
});
