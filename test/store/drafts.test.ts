import fs from 'node:fs';
import path from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { download } from '../../src/index.js';
import { newEngine } from '../engine/support.js';
import { fetchFolder } from '../folders/support.js';
import { runCli, startCli, until } from '../support/cli.js';
import { expectFile, filesIn, KiB, MiB, randomBytes, tempDir } from '../support/files.js';
import { LAST_MODIFIED, startOrigin, type Visit } from '../support/origin.js';
import { failuresIn } from '../support/pool.js';
import { bodyOf, byOwnName, expectFolder, numbered, startSite } from '../support/site.js';

afterEach(() => void vi.restoreAllMocks());

const LONG = randomBytes(3 * MiB);
const draftsIn = (dir: string) => filesIn(dir).filter((name) => /-\d+\.blockhaul-tmp$/.test(name));
const everythingIn = (dir: string) => fs.readdirSync(dir, { recursive: true, encoding: 'utf8' }).sort();

/** `/long` stops after its beginning until it is told to go on. With another file waiting, it stays a draft for a second. */
async function startGated() {
  const held: Visit['response'][] = [];
  const state = { isOpen: false };
  const { base } = await startOrigin(({ request, response, send }) => {
    if (request.url !== '/long') return send(Buffer.from('short'));
    if (state.isOpen) return send(LONG);
    response.writeHead(200, { 'content-length': LONG.length, 'last-modified': LAST_MODIFIED });
    response.write(LONG.subarray(0, 100 * KiB));
    held.push(response);
  });
  return {
    urls: [`${base}/long`, `${base}/short`],
    held,
    state,
    finish: (at: number) => held[at].end(LONG.subarray(100 * KiB)),
  };
}

describe('two runs of one list', () => {
  test.each([0, 1])('both succeed when run %i ends a file first', async (first) => {
    const [{ urls, held, finish }, dir] = [await startGated(), tempDir()];
    const runs = [];
    for (const count of [1, 2]) {
      runs.push(failuresIn(newEngine({ connections: 1 }), urls, { dir }));
      await until(() => held.length === count && draftsIn(dir).length === count);
    }
    finish(first);
    await runs[first];
    finish(1 - first);
    expect([await Promise.all(runs), held.length]).toEqual([[[], []], 2]);
    expectFile(path.join(dir, 'long'), LONG);
    expect(everythingIn(dir)).toEqual(['long', 'short']);
  });
});

test('the drafts of a killed run go with the next run, even of another file', async () => {
  const [{ urls, state }, cwd] = [await startGated(), tempDir()];
  const run = startCli(['get', ...urls, '-x', '1', '-d', 'out'], { cwd });
  const out = path.join(cwd, 'out');
  await until(() => fs.existsSync(out) && draftsIn(out).length > 0);
  run.child.kill('SIGKILL');
  await run.done;
  expect(draftsIn(out)).toHaveLength(1);
  state.isOpen = true;
  expect((await runCli(['get', urls[1], '-d', 'out'], { cwd })).code).toBe(0);
  expect(everythingIn(out)).toEqual(['short']);
});

test('a run removes the drafts of one that died while it ran', async () => {
  const [{ urls, finish }, dir] = [await startGated(), tempDir()];
  const run = failuresIn(newEngine({ connections: 1 }), urls, { dir });
  await until(() => draftsIn(dir).length > 0);
  deadRun(dir);
  finish(0);
  expect(await run).toEqual([]);
  expect(everythingIn(dir)).toEqual(['long', 'short', 'sub']);
});

function deadRun(dir = tempDir()) {
  fs.cpSync(path.join(import.meta.dirname, '../fixtures/drafts-v1'), dir, { recursive: true });
  return dir;
}

test.each(['alone', 'in a batch'])("a dead run's drafts go before room is checked, for a file %s", async (how) => {
  const { url } = await startOrigin(({ send }) => send(LONG, { bytesPerSecond: 30 * MiB }));
  const dir = deadRun();
  const seen: string[] = [];
  const real = fs.statfsSync;
  const checks = vi.spyOn(fs, 'statfsSync').mockImplementation(((folder: string) => {
    seen.push(...draftsIn(dir).filter((name) => name.includes('0123456789ab')));
    return real(folder);
  }) as never);
  if (how === 'alone') await download(url, { dir });
  else expect(await failuresIn(newEngine(), [url], { dir })).toEqual([]);
  expect([checks.mock.calls.length > 0, seen]).toEqual([true, []]);
  expect(everythingIn(dir)).toEqual(['file.bin', 'sub']);
});

test('the drafts of a newer version are left alone', async () => {
  const [site, dir] = [await startSite(), deadRun()];
  fs.writeFileSync(path.join(dir, '.blockhaul-tmp/0123456789ab.lock'), 'blockhaul drafts 2\n""\n');
  const before = filesIn(dir);
  expect(await failuresIn(newEngine(), site.urls(['/a']), { dir })).toEqual([]);
  expect(filesIn(dir)).toEqual([...before, 'a'].sort());
});

test('drafts that earlier versions left are cleared, and nothing else', async () => {
  const [site, dir] = [await startSite(), tempDir()];
  const left = ['.blockhaul-tmp/k3j2', 'a.blockhaul-tmp', 'other.v2o41qfci6c.blockhaul-tmp', 'sub/b.x9.blockhaul-tmp'];
  const kept = ['mine.tmp', 'other.blockhaul-part', 'sub/folder.blockhaul-tmp/mine'];
  for (const name of [...left, ...kept]) {
    fs.mkdirSync(path.dirname(path.join(dir, name)), { recursive: true });
    fs.writeFileSync(path.join(dir, name), 'half');
  }
  expect(await failuresIn(newEngine(), site.urls(['/a', '/sub/b']), { dir, keepFolders: true })).toEqual([]);
  expect(filesIn(dir)).toEqual([...kept, 'a', 'sub/b'].sort());
});

test('a draft that another program removes is fetched again', async () => {
  const [{ urls, state, finish }, dir] = [await startGated(), tempDir()];
  const run = failuresIn(newEngine({ connections: 1 }), urls, { dir });
  await until(() => draftsIn(dir).length > 0);
  fs.rmSync(path.join(dir, draftsIn(dir)[0]));
  state.isOpen = true;
  finish(0);
  expect(await run).toEqual([]);
  expectFile(path.join(dir, 'long'), LONG);
  expect(everythingIn(dir)).toEqual(['long', 'short']);
});

describe('on a disk where making a file takes a round trip', () => {
  /** Counts the calls that block, and the folders in which others are under way at once. */
  function slowDown(dir: string, state = { ms: 3 }) {
    const seen = { blocking: 0, mostAtOnce: 0, mostFolders: 0 };
    const busy: string[] = [];
    const [openSync, open] = [fs.openSync, fs.open as Function];
    const isSlow = (file: unknown) => String(file).startsWith(dir) && String(file).endsWith('.blockhaul-tmp');
    vi.spyOn(fs, 'openSync').mockImplementation((file, ...rest) => {
      if (isSlow(file)) {
        seen.blocking++;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, state.ms);
      }
      return openSync(file, ...rest);
    });
    vi.spyOn(fs, 'open').mockImplementation(((file: string, ...rest: unknown[]) => {
      seen.mostAtOnce = Math.max(seen.mostAtOnce, busy.push(path.dirname(file)));
      seen.mostFolders = Math.max(seen.mostFolders, new Set(busy).size);
      setTimeout(() => (busy.splice(busy.indexOf(path.dirname(file)), 1), open(file, ...rest)), 5 * state.ms);
    }) as never);
    return seen;
  }

  test('files are made many at once, across folders, and hardly ever block the caller', async () => {
    const targets = Array.from({ length: 600 }, (_, index) => `/d${Math.floor(index / 150)}/f${index}`);
    targets.push(`/d0/long?size=${3 * MiB}`);
    const [site, dir] = [await startSite(), tempDir()];
    const seen = slowDown(dir);
    expect(await failuresIn(newEngine({ threads: 0 }), site.urls(targets), { dir, keepFolders: true })).toEqual([]);
    expectFolder(dir, byOwnName(targets));
    expect(seen.blocking).toBeLessThan(targets.length / 10);
    expect([seen.mostAtOnce >= 4, seen.mostFolders]).toEqual([true, 4]);
  });

  test("a tree's folders are made, and its files written, without blocking the caller", async () => {
    const names = (count: number, end = '') => Array.from({ length: count }, (_, index) => `n${index}${end}`);
    const page = (links: string[]) =>
      `<title>Index of /</title>${links.map((link) => `<a href="${link}">x</a>`).join('')}`;
    const dir = tempDir();
    const site = await startSite(async ({ request, response, refuse }, target) => {
      if (request.method !== 'GET') return (refuse(405), true);
      if (!target.endsWith('/')) return false;
      // The first files show that the disk is slow.
      if (target === '/t/sub/') await until(() => filesIn(dir).filter((name) => /^t\/n\d+$/.test(name)).length === 20);
      const links = { '/t/': [...names(20), 'sub/'], '/t/sub/': names(30, 'd/') }[target] ?? names(5);
      return (response.writeHead(200, { 'content-type': 'text/html' }).end(page(links)), true);
    });
    slowDown(dir);
    const [mkdirSync, writeSync] = [vi.spyOn(fs, 'mkdirSync'), vi.spyOn(fs, 'writeSync')];
    expect(await fetchFolder(`${site.base}/t/`, {}, { dir })).toMatchObject({ fetched: 170, failures: [] });
    expect(mkdirSync.mock.calls.filter(([folder]) => /n\d+d$/.test(String(folder)))).toEqual([]);
    expect(writeSync.mock.calls.filter(([, bytes]) => typeof bytes !== 'string').length).toBeLessThan(20);
    expect(fs.readFileSync(`${dir}/t/sub/n29d/n4`)).toEqual(bodyOf('/t/sub/n29d/n4'));
  });

  test('one slow call does not keep a quick disk from its blocking calls', async () => {
    const [state, dir, targets] = [{ ms: 3 }, tempDir(), numbered(1_500)];
    const seen = slowDown(dir, state);
    const site = await startSite(() => {
      if (seen.blocking > 0) state.ms = 0;
    });
    expect(await failuresIn(newEngine({ threads: 0 }), site.urls(targets), { dir })).toEqual([]);
    expect(seen.blocking).toBeGreaterThan(targets.length / 4);
  });
});
