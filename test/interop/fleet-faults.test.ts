import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { Queue as BullQueue } from 'bullmq';
import { describe, expect, it, onTestFinished } from 'vitest';
import { selfSigned } from '../support/certificate.js';
import { runCli, startCli, until } from '../support/cli.js';
import { filesIn, MiB, tempDir } from '../support/files.js';
import { startHub } from '../support/mock-hub.js';
import { serve, startS3 } from '../support/mock-s3.js';
import { byOwnName, expectFolder, numbered, startSite } from '../support/site.js';
import { bodiesFor, expectTree, under } from '../support/trees.js';
import { startRedis } from './redis.js';

async function startFleet(more: Record<string, string> = {}) {
  const redis = await startRedis();
  const options = { cwd: tempDir(), env: { BLOCKHAUL_REDIS: redis.url, ...more } };
  const run = (...args: string[]) => runCli(['queue', ...args], options);
  return {
    redis,
    options,
    run,
    out: path.join(options.cwd, 'out'),
    command: (...words: string[]) =>
      execFileSync('redis-cli', ['-u', redis.url, ...words], { encoding: 'utf8' }).trim(),
    work: (args: string[] = [], prefix: string[] = []) =>
      startCli(['queue', 'work', '-d', 'out', ...args], { ...options, prefix }),
    status: async () => JSON.parse((await run('status', '--json')).stdout),
  };
}

/** An address for Redis that can be pointed elsewhere, and whose open connections can go silent. */
async function startRelay(
  port: number,
  create: (accept: (socket: net.Socket) => void) => net.Server = net.createServer,
) {
  const sockets: net.Socket[] = [];
  const relay = { port, own: 0, silence: () => sockets.forEach((socket) => socket.unpipe().pause()) };
  const server = create((near) => {
    const far = net.connect(relay.port, '127.0.0.1');
    sockets.push(near, far);
    for (const socket of [near, far]) socket.on('error', () => {});
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  relay.own = (server.address() as net.AddressInfo).port;
  return relay;
}

/** Runs a command with a small file system of its own at `out`. */
const withDisk = (size: string) => [
  'unshare',
  '-rm',
  'sh',
  '-c',
  `mkdir -p out; mount -t tmpfs -o size=${size} none out && exec "$@"`,
  'sh',
];

describe("a worker's disk", () => {
  it('that turns read-only makes it hand its jobs back and exit', async () => {
    const site = await startSite();
    const fleet = await startFleet();
    const worker = fleet.work([], withDisk('8m'));
    await until(async () => (await fleet.status()).workers.length === 1);
    const inside = ['-t', String(worker.child.pid), '-U', '-m', '--preserve-credentials'];
    execFileSync('nsenter', [...inside, 'mount', '-o', 'remount,bind,ro', fleet.out]);
    await fleet.run('add', ...site.urls(numbered(20)));
    expect(await worker.done).toMatchObject({ code: 6, stderr: expect.stringContaining('read-only') });
    expect((await fleet.status()).jobs).toMatchObject({ waiting: 20, active: 0, failed: 0 });
  });

  it('that is too small for a job leaves that to a larger one', async () => {
    let isHolding = true;
    const site = await startSite((_, target) => until(() => !isHolding || target !== '/held'));
    const fleet = await startFleet();
    await fleet.run('add', ...site.urls(['/held']));
    const large = fleet.work(['-j', '1', '--until-empty']);
    await until(() => site.targets.length > 0);
    const big = `/big?size=${4 * MiB}`;
    await fleet.run('add', ...site.urls([big, '/small']));
    const small = fleet.work(['--until-empty'], withDisk('3m'));
    await until(() => site.targets.includes('/small') && fleet.command('zcard', 'blockhaul:default:delayed') === '1');
    isHolding = false;
    expect([await small.done, (await large.done).code]).toMatchObject([
      { code: 0, stderr: expect.not.stringContaining('tried again') },
      0,
    ]);
    expectFolder(fleet.out, byOwnName(['/held', big]));
  });
});

describe('trouble with Redis', () => {
  async function startMidway(redisUrl?: (port: number) => Promise<string>) {
    const state = { isHolding: true };
    const site = await startSite(() => until(() => !state.isHolding));
    const fleet = await startFleet();
    await fleet.run('add', ...site.urls(numbered(8)));
    const worker = fleet.work([
      '--until-empty',
      '-j',
      '2',
      '--redis',
      (await redisUrl?.(fleet.redis.port)) ?? fleet.redis.url,
    ]);
    await until(() => site.targets.length === 2);
    const finish = async () => {
      const end = await worker.done;
      expect(end.code).toBe(0);
      expectFolder(fleet.out, byOwnName(numbered(8)));
      return end;
    };
    return { ...fleet, site, finish, release: () => (state.isHolding = false) };
  }

  it('that refuses writes is waited out, with few commands and one warning', async () => {
    const fleet = await startMidway();
    fleet.command('config', 'set', 'min-replicas-to-write', '1');
    fleet.release();
    await sleep(2000);
    const refused = Number(/NOREPLICAS:count=(\d+)/.exec(fleet.command('info', 'errorstats'))![1]);
    fleet.command('config', 'set', 'min-replicas-to-write', '0');
    expect(refused).toBeLessThan(60);
    expect((await fleet.finish()).stderr.match(/NOREPLICAS/g)).toHaveLength(1);
    expect(fleet.site.targets).toHaveLength(8);
  });

  it('that has become a replica is left for the new primary', async () => {
    let relay!: Awaited<ReturnType<typeof startRelay>>;
    const fleet = await startMidway(async (port) => `redis://127.0.0.1:${(relay = await startRelay(port)).own}`);
    fleet.command('config', 'set', 'repl-diskless-sync-delay', '0');
    const next = await startRedis('--replicaof', '127.0.0.1', String(fleet.redis.port));
    await until(() => fleet.command('info', 'replication').includes('state=online'));
    fleet.command('failover');
    await until(() => fleet.command('role').startsWith('slave'));
    relay.port = next.port;
    fleet.release();
    await fleet.finish();
  });

  it('that goes silent is dialled again', async () => {
    let relay!: Awaited<ReturnType<typeof startRelay>>;
    const fleet = await startMidway(async (port) => `redis://127.0.0.1:${(relay = await startRelay(port)).own}`);
    relay.silence();
    fleet.release();
    await fleet.finish();
  });

  it("that drops a worker's further connections at their first handshake is dialled again", async () => {
    const site = await startSite();
    const fleet = await startFleet();
    let count = 0;
    const { own } = await startRelay(fleet.redis.port, (accept) =>
      net.createServer((socket) =>
        [2, 3].includes(++count) ? socket.once('data', () => socket.destroy()) : accept(socket),
      ),
    );
    await fleet.run('add', ...site.urls(numbered(4)));
    expect((await fleet.work(['--until-empty', '--redis', `redis://127.0.0.1:${own}`]).done).code).toBe(0);
    expectFolder(fleet.out, byOwnName(numbered(4)));
  });

  it('that has given a lock to another worker stops that job', async () => {
    let closed = 0;
    const site = await startSite(({ request }) => !!request.socket.on('close', () => closed++));
    const fleet = await startFleet();
    await fleet.run('add', site.url);
    const worker = fleet.work();
    await until(() => site.targets.length > 0);
    fleet.command('set', fleet.command('keys', '*:lock'), 'another');
    await until(() => closed > 0 && worker.output().stderr.includes('left to the next worker'), 15_000);
    expect((await fleet.status()).jobs).toMatchObject({ active: 1, failed: 0, delayed: 0 });
  });

  it('behind TLS is told the host name, and must be trusted', async () => {
    const fleet = await startFleet();
    const { key, cert } = await selfSigned();
    const names: string[] = [];
    const SNICallback = (name: string, done: (error: null) => void) => (names.push(name), done(null));
    const { own } = await startRelay(fleet.redis.port, (accept) =>
      tls.createServer({ key, cert, SNICallback }, accept),
    );
    const args = ['queue', 'status', '--redis', `rediss://localhost:${own}`];
    expect((await runCli(args, fleet.options)).stderr).toContain('NODE_EXTRA_CA_CERTS');
    fs.writeFileSync(path.join(fleet.options.cwd, 'ca.pem'), cert);
    expect((await runCli(args, { ...fleet.options, env: { NODE_EXTRA_CA_CERTS: 'ca.pem' } })).code).toBe(0);
    expect(names).toEqual(['localhost', 'localhost']);
  });
});

describe('other sources', () => {
  it('are queued file by file, with no credentials', async () => {
    const files = bodiesFor(['a b', 'sub/c%20d#', 'sub/w.bin']);
    const s3 = await startS3({ ...under('p/', { ...files, ...bodiesFor(['skip.tmp', '../up']) }), lone: files['a b'] });
    const hub = await startHub(files, { token: 'hush' });
    const fleet = await startFleet({ ...s3.env, ...hub.env, HF_TOKEN: 'hush' });
    const added = await fleet.run(
      'add',
      '--json',
      '--exclude',
      '*.tmp',
      's3://bucket/p',
      's3://bucket/lone',
      'hf://me/model',
      's3://bucket/none',
    );
    expect(JSON.parse(added.stdout)).toMatchObject({ added: 7, rejected: 2 });
    expect((await fleet.work(['--until-empty']).done).code).toBe(0);
    expectTree(fleet.out, { ...under('p/', files), ...under('model/', files), lone: files['a b'] });
    const stored = filesIn(fleet.redis.dir).map((name) => fs.readFileSync(path.join(fleet.redis.dir, name), 'latin1'));
    expect(stored.join()).toMatch(/^(?![^]*hush)[^]*hf:\/\/me\/model@c0c0/);
  });

  it('include web folders, which ls shows and -r queues', async () => {
    const index = '<title>Index of /pub/</title><a href="a%20b">a b</a><a href="c.tmp">c.tmp</a>';
    const base = await serve(({ url }, response) =>
      url === '/pub/' ? response.setHeader('content-type', 'text/html').end(index) : response.end(url),
    );
    const fleet = await startFleet();
    expect((await runCli(['ls', `${base}/pub/`], fleet.options)).stdout).toMatch(/^-.* a b\n-.* c.tmp\n$/);
    expect((await fleet.run('add', '-r', `${base}/pub/`, '--exclude', '*.tmp')).stderr).toBe('Added 1 job.\n');
    await fleet.work(['--until-empty']).done;
    expectTree(fleet.out, { 'pub/a b': Buffer.from('/pub/a%20b') });
  });

  it('fail a job that names a folder', async () => {
    const fleet = await startFleet((await startS3(bodiesFor(['p/a']))).env);
    const raw = new BullQueue('default', {
      connection: { host: '127.0.0.1', port: fleet.redis.port },
      prefix: 'blockhaul',
    });
    await raw.add('file', { version: 2, url: 's3://bucket/p', out: 'p' });
    await raw.close();
    expect(await fleet.work(['--until-empty']).done).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('is a folder'),
    });
  });
});
