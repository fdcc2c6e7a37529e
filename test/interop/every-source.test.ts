// What is promised for every source, tried on each through the built command and library.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { filesIn, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { startHub } from '../support/mock-hub.js';
import { serve, startS3 } from '../support/mock-s3.js';
import { makeFriends, writeTree } from '../support/peers.js';
import { runProgram } from '../support/program.js';
import { bodiesFor, expectTree, under } from '../support/trees.js';
import { startPyftpdlib, startRclone, startVsftpd } from './folder-servers.js';
import { startRedis } from './redis.js';
import { startNginx } from './servers.js';
import { startOpenSsh } from './sftp-servers.js';

const SECRET = 'hush';
const LARGE = randomBytes(3 * MiB + 1);
const TABLES = bodiesFor(['a b#1.csv', 'sub/ü%41.csv']);
const KEPT = { ...TABLES, 'large.bin': LARGE };
const FILES = { ...KEPT, ...bodiesFor(['old/c.csv']) };

interface Place {
  /** The folder `pub`, with `FILES` in it. */
  url: string;
  /** Where that lies, if on disk. */
  dir?: string;
  env?: Record<string, string>;
}

async function onDisk(starting: Promise<{ dir: string; base: string }>): Promise<Place> {
  const { dir, base } = await starting;
  writeTree(`${dir}/pub`, FILES);
  return { url: `${base}/pub`, dir };
}

const PLACES: Record<string, () => Promise<Place>> = {
  nginx: () => onDisk(startNginx('autoindex on;').then(({ dir, bases }) => ({ dir, base: bases.http }))),
  WebDAV: () => onDisk(startRclone('webdav', '--user', 'ann', '--pass', SECRET)),
  vsftpd: () => onDisk(startVsftpd('none')),
  pyftpdlib: () => onDisk(startPyftpdlib('-u', 'ann', '-P', SECRET)),
  async OpenSSH() {
    const { dir, base, env } = await startOpenSsh();
    const withUser = base.replace('//', `//${os.userInfo().username}@`);
    return { ...(await onDisk(Promise.resolve({ dir, base: withUser }))), env };
  },
  S3: async () => ({ url: 's3://bucket/pub', env: (await startS3(under('pub/', FILES))).env }),
  async 'Hugging Face'() {
    const { env } = await startHub(under('pub/', FILES), { token: SECRET });
    return { url: 'hf://me/model/pub', env: { ...env, HF_TOKEN: SECRET } };
  },
  async peer() {
    const { alice, bob } = await makeFriends();
    const { port } = await alice.serve(['--share', writeTree(tempDir(), under('pub/', FILES))]);
    await bob.befriend(alice, port);
    return { url: 'peer://alice/pub', env: { BLOCKHAUL_HOME: bob.home } };
  },
};

describe.each(Object.keys(PLACES))('%s', (name) => {
  async function setUp(moreEnv = {}) {
    const place = await PLACES[name]!();
    const cwd = tempDir();
    const env = { AWS_EC2_METADATA_DISABLED: 'true', ...place.env, ...moreEnv };
    if (name !== 'vsftpd')
      fs.writeFileSync(`${cwd}/.netrc`, `machine 127.0.0.1 login ann password ${SECRET}`, { mode: 0o600 });
    const run = async (...args: string[]) => {
      const result = await runCli(args, { cwd, env });
      expect(result.code, result.stderr).toBe(0);
      return result;
    };
    return { ...place, file: `${place.url}/large.bin`, cwd, env, out: path.join(cwd, 'out'), run };
  }

  test('ls, with filters', async () => {
    const { url, file, run } = await setUp();
    const ls = async (...args: string[]) =>
      (await run('ls', '--json', ...args)).stdout
        .match(/.+/g)!
        .map((line): string => JSON.parse(line).path)
        .sort();
    expect(await ls(url)).toEqual(['a b#1.csv', 'large.bin', 'old', 'sub']);
    expect(await ls('-R', url, '--include', '*.csv', '--exclude', 'old/')).toEqual(Object.keys(TABLES));
    expect(await ls(file)).toEqual(['large.bin']);
  });

  test('filters, --dry-run and --delete', async () => {
    const { url, out, run } = await setUp();
    const get = (...args: string[]) => run('get', '-r', url, '-d', 'out', '--exclude', 'old/', ...args);
    await get('--include', '*.csv');
    expectTree(out, under('pub/', TABLES));

    const spared = bodiesFor(['beside', 'pub/old/mine']);
    const outside = writeTree(tempDir(), { precious: 'x' });
    writeTree(out, { ...spared, 'pub/gone/file': 'x' });
    fs.symlinkSync(outside, `${out}/pub/link`);
    const before = filesIn(out);
    const { stdout, stderr } = await get('--delete', '--dry-run');
    expect(stdout).toMatch(/^fetch +out\/pub\/large.bin$/m);
    expect(stdout.match(/(?<=^delete +)\S.*/gm)!.sort()).toEqual([
      'out/pub/gone/',
      'out/pub/gone/file',
      'out/pub/link',
    ]);
    expect(stdout + stderr).toMatch(name === 'nginx' ? /unknown size/ : /fetch 1 file \(3.0 MiB\)/);
    expect(filesIn(out)).toEqual(before);

    await get('--delete');
    expectTree(out, { ...under('pub/', KEPT), ...spared });
    expect(filesIn(outside)).toEqual(['precious']);
  });

  test('in a list, as a mirror, and with -o -', async () => {
    const { url, file, cwd, out, run } = await setUp();
    fs.writeFileSync(`${cwd}/list`, `${url}/sub/\n${file}\n  out=one\n  checksum=sha256=${sha256(LARGE)}\n`);
    await run('get', '-r', '-i', 'list', '-d', 'out');
    const lost = await serve((_, response) => response.writeHead(404).end());
    await run('get', `${lost}/f`, '--mirror', file, '-o', 'out/two');
    await run('get', file, '--mirror', `${lost}/f`, '-o', 'out/three');
    expectTree(out, { 'sub/ü%41.csv': TABLES['sub/ü%41.csv']!, one: LARGE, two: LARGE, three: LARGE });
    expect(sha256((await run('get', file, '-o', '-')).bytes)).toBe(sha256(LARGE));
  });

  test('through a queue, which holds no credentials', async () => {
    const redis = await startRedis();
    const { url, out, run } = await setUp({ BLOCKHAUL_REDIS: redis.url });
    const given = ['WebDAV', 'pyftpdlib'].includes(name) ? url.replace('//', `//ann:${SECRET}@`) : url;
    expect((await run('queue', 'add', '-r', given, '--exclude', 'old/')).stderr).toContain('Added 3 jobs.');
    await run('queue', 'work', '-d', 'out', '--until-empty');
    expectTree(out, under('pub/', KEPT));
    const written = filesIn(redis.dir)
      .map((file) => fs.readFileSync(path.join(redis.dir, file), 'latin1'))
      .join();
    expect([written.includes('large.bin'), written.includes(SECRET)]).toEqual([true, false]);
  });

  test.runIf(['nginx', 'vsftpd', 'OpenSSH'].includes(name))('an empty folder through a queue', async () => {
    const { url, dir, out, run } = await setUp({ BLOCKHAUL_REDIS: (await startRedis()).url });
    fs.mkdirSync(`${dir}/pub/hollow/empty`, { recursive: true });
    expect((await run('queue', 'add', '-r', url, '--exclude', 'old/')).stderr).toContain('Added 4 jobs.');
    await run('queue', 'work', '-d', 'out', '--until-empty');
    expect(fs.readdirSync(`${out}/pub/hollow/empty`)).toEqual([]);
  });

  test('through the library', async () => {
    const { url, file, cwd, env, out } = await setUp();
    const program = `
      Object.assign(process.env, ${JSON.stringify({ ...env, HOME: cwd })});
      const engine = new Engine();
      for await (const { path } of engine.list('${url}', { recursive: true, include: ['*.bin'] })) console.log(path);
      for await (const { status } of engine.downloadAll(['${url}'], { dir: 'out', recursive: true, exclude: ['old'] }))
        console.log(status);
      await download('${file}', { dir: 'out' });
      await fs.promises.writeFile('out/streamed', engine.stream('${file}'));
      await engine.close();`;
    expect((await runProgram(program, cwd)).stdout).toBe(`\nlarge.bin\n${'completed\n'.repeat(3)}`);
    expectTree(out, { ...under('pub/', KEPT), 'large.bin': LARGE, streamed: LARGE });
  });
});
