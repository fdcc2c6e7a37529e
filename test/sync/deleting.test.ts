import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Filters } from '../../src/batch/filter.js';
import { download, readList } from '../../src/index.js';
import { runCli } from '../support/cli.js';
import { filesIn, tempDir } from '../support/files.js';
import { makeNodes, writeTree } from '../support/peers.js';
import { contentOf, COPY, copyWith, startSite, sync } from './support.js';

const SYNC = ['-r', '--overwrite', '--delete'];
const eventsOf = ({ stdout }: { stdout: string }) =>
  stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

describe('nothing is deleted', () => {
  it('if a file failed, such as the new name of one that was renamed', async () => {
    const dir = copyWith(COPY);
    const { base } = await startSite(
      { 'data/new.txt': 'one' },
      (visit, url) => url.endsWith('.txt') && !visit.refuse(403),
    );
    expect((await sync(dir, `${base}/data/`)).warnings).toEqual([expect.stringContaining('Nothing was deleted')]);
    expect(contentOf(dir)).toEqual(COPY);
  });

  it('if more would go than maxDelete allows, in a dry run too', async () => {
    const dir = copyWith(COPY);
    const url = `${(await startSite({ 'data/a.txt': 'one' })).base}/data/`;
    for (const dryRun of [true, false])
      expect(await sync(dir, url, { maxDelete: 2, dryRun })).toMatchObject({
        deleted: [],
        failed: [expect.stringContaining('3 files and folders')],
      });
    expect(await runCli([url, ...SYNC, '--max-delete', '0'], { cwd: dir })).toMatchObject({ code: 1 });
    expect(contentOf(dir)).toEqual(COPY);
    expect((await sync(dir, url, { maxDelete: 3 })).deleted).toEqual(['data/b.txt', 'data/sub', 'data/sub/c.txt']);
    await expect(sync(dir, url, { maxDelete: -1 })).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  });

  it('where the folder is named by an empty variable', async () => {
    const cwd = copyWith(COPY);
    const url = `${(await startSite({ x: 'x' })).base}/`;
    for (const args of [
      ['-d', ''],
      ['-o', ''],
      ['-d', '.', '--backup-dir', ''],
      ['-d', '/', '--dry-run'],
    ])
      expect((await runCli([url, ...SYNC, ...args], { cwd })).code).toBe(2);
    await expect(sync(cwd, url, { dir: '', dryRun: true })).rejects.toMatchObject({ code: 'INVALID_INPUT' });
    expect((await sync(cwd, [{ url, out: '' }])).failed).toEqual([expect.stringContaining('is empty')]);
    const { client } = await makeNodes({ share: tempDir() });
    await expect(client.get('peer://alice/', { dir: cwd, out: '', delete: true })).rejects.toMatchObject({
      code: 'INVALID_INPUT',
    });
    expect(contentOf(cwd)).toEqual(COPY);
  });
});

it('each link that is left out fails, is told once, and stops no deletion', async () => {
  const share = writeTree(tempDir(), { 'data/a.txt': 'one' });
  for (const name of ['x', 'y']) fs.symlinkSync('/elsewhere', path.join(share, 'data', name));
  const { bob } = await makeNodes({ share });
  const cwd = copyWith({ 'data/gone': '', 'data/x/mine': '' });
  const run = await bob.run(['get', 'peer://alice/data', '--delete', '--json'], { cwd });
  expect(eventsOf(run).at(-1)).toMatchObject({ failed: 2 });
  expect(run.stderr.match(/was left out/g)).toHaveLength(1);
  expect(filesIn(cwd)).toEqual(['data/a.txt', 'data/x/mine']);
});

it('a URL of an unknown scheme has a failed event', async () => {
  const run = await runCli(['gopher://127.0.0.1/x', '--json'], { cwd: tempDir() });
  expect([run.code, eventsOf(run).map(({ type }) => type)]).toEqual([2, ['failed', 'summary']]);
});

describe("Blockhaul's own files", () => {
  it('stay, with the links and folders on the way to them', async () => {
    const { base } = await startSite(COPY);
    const own = {
      'data/real/identity.pem': 'key',
      'data/real/friends.json': '{}',
      'data/list.txt': `${base}/data/\n`,
      'data/cookies.txt': '# Netscape HTTP Cookie File\n',
      'data/SUMS': `${'0'.repeat(64)}  other\n`,
      'data/.netrc': '',
      'data/parts/0123.blockhaul-blocks/1': 'block',
    };
    const cwd = copyWith({ ...own, 'data/real/gone': '', 'data/log': '' });
    fs.symlinkSync('real', path.join(cwd, 'data/home'));
    const args = [
      '-i',
      'data/list.txt',
      '--cookies',
      'data/cookies.txt',
      '--checksums',
      'data/SUMS',
      '--trace',
      'data/trace',
      '--failures',
      'data/out/failed',
    ];
    const env = { BLOCKHAUL_HOME: 'data/home', NETRC: 'data/.netrc' };
    const run = await runCli([...args, ...SYNC], { cwd, env, prefix: ['sh', '-c', 'exec "$@" > data/log', 'sh'] });
    expect(run).toMatchObject({ code: 0, stderr: expect.stringContaining('Deleted 1 file ') });
    expect(fs.readFileSync(path.join(cwd, 'data/home/identity.pem'), 'utf8')).toBe('key');
    for (const name of [...Object.keys(own), 'data/trace', 'data/out/failed', 'data/log'])
      expect(fs.existsSync(path.join(cwd, name)), name).toBe(true);
  });

  it('are not replaced by any source, though an equal one is no failure', async () => {
    const files = { 'data/identity.pem': 'theirs', 'data/friends.json': 'theirs', 'data/list.txt': '' };
    const { base } = await startSite(files);
    const own = { 'data/identity.pem': 'key', 'data/list.txt': `${base}/data/\n` };
    const dir = copyWith(own);
    const list = () => readList(path.join(dir, 'data/list.txt'));
    vi.stubEnv('BLOCKHAUL_HOME', path.join(dir, 'data'));
    onTestFinished(() => void vi.unstubAllEnvs());
    expect((await sync(dir, list())).failed).toEqual(Array(3).fill(expect.stringContaining('Blockhaul itself uses')));
    await expect(
      download(`${base}/data/identity.pem`, { dir: path.join(dir, 'data'), overwrite: true }),
    ).rejects.toThrow('itself uses');
    expect(contentOf(dir)).toEqual(own);
    files['data/list.txt'] = own['data/list.txt'];
    expect((await sync(dir, list(), { include: ['*.txt'] })).failed).toEqual([]);
  });
});

describe('a filter', () => {
  it('matches any name that is written as it is, with or without a wildcard', async () => {
    const names = fc
      .array(fc.constantFrom(...'ab1 ()[]{}|+@!^$",-.\\é\n'.split('')), { minLength: 1, maxLength: 6 })
      .map((marks) => marks.join(''));
    await fc.assert(
      fc.asyncProperty(names, async (name) => {
        for (const glob of [`x${name}y`, `*${name}y`, `x${name}y*`])
          expect((await Filters.of({ exclude: [glob] })).wants(`d/x${name}y`), glob).toBe(false);
      }),
      { seed: 3, numRuns: 1000 },
    );
  });

  it('keeps its groups, ranges and lists, also beside brackets that are plain', async () => {
    const filters = await Filters.of({
      include: ['*.@(a|b)', '[0-9].{x,y}', '* (1).{c,d}', '*.(log)', 'p [2-3].{e,f}'],
    });
    expect(['f.a', '5.y', 'f (1).d', 'f.log', 'p [2-3].e', 'f.c'].filter((name) => filters.wants(name))).toEqual([
      'f.a',
      '5.y',
      'f (1).d',
      'f.log',
      'p [2-3].e',
    ]);
  });

  it('means the same when a list of failures is fed back', async () => {
    let isShut = true;
    const { base } = await startSite(
      { ...COPY, 'data/sub/big.iso': '' },
      (visit, url) => isShut && url === '/data/sub/' && !visit.refuse(403),
    );
    const cwd = copyWith({ 'data/sub/mine': 'mine', 'data/sub/gone': '' });
    const args = [...SYNC, '--exclude', '/sub/mine', 'sub/*.iso'];
    expect((await runCli([`${base}/data/`, '--failures', 'failed', ...args], { cwd })).code).toBe(1);
    isShut = false;
    expect((await runCli(['-i', 'failed', ...args], { cwd })).code).toBe(0);
    expect(filesIn(path.join(cwd, 'data/sub'))).toEqual(['c.txt', 'mine']);
  });
});

describe('two sources in one folder', () => {
  it('are reported if they want one path, and the first keeps it', async () => {
    const [one, two] = [await startSite({ same: 'first' }), await startSite({ same: 'the second' })];
    const folderThere = await startSite({ 'same/in': '' });
    for (const jobs of [
      [`${one.base}/`, `${two.base}/`],
      [{ url: `${one.base}/same`, out: 'same' }, `${two.base}/`],
      [`${one.base}/`, `${folderThere.base}/`],
    ]) {
      const dir = tempDir();
      const { fetched, failed } = await sync(dir, jobs);
      expect([fetched, filesIn(dir)]).toEqual([[expect.stringMatching(/^same/)], fetched]);
      expect(failed.join()).toContain('same');
    }
  });

  it('are kept apart, with a warning, if they are folders of one name', async () => {
    const jobs = [`${(await startSite(COPY)).base}/data/`, `${(await startSite(COPY)).base}/data/`];
    expect(await sync(tempDir(), jobs)).toMatchObject({
      fetched: { length: 6 },
      warnings: [expect.stringContaining('is saved as data.')],
    });
  });

  it('bring a file once if both have the same URL, and delete only what neither has', async () => {
    const { base } = await startSite(COPY);
    const dir = copyWith({ 'data/sub/gone': '' });
    const jobs = [
      `${base}/`,
      { url: `${base}/data/sub/`, dir: 'data' },
      { url: `${base}/data/a.txt`, out: 'data/a.txt' },
    ];
    expect(await sync(dir, jobs)).toMatchObject({ fetched: Object.keys(COPY), deleted: ['data/sub/gone'], failed: [] });
  });
});

it('a dry run names what the run then does, also where the index tells nothing of its files', async () => {
  const { base } = await startSite({
    ...COPY,
    'data/b.txt': 'changed',
    'data/new': '',
    'data/was-folder': 'file',
    'data/was-file/in': '',
  });
  const local = { ...COPY, 'data/gone': '', 'data/was-folder/in': '', 'data/was-file': '' };
  const dir = copyWith(local);
  const plan = await sync(dir, `${base}/data/`, { dryRun: true });
  expect(contentOf(dir)).toEqual(local);
  expect(plan).toEqual({
    fetched: ['data/b.txt', 'data/new', 'data/was-file/in', 'data/was-folder'],
    deleted: ['data/gone', 'data/was-folder/in'],
    failed: [],
    warnings: [],
  });
  expect(await sync(dir, `${base}/data/`)).toEqual(plan);
});

it('a dry run goes by the folder that is to replace a link, not by what the link leads to', async () => {
  const { base } = await startSite({ 'data/latest/app': 'new' });
  const dir = copyWith({ 'data/v1/app': 'old' });
  fs.symlinkSync('v1', path.join(dir, 'data/latest'));
  const plan = await sync(dir, `${base}/data/`, { dryRun: true });
  expect([plan.deleted, await sync(dir, `${base}/data/`)]).toEqual([['data/v1', 'data/v1/app'], plan]);
});

it('a list of failures has a folder in place of its files, and brings it under its own name', async () => {
  const { base } = await startSite(COPY);
  const cwd = copyWith({ 'data/sub': 'file' });
  expect((await runCli([`${base}/data/`, '-r', '--failures', 'failed'], { cwd })).code).toBe(1);
  expect((await runCli(['-i', 'failed', '-r', '--overwrite'], { cwd })).code).toBe(0);
  expect(filesIn(cwd)).toEqual([...Object.keys(COPY), 'failed']);
});
