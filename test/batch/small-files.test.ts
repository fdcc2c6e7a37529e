import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import type { BatchOptions } from '../../src/index.js';
import { newEngine } from '../engine/support.js';
import { runCli, startCli, until } from '../support/cli.js';
import { KiB, MiB, tempDir } from '../support/files.js';
import { LAST_MODIFIED } from '../support/origin.js';
import { failuresIn, startPool } from '../support/pool.js';
import { runProgram } from '../support/program.js';
import { bodyOf, byOwnName, expectFolder, numbered, startSite } from '../support/site.js';

const RUNS = '.blockhaul-tmp';
/** Enough for a stage. */
const MANY = numbered(600);

const failuresOf = (urls: string[], options: BatchOptions) => failuresIn(newEngine(), urls, options);

describe('saving', () => {
  it.each([0, 2])('gets every size and folder right with %i threads, at one request a file', async (threads) => {
    const sizes = [1, 100, 16 * KiB, 70 * KiB, 3, 5000, 0, 333];
    const targets = Array.from({ length: 800 }, (_, index) => {
      const size = index % 50 === 7 ? MiB - (index % 100) + 7 : sizes[index % sizes.length] || (index % 9) + 1;
      return `${index % 7 === 0 ? '/deep/er' : ''}/é${index}?size=${size}`;
    });
    const sent = targets.map(encodeURI);
    const [site, dir, engine] = [await startSite(), tempDir(), newEngine({ threads })];
    if (threads > 0) await startPool(engine);
    expect(await failuresIn(engine, site.urls(targets), { dir, keepFolders: true })).toEqual([]);
    expectFolder(dir, Object.fromEntries(Object.keys(byOwnName(targets)).map((name, index) => [name, sent[index]])));
    expect(site.targets.toSorted()).toEqual(sent.toSorted());
    expect(fs.existsSync(path.join(dir, RUNS))).toBe(false);
    const facts = Object.keys(byOwnName(targets)).map((name) => {
      const { mtimeMs, nlink, mode } = fs.statSync(path.join(dir, name));
      return `${mtimeMs} ${nlink} ${mode & 0o777}`;
    });
    expect(new Set(facts)).toEqual(new Set([`${Date.parse(LAST_MODIFIED)} 1 ${0o666 & ~process.umask()}`]));
  });

  it('keeps a file and a dangling link that appear meanwhile', async () => {
    const [dir, outside] = [tempDir(), tempDir()];
    const site = await startSite((_, target) => {
      if (site.targets.indexOf(target) < site.targets.length - 1) return;
      if (target === '/f400') fs.writeFileSync(path.join(dir, 'f400'), 'mine');
      if (target === '/f500') fs.symlinkSync(path.join(outside, 'nothing'), path.join(dir, 'f500'));
    });
    expect((await failuresOf(site.urls(MANY), { dir })).sort(([a], [b]) => a.localeCompare(b))).toEqual([
      ['f400', 'FILE_EXISTS'],
      ['f500', 'FILE_EXISTS'],
    ]);
    expect([fs.readFileSync(path.join(dir, 'f400'), 'utf8'), fs.readdirSync(outside)]).toEqual(['mine', []]);
    for (const name of ['f400', 'f500']) fs.rmSync(path.join(dir, name));
    expectFolder(dir, byOwnName(MANY.filter((target) => target !== '/f400' && target !== '/f500')));
  });

  it('shares a folder with a run that begins later', async () => {
    const dir = tempDir();
    const others = MANY.map((target) => `${target}b`);
    let later: Promise<unknown> | undefined;
    const site = await startSite((_, target) => {
      if (target === '/f200') later ??= failuresOf(site.urls(others), { dir });
    });
    expect([await failuresOf(site.urls(MANY), { dir }), await later]).toEqual([[], []]);
    expectFolder(dir, byOwnName([...MANY, ...others]));
    expect(fs.existsSync(path.join(dir, RUNS))).toBe(false);
  });

  it('writes nothing through a link that has the name of its own folder', async () => {
    const [site, dir, outside] = [await startSite(), tempDir(), tempDir()];
    fs.writeFileSync(path.join(outside, 'mine'), 'mine');
    fs.symlinkSync(outside, path.join(dir, RUNS));
    const before = fs.statSync(outside).mtimeMs;
    expect(await failuresOf(site.urls(['/a', `/${RUNS}`]), { dir })).toEqual([]);
    expectFolder(dir, { a: '/a', '.blockhaul_tmp': `/${RUNS}` });
    expect([fs.readdirSync(outside), fs.statSync(outside).mtimeMs]).toEqual([['mine'], before]);
  });

  it('has only whole files under their names after kill -9, and a second run clears up', async () => {
    const [site, cwd] = [await startSite(), tempDir()];
    const [out, targets] = [path.join(cwd, 'out'), numbered(2000, `?size=${16 * KiB}`)];
    fs.writeFileSync(path.join(cwd, 'list'), site.urls(targets).join('\n'));
    const run = startCli(['get', '-i', 'list', '-d', 'out'], { cwd });
    await until(() => fs.existsSync(path.join(out, 'f500')));
    run.child.kill('SIGKILL');
    await run.done;
    const bodies = byOwnName(targets);
    const names = fs.readdirSync(out).filter((name) => name in bodies);
    expect(names.filter((name) => !fs.readFileSync(path.join(out, name)).equals(bodyOf(bodies[name])))).toEqual([]);

    expect(fs.readdirSync(out).filter((name) => !(name in bodies))).not.toEqual([]);
    expect((await runCli(['get', '-i', 'list', '-d', 'out'], { cwd })).code).toBe(0);
    expectFolder(out, bodies);
    expect(fs.readdirSync(out)).toHaveLength(targets.length);
  });

  it.runIf(process.platform === 'linux')('ends with the engine, though nobody ends the batch', async () => {
    const [site, cwd] = [await startSite(), tempDir()];
    const program = `
      const count = () => ['fd', 'task'].map((kind) => fs.readdirSync('/proc/self/' + kind).length);
      const urls = Array.from({ length: 5000 }, (_, index) => '${site.base}/f' + index);
      for await (const outcome of new Engine().downloadAll(urls.slice(0, 200), { dir: 'first' })) break;
      await fs.promises.readdir('first');
      await new Promise((resolve) => setTimeout(resolve, 100));
      const before = count();
      const engine = new Engine();
      const outcomes = engine.downloadAll(urls, { dir: 'out' })[Symbol.asyncIterator]();
      for (let index = 0; index < 300; index++) await outcomes.next();
      await engine.close();
      await new Promise((resolve) => setTimeout(resolve, 100));
      console.log(JSON.stringify({ before, after: count() }));`;
    const { before, after } = JSON.parse((await runProgram(program, cwd)).stdout);
    expect(after[0]).toBeLessThanOrEqual(before[0]);
    expect(after[1]).toBe(before[1]);
    expect(fs.existsSync(path.join(cwd, 'out', RUNS))).toBe(false);
  });
});

describe('one connection for file after file', () => {
  it('never takes an answer that came unasked for that of the next file', async () => {
    const head = 'HTTP/1.1 206 OK\r\nContent-Length: 100\r\nContent-Range: bytes 0-99/100\r\n\r\n';
    const answer = (body: Buffer) => Buffer.concat([Buffer.from(head), body]);
    const server = net.createServer((socket) => {
      socket.on('error', () => {});
      socket.on('data', (request) => {
        const target = request.toString().split(' ')[1];
        socket.write(Buffer.concat([target, ...(target.endsWith('5') ? ['/stray'] : [])].map(bodyOf).map(answer)));
      });
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const [dir, targets] = [tempDir(), numbered(200)];
    const urls = targets.map((target) => `http://127.0.0.1:${(server.address() as net.AddressInfo).port}${target}`);
    expect(await failuresOf(urls, { dir })).toEqual([]);
    expectFolder(dir, byOwnName(targets));
  });

  it("sends a URL's password with that URL alone, and a cookie once it is set", async () => {
    const seen: Record<string, unknown> = {};
    const site = await startSite(({ request: { headers }, response }, target) => {
      seen[target] = [headers.authorization, headers.cookie, headers['x-all']].map(Boolean);
      if (target === '/sets') response.setHeader('set-cookie', 'a=b');
    });
    const secret = site.base.replace('//', '//user:hush@');
    const urls = [`${secret}/a`, `${site.base}/b`, `${secret}/c`, ...site.urls(['/d', '/sets', '/e'])];
    expect(await failuresOf(urls, { dir: tempDir(), concurrency: 1, headers: { 'X-All': '1' } })).toEqual([]);
    const [signed, plain] = [
      [true, false, true],
      [false, false, true],
    ];
    expect(seen).toEqual({
      '/a': signed,
      '/b': plain,
      '/c': signed,
      '/d': plain,
      '/sets': plain,
      '/e': [false, true, true],
    });
  });

  it('falls back to what the server accepts after its rise', async () => {
    const ACCEPTED = 6;
    const accepted = new Set<unknown>();
    let refusals = 0;
    const site = await startSite(({ request: { socket }, refuse }) => {
      if (!accepted.has(socket) && accepted.size < ACCEPTED) {
        accepted.add(socket.once('close', () => accepted.delete(socket)));
      }
      if (accepted.has(socket)) return false;
      refusals++;
      return !refuse(503, { connection: 'close', 'retry-after': '0' });
    });
    const dir = tempDir();
    expect(await failuresOf(site.urls(MANY), { dir })).toEqual([]);
    expectFolder(dir, byOwnName(MANY));
    expect(refusals).toBeGreaterThan(0);
    expect(refusals).toBeLessThan(MANY.length / 10);
  });

  it('gives way to a download of the same engine', async () => {
    const [site, dir] = [await startSite(), tempDir()];
    const engine = newEngine({ connections: 1 });
    let other: Promise<unknown> | undefined;
    for await (const _ of engine.downloadAll(site.urls(numbered(100)), { dir })) {
      other ??= engine.download(`${site.base}/other`, { dir }).done;
    }
    await other;
    expect(site.targets.indexOf('/other')).toBeLessThan(50);
    expect(site.stats.peak).toBe(1);
  });
});
