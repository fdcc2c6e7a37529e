import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Queue as BullQueue } from 'bullmq';
import { describe, expect, it, onTestFinished } from 'vitest';
import { openQueue } from '../../src/fleet/index.js';
import { Engine } from '../../src/index.js';
import { runCli, startCli, until } from '../support/cli.js';
import { filesIn, KiB, MiB, tempDir } from '../support/files.js';
import { startSplittingOrigin } from '../support/origin.js';
import { bodyOf, byOwnName, expectFolder, numbered, startSite } from '../support/site.js';
import { startRedis } from './redis.js';

async function startFleet(...settings: string[]) {
  const redis = await startRedis(...settings);
  const cwd = tempDir();
  const options = { cwd, env: { BLOCKHAUL_REDIS: redis.url } };
  return {
    redis,
    options,
    out: path.join(cwd, 'out'),
    add: (lines: string[], ...args: string[]) =>
      runCli(['queue', 'add', '-i', '-', ...args], { ...options, input: lines.join('\n') }),
    work: (...args: string[]) => startCli(['queue', 'work', '-d', 'out', ...args], options),
    run: (...args: string[]) => runCli(['queue', ...args], options),
    status: async () => JSON.parse((await runCli(['queue', 'status', '--json'], options)).stdout),
  };
}

const lastEvent = ({ stdout }: { stdout: string }) => JSON.parse(stdout.trimEnd().split('\n').at(-1)!);
const completions = (worker: ReturnType<typeof startCli>) => worker.output().stdout.split('"completed"').length - 1;

describe('a fleet', () => {
  it('gets 2,000 files right with three workers, one of them killed, and Redis restarted', async () => {
    let gate = 600;
    const site = await startSite(async ({ stats }) => {
      const turn = stats.requests;
      await until(() => turn <= gate, 100_000);
      await sleep(10);
    });
    const fleet = await startFleet();
    const targets = numbered(2000).map((name, index) => `${name}?size=${index % 200 ? 4 * KiB : 3 * MiB}`);
    expect((await fleet.add(site.urls(targets))).stderr).toBe('Added 2000 jobs.\n');
    const workers = [1, 2, 3].map(() => fleet.work('--until-empty', '--json'));
    await until(async () => {
      const { workers: alive } = await fleet.status();
      return site.stats.requests > gate && alive.filter(({ active }: { active: number }) => active > 0).length === 3;
    });
    workers[0].child.kill('SIGKILL');
    gate = 1300;
    await until(() => site.stats.requests > 1200);
    await fleet.redis.kill();
    gate = Infinity;
    await until(() => workers[1].output().stderr.includes('Waiting for it'));
    await fleet.redis.start();

    const ends = await Promise.all(workers.map(({ done }) => done));
    expect(ends.map(({ code }) => code)).toEqual([null, 0, 0]);
    expect(workers.slice(1).map(completions)).not.toContain(0);
    expectFolder(fleet.out, byOwnName(targets));
    expect(await fleet.status()).toMatchObject({
      jobs: { waiting: 0, delayed: 0, active: 0, completed: 2000, failed: 0 },
      bytes: 1990 * 4 * KiB + 10 * 3 * MiB,
      workers: [],
    });
  }, 150_000);

  it.each(['SIGTERM', 'SIGKILL'] as const)('resumes from the block map of a worker that got %s', async (signal) => {
    let isStalling = true;
    const site = await startSite(({ offset }) => isStalling && offset > 0, startSplittingOrigin);
    const fleet = await startFleet();
    const targets = [`/big?size=${4 * MiB}`];
    await fleet.add(site.urls(targets));
    const first = fleet.work('--json');
    await until(() => first.output().stdout.split(`"bytes":${MiB},`).length > 3);
    first.child.kill(signal);
    const { code } = await first.done;
    if (signal === 'SIGTERM')
      expect([code, (await fleet.status()).jobs]).toMatchObject([143, { waiting: 1, active: 0 }]);

    isStalling = false;
    expect(lastEvent(await fleet.work('--until-empty', '--json').done)).toMatchObject({
      downloaded: 1,
      bytes: 3 * MiB,
    });
    expectFolder(fleet.out, byOwnName(targets));
  });

  it('adds a list once, and keeps names apart across lists and workers', async () => {
    const site = await startSite();
    const fleet = await startFleet();
    const targets = ['/1/a', '/2/a', '/3/A', '/x?name=a', '/y?name=b', '/z?name=b'];
    const add = async (some: string[]) => JSON.parse((await fleet.add(site.urls(some), '--json')).stdout);
    expect(await add(targets.slice(0, 2))).toEqual({ version: 1, added: 2, known: 0, rejected: 0 });
    expect(await add(targets.toReversed())).toMatchObject({ added: 4, known: 2 });
    await Promise.all([1, 2].map(() => fleet.work('--until-empty').done));
    expect(await add(targets)).toMatchObject({ added: 0, known: 6 });

    const contents = filesIn(fleet.out).map((name) => fs.readFileSync(path.join(fleet.out, name), 'hex'));
    expect(contents.sort()).toEqual(targets.map((target) => bodyOf(target).toString('hex')).sort());
    expect(fs.readFileSync(path.join(fleet.out, 'a'))).toEqual(bodyOf('/1/a'));
  });

  it('retries only what retrying can mend, shows the causes, and puts failed jobs back', async () => {
    let isBroken = true;
    const site = await startSite(({ refuse }, target) => {
      const isFirst = site.targets.filter((each) => each === target).length === 1;
      if (target === '/flaky' ? isFirst : isBroken) return !refuse(target === '/flaky' ? 500 : 404);
      return false;
    });
    const fleet = await startFleet();
    await fleet.add(site.urls(['/flaky', '/late?key=hush']));
    expect((await fleet.work('--until-empty', '--retries', '0').done).code).toBe(1);
    expect(site.targets.toSorted()).toEqual(['/flaky', '/flaky', '/late?key=hush']);
    expect((await fleet.status()).failures).toEqual([
      { url: `${site.base}/late?key=***`, code: 'NOT_FOUND', message: expect.stringContaining('404'), attempts: 1 },
    ]);
    expect((await fleet.run('status')).stdout).toMatch(/1 completed, 1 failed\n100 B completed[^]*NOT_FOUND/);

    isBroken = false;
    expect((await fleet.run('retry')).stderr).toBe('Put 1 failed job back.\n');
    expect((await fleet.work('--until-empty').done).code).toBe(0);
    expectFolder(fleet.out, byOwnName(['/flaky', '/late?key=hush']));
  });

  it('holds every worker to a Retry-After that one of them met, also one that starts later', async () => {
    const times: number[] = [];
    const site = await startSite(({ refuse }) => times.push(Date.now()) === 1 && !refuse(429, { 'retry-after': '8' }));
    const fleet = await startFleet();
    fleet.work('-j', '1');
    fleet.work('-j', '1');
    await until(async () => (await fleet.status()).workers.length === 2);
    await fleet.add(site.urls(['/f0']));
    await until(() => times.length > 0);
    await fleet.add(site.urls(numbered(6)));
    await fleet.work('--until-empty').done;
    expect(times[1] - times[0]).toBeGreaterThan(7900);
    // The other two are still running, and give up the locks of their drafts only once they are idle.
    await until(() => !fs.existsSync(path.join(fleet.out, '.blockhaul-tmp')));
    expectFolder(fleet.out, byOwnName(numbered(6)));
  });

  it("stores no credentials, and uses the worker's own", async () => {
    const keys: unknown[] = [];
    const site = await startSite(({ request: { headers } }) => void keys.push(headers['x-key'], headers.authorization));
    const fleet = await startFleet();
    const added = await fleet.add([site.url.replace('//', '//me:hush@'), ' header=X-Key: hush', 'typo']);
    expect(added).toMatchObject({ code: 1, stderr: expect.stringMatching(/X-Key is not queued[^]*1 refused/) });
    await fleet.work('--until-empty', '-H', 'X-Key: own').done;
    expect(keys).toEqual(['own', undefined]);
    const stored = filesIn(fleet.redis.dir).map((name) => fs.readFileSync(path.join(fleet.redis.dir, name), 'latin1'));
    expect(stored.join()).toContain('file.bin');
    expect(stored.join()).not.toContain('hush');
  });

  it('fails jobs that are malformed, newer, or point outside the folder', async () => {
    const site = await startSite();
    const fleet = await startFleet();
    const connection = { host: '127.0.0.1', port: fleet.redis.port };
    const raw = new BullQueue('default', { connection, prefix: 'blockhaul' });
    const job = { version: 1, url: site.url };
    const bad = [null, { ...job, version: 2 }, { ...job, out: '../a' }, { ...job, out: 'link/a' }];
    await raw.addBulk(bad.map((data) => ({ name: 'file', data, opts: { attempts: 3 } })));
    await raw.close();
    fs.mkdirSync(fleet.out);
    fs.symlinkSync(tempDir(), path.join(fleet.out, 'link'));
    await fleet.work('--until-empty').done;
    expect((await fleet.status()).failures).toMatchObject(Array(4).fill({ code: 'INVALID_INPUT', attempts: 1 }));
    expect(site.stats.requests).toBe(0);
  });

  it('hands its jobs back when its disk is full', async () => {
    const site = await startSite();
    const fleet = await startFleet();
    await fleet.add(site.urls(numbered(20, `?size=${64 * KiB}`)));
    const prefix = ['sh', '-c', 'ulimit -f 32; exec "$@"', 'sh'];
    expect((await runCli(['queue', 'work', '-d', 'out'], { ...fleet.options, prefix })).code).toBe(6);
    expect((await fleet.status()).jobs).toMatchObject({ waiting: 20, active: 0, failed: 0 });
  });

  it('stops on a signal while Redis is away', async () => {
    const site = await startSite(() => true);
    const fleet = await startFleet();
    await fleet.add([site.url]);
    const worker = fleet.work();
    await until(() => site.stats.requests > 0);
    await fleet.redis.kill();
    await until(() => worker.output().stderr.includes('Waiting for it'));
    worker.child.kill('SIGTERM');
    expect((await worker.done).code).toBe(143);
  });

  it('explains a Redis that is absent, silent, locked or forgetful', async () => {
    const fleet = await startFleet('--requirepass', 'hush', '--appendonly', 'no');
    const at = (login: string) => ['--redis', fleet.redis.url.replace('//', `//:${login}@`)];
    expect(await fleet.run('status')).toMatchObject({ code: 3, stderr: expect.stringContaining('password') });
    expect(await fleet.run('status', ...at('hush-not'))).toMatchObject({
      code: 3,
      stderr: expect.not.stringContaining('hush'),
    });
    expect((await fleet.add([], ...at('hush'))).stderr).toContain('appendonly yes');

    await fleet.redis.kill();
    expect(await fleet.run('work')).toMatchObject({ code: 4, stderr: expect.stringContaining('refused') });
    const silent = net.createServer((socket) => socket.resume()).listen(fleet.redis.port, '127.0.0.1');
    onTestFinished(() => void silent.close());
    expect(await fleet.run('retry')).toMatchObject({ code: 4, stderr: expect.stringContaining('does not answer') });
  });

  it('works from the library, with queues that are apart', async () => {
    const site = await startSite();
    const { url: redis } = await startRedis();
    const [queue, other] = await Promise.all([openQueue({ redis, name: 'one' }), openQueue({ redis })]);
    const engine = new Engine({ proxy: false, netrcFile: false });
    const dir = tempDir();
    const paths: string[] = [];
    const working = queue.work(engine, { dir, onOutcome: (each) => 'path' in each && paths.push(each.path) });
    await other.add(site.urls(['/other']));
    await queue.add(site.urls(['/a', '/sub/b']), { keepFolders: true });
    await until(() => paths.length === 2);
    await Promise.all([queue.close(), other.close(), working]);
    await engine.close();
    expectFolder(dir, byOwnName(['/a', '/sub/b']));
    await expect(queue.status()).rejects.toMatchObject({ code: 'CANCELLED' });
  });
});
