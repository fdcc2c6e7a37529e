import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import type { GetOptions } from '../../src/peer/index.js';
import { COARSEST_TICK_MS } from '../../src/peer/serve/crc-notes.js';
import { expectFile, filesIn, KiB, MiB, randomBytes, tempDir } from '../support/files.js';
import { makeNodes, snapshot, startRelay, writeTree } from '../support/peers.js';

const big = randomBytes(6 * MiB + 7);

async function setUp(files: Record<string, string | Buffer>, limitRate?: number) {
  const [share, dir] = [writeTree(tempDir(), files), tempDir()];
  const nodes = await makeNodes({ share }, { client: { limitRate } });
  const relay = await startRelay(nodes.port);
  await nodes.bob.befriend(nodes.alice, relay.port);
  const get = (name: string, options: GetOptions = {}) => nodes.client.get(`peer://alice/${name}`, { dir, ...options });
  return {
    ...nodes,
    relay,
    dir,
    get,
    there: (name: string) => path.join(share, name),
    here: (name: string) => path.join(dir, name),
  };
}

describe('a file that is touched while it is fetched', () => {
  it.each([10, 300 * KiB, big.length])('arrives at its listed length of %i bytes if it grows', async (size) => {
    const { get, there, here } = await setUp({ log: big.subarray(0, size) });
    // Only a file that was written lately is expected to grow.
    fs.utimesSync(there('log'), new Date(), new Date());
    const append = () => fs.appendFileSync(there('log'), 'line\n');
    await get('log', { onTransfer: (transfer) => (append(), transfer.on('blockDone', append)) });
    expectFile(here('log'), big.subarray(0, size));
  });

  it('is not cut to the listed length if it was written anew', async () => {
    const { get, there, here } = await setUp({ note: 'old' });
    let transfers = 0;
    await get('note', { onTransfer: () => transfers++ === 0 && fs.writeFileSync(there('note'), 'new and longer') });
    expectFile(here('note'), Buffer.from('new and longer'));
  });

  it('loses no progress to a chmod or a hard link, during a run or between two', async () => {
    const { get, there, here, relay } = await setUp({ big }, 8 * MiB);
    const stop = new AbortController();
    let blocks = 0;
    const stopHalfway: GetOptions['onTransfer'] = (transfer) =>
      transfer.on('blockDone', () => ++blocks === 3 && stop.abort());
    await expect(get('big', { signal: stop.signal, onTransfer: stopHalfway })).rejects.toMatchObject({
      code: 'CANCELLED',
    });
    fs.chmodSync(there('big'), 0o600);
    relay.state.bytes = 0;
    let transfers = 0;
    const { movedBytes } = await get('big', {
      onTransfer: (transfer) =>
        transfers++ === 0 && transfer.once('started', () => fs.linkSync(there('big'), there('twin'))),
    });
    expectFile(here('big'), big);
    expect(transfers).toBe(1);
    expect(movedBytes).toBeLessThan(big.length - MiB);
  });
});

describe('a file that is written through mmap, which moves none of its times', () => {
  const WRITER = `import mmap, sys
f = open(sys.argv[1], "r+b"); m = mmap.mmap(f.fileno(), 0)
for line in sys.stdin: m[:] = line[0].encode() * len(m); print(flush=True)`;

  it('can be fetched again, and is seen to differ by its content', async () => {
    const { get, there, here } = await setUp({ db: Buffer.alloc(3 * MiB) });
    const writer = spawn('python3', ['-c', WRITER, there('db')]);
    onTestFinished(() => void writer.kill());
    const fill = (letter: string) => (writer.stdin.write(`${letter}\n`), once(writer.stdout, 'data'));
    await fill('A');
    await sleep(COARSEST_TICK_MS + 100);
    await get('db');
    await fill('B');
    await get('db', { out: 'second' });
    expectFile(here('second'), Buffer.alloc(3 * MiB, 'B'));
    await expect(get('db', { compare: 'content' })).rejects.toMatchObject({ code: 'FILE_EXISTS' });
    expect(await get('db', { compare: 'content', overwrite: true })).toMatchObject({ done: 1 });
    expectFile(here('db'), Buffer.alloc(3 * MiB, 'B'));
    expect(await get('db', { compare: 'content' })).toMatchObject({ skipped: 1 });
  });
});

it('a sparse file stays sparse, and its holes stay off the network', async () => {
  const { get, there, here, relay } = await setUp({ disk: 'head' });
  fs.truncateSync(there('disk'), 40 * MiB);
  fs.appendFileSync(there('disk'), 'tail');
  fs.truncateSync(there('disk'), 48 * MiB + 5);
  expect(await get('disk')).toMatchObject({ movedBytes: 2 * MiB });
  expectFile(here('disk'), fs.readFileSync(there('disk')));
  expect(fs.statSync(here('disk')).blocks * 512).toBeLessThan(4 * MiB);
  expect(relay.state.bytes).toBeLessThan(20 * MiB);
});

describe('what changed its kind', () => {
  const makers = {
    file: (at: string) => fs.writeFileSync(at, 'file'),
    link: (at: string) => fs.symlinkSync('elsewhere', at),
    folder: (at: string) => writeTree(at, { 'in/side': 'x' }),
  };
  const kinds = Object.keys(makers) as (keyof typeof makers)[];

  it('is followed with overwrite; a folder with content also needs delete', async () => {
    const { get, there, here } = await setUp({ 't/elsewhere/kept': '' });
    const pairs = kinds.flatMap((from) => kinds.filter((to) => to !== from).map((to) => [from, to] as const));
    for (const [from, to] of pairs) makers[from](there(`t/${from}-${to}`));
    await get('t');
    for (const [from, to] of pairs) {
      fs.rmSync(there(`t/${from}-${to}`), { recursive: true });
      makers[to](there(`t/${from}-${to}`));
    }
    const before = snapshot(here('t'));
    expect((await get('t')).done).toBe(0);
    await get('t', { overwrite: true, delete: true, dryRun: true });
    expect(snapshot(here('t'))).toEqual(before);
    const { failures } = await get('t', { overwrite: true });
    expect(failures).toMatchObject(
      ['folder-file', 'folder-link'].map((name) => ({
        path: name,
        error: { message: expect.stringContaining('--delete') },
      })),
    );
    expect((await get('t', { overwrite: true, delete: true })).failures).toEqual([]);
    expect(snapshot(here(''))).toEqual(snapshot(there('')));
  });
});

it('a folder that was there keeps its mode, and one that a killed run made gets its own', async () => {
  const { get, there, here } = await setUp({ 't/mine/a': '', 't/half/a': '' });
  writeTree(here('t'), { 'mine/b': '', 'half/b': '' });
  fs.chmodSync(here('t/mine'), 0o755);
  fs.chmodSync(here('t/half'), 0o1755);
  for (const name of ['mine', 'half']) fs.chmodSync(there(`t/${name}`), 0o555);
  await get('t');
  const modes = ['mine', 'half'].map((name) => fs.statSync(here(`t/${name}`)).mode & 0o7777);
  for (const folder of [there('t/mine'), there('t/half'), here('t/half')]) fs.chmodSync(folder, 0o755);
  expect(modes).toEqual([0o755, 0o555]);
});

it('a second run accepts its copies where times are coarse', async () => {
  const { get, there, here } = await setUp({ big });
  fs.utimesSync(there('big'), 1e9, 1e9 + 1.5);
  await get('big');
  fs.utimesSync(here('big'), 1e9, 1e9);
  expect(await get('big')).toMatchObject({ skipped: 1, movedBytes: 0 });
});

describe('names that are not UTF-8', () => {
  const latin1 = (folder: string, name: string) =>
    Buffer.concat([Buffer.from(`${folder}/`), Buffer.from(name, 'latin1')]);

  it('never replace a local file that appears meanwhile', async () => {
    const { get, there, dir } = await setUp({});
    fs.writeFileSync(latin1(there(''), 'caf\xe9'), 'theirs');
    const { failures } = await get('', { onTransfer: () => fs.writeFileSync(latin1(dir, 'caf\xe9'), 'mine') });
    expect(failures).toMatchObject([{ error: { code: 'FILE_EXISTS' } }]);
    expect([fs.readdirSync(dir).length, fs.readFileSync(latin1(dir, 'caf\xe9'), 'utf8')]).toEqual([1, 'mine']);
  });

  it('do not send a download to a look-alike of the working folder', async () => {
    const { bob, dir, here } = await setUp({ 't/a': 'a' });
    fs.mkdirSync(latin1(dir, 'caf\xe9'));
    fs.symlinkSync(latin1(dir, 'caf\xe9'), here('way'));
    expect((await bob.run(['get', 'peer://alice/t'], { cwd: here('way') })).code).toBe(0);
    const named = await bob.run(['get', 'peer://alice/t', '-d', here('caf\ufffd')]);
    expect(named).toMatchObject({ code: 2, stderr: expect.stringContaining('not UTF-8') });
    expect([fs.readdirSync(dir).length, filesIn(here('way'))]).toEqual([2, ['t/a']]);
  });
});

describe('links', () => {
  async function withLinks() {
    const setting = await setUp({ 't/a': 'a', 'shared/b': 'b' });
    const outside = writeTree(tempDir(), { secret: 'secret' });
    const links = { inside: 'a', up: '../shared', loop: '.', out: outside };
    for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, setting.there(`t/${name}`));
    return { ...setting, outside };
  }

  it('that safe leaves out each fail, with one message and its advice', async () => {
    const { get } = await withLinks();
    const message = expect.stringMatching(/and 1 more.*--links keep.*--links follow/);
    expect(await get('t')).toMatchObject({ done: 3, failures: [{ error: { message } }, { error: { message } }] });
  });

  it('are all made with keep, and never written through', async () => {
    const { get, there, here, outside } = await withLinks();
    await get('t', { links: 'keep' });
    expect(snapshot(here('t'))).toEqual(snapshot(there('t')));
    fs.rmSync(there('t/out'));
    writeTree(there('t/out'), { secret: 'replaced' });
    await get('t', { links: 'keep', overwrite: true });
    expect([outside, here('t/out')].map((folder) => fs.readFileSync(`${folder}/secret`, 'utf8'))).toEqual([
      'secret',
      'replaced',
    ]);
  });

  it('are followed within the share, and not round in a circle', async () => {
    const { get, here } = await withLinks();
    expect((await get('t', { links: 'follow' })).failures).toMatchObject([{ path: 'out' }]);
    const kinds = Object.entries(snapshot(here('t'))).map(([name, facts]) => `${name} ${facts.slice(0, 2)}`);
    expect(kinds).toEqual(['a 10', 'inside 10', 'loop 12', 'up 40', 'up/b 10']);
  });
});
