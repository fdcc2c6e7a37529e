import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { expectStraysToGo, fetchFolder, newEngine, snapshot, writeAwkwardTree } from '../folders/support.js';
import { runCli, startCli, until } from '../support/cli.js';
import { expectFile, filesIn, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { writeTree } from '../support/peers.js';
import { startOpenSsh, startRcloneSftp } from './sftp-servers.js';

const BODY = randomBytes(24 * MiB + 1);

describe.each([
  ['OpenSSH', () => startOpenSsh(), ['caf\udce9', 'line\nbreak', '~']],
  ['rclone', startRcloneSftp, []],
])('%s', (_, start, moreNames) => {
  test('a tree of awkward names arrives whole, and a second run asks for no file', async () => {
    const { dir, base } = await start();
    const count = writeAwkwardTree(`${dir}/my pub`, ['.hidden', 'back\\slash', ...moreNames]);
    const first = await fetchFolder(`${base}/my%20pub`);
    expect(first).toMatchObject({ failures: [], fetched: count });
    expect(snapshot(`${first.dir}/my pub`)).toEqual(snapshot(`${dir}/my pub`));
    const trace: unknown[] = [];
    const second = await fetchFolder(
      `${base}/my%20pub/`,
      { onTrace: (entry) => trace.push(entry) },
      { dir: first.dir },
    );
    expect({ ...second, trace }).toMatchObject({ failures: [], skipped: count, trace: [] });
    await expectStraysToGo(`${base}/my%20pub`, `${first.dir}/my pub`);
  });

  test('a file comes over several logins on threads, resumes, and streams', async () => {
    const { dir, base } = await start();
    writeTree(dir, { f: BODY });
    fs.utimesSync(`${dir}/f`, 1e9, 1e9);
    const to = tempDir();
    const slow = newEngine({ limitRate: 3 * MiB, threads: 2 }).download(`${base}/f`, { dir: to });
    await until(() => slow.progress.bytes > 4 * MiB && slow.progress.connections > 1);
    await slow.cancel();
    const { path, resumedBytes } = await newEngine({ retries: 0 }).download(`${base}/f`, { dir: to }).done;
    expect([resumedBytes > 0, fs.statSync(path).mtimeMs]).toEqual([true, 1e12]);
    expectFile(path, BODY);
    expect(sha256(await buffer(newEngine().stream(`${base}/f`, { window: MiB })))).toBe(sha256(BODY));
  });

  test('a missing file, and a folder without -r', async () => {
    const { dir, base } = await start();
    fs.mkdirSync(`${dir}/pub`);
    const get = (path: string) => newEngine().download(base + path, { dir: tempDir() }).done;
    await expect(get('/missing')).rejects.toMatchObject({ code: 'NOT_FOUND' });
    await expect(get('/pub')).rejects.toThrow('Add -r');
  });
});

describe('OpenSSH', () => {
  test('a host key that is unknown, or has changed, fails with code 4, and the advice works', async () => {
    const { dir, base, env, home, port } = await startOpenSsh();
    writeTree(dir, { f: 'text' });
    const get = () => runCli(['get', `${base}/f`], { cwd: tempDir(), env });
    fs.writeFileSync(`${home}/known`, `[127.0.0.1]:${port} ${fs.readFileSync(`${home}/user.pub`, 'utf8')}`);
    expect(await get()).toMatchObject({ code: 4, stderr: expect.stringContaining('may be another machine') });
    fs.rmSync(`${home}/known`);
    const { code, stderr } = await get();
    expect(code).toBe(4);
    const [, login] = /To accept it, run "(.*)" once/.exec(stderr)!;
    fs.writeFileSync(`${home}/yes`, '#!/bin/sh\necho yes', { mode: 0o755 });
    const answering = { ...env, PATH: process.env.PATH, SSH_ASKPASS: `${home}/yes`, SSH_ASKPASS_REQUIRE: 'force' };
    execFileSync('sh', ['-c', `${login} true`], { env: answering, stdio: 'ignore' });
    expect((await get()).code).toBe(0);
  });

  test('a key that is not accepted fails with code 3, at one try', async () => {
    const { base, env, home, output } = await startOpenSsh();
    fs.writeFileSync(`${home}/user.pub`, '');
    const { code, stderr } = await runCli(['get', '-r', base], { cwd: tempDir(), env });
    expect([code, stderr]).toEqual([3, expect.stringContaining('ssh-copy-id')]);
    await until(() => output().includes('[preauth]'));
    expect(output().match(/closed by authenticating/g)).toHaveLength(1);
  });

  test('an alias with a jump host comes from the config, and /~/ is the home folder', async () => {
    const { dir, env, home, port } = await startOpenSsh();
    writeTree(dir, { 'sub/f': 'text' });
    const hosts = `Host far\nProxyJump near\nRemoteCommand false\nRequestTTY force\nHost near far\nHostName 127.0.0.1\nPort ${port}\n`;
    fs.appendFileSync(`${home}/config`, hosts);
    const cwd = tempDir();
    expect((await runCli(['get', 'sftp://far/~/sub/'], { cwd, env })).code).toBe(0);
    expect(filesIn(cwd)).toEqual(['sub/f']);
  });

  test('links and modes are kept, links are followed on request, and a pipe fails alone', async () => {
    const { dir, base } = await startOpenSsh();
    writeTree(dir, { 'pub/sub/f': 'text', outside: 'far' });
    fs.chmodSync(`${dir}/pub/sub/f`, 0o750);
    for (const [name, target] of Object.entries({ in: 'sub', out: '../outside' }))
      fs.symlinkSync(target, `${dir}/pub/${name}`);
    execFileSync('mkfifo', [`${dir}/pub/pipe`]);
    const safe = await fetchFolder(`${base}/pub`);
    expect(safe.failures).toEqual([
      expect.stringContaining('a pipe'),
      expect.stringContaining('link out was left out'),
    ]);
    expect([fs.readlinkSync(`${safe.dir}/pub/in`), fs.statSync(`${safe.dir}/pub/sub/f`).mode & 0o777]).toEqual([
      'sub',
      0o750,
    ]);
    const followed = await fetchFolder(`${base}/pub`, {}, { links: 'follow', exclude: ['pipe'] });
    expect([followed.failures, filesIn(followed.dir)]).toEqual([[], ['pub/in/f', 'pub/out', 'pub/sub/f']]);
  });

  test.each([0o000, 0o444])('a folder of mode %i fails alone, and --delete spares its copy', async (mode) => {
    const { dir, base } = await startOpenSsh({ isUnprivileged: true });
    writeTree(dir, { 'pub/a': 'a', 'pub/sub/b': 'b' });
    const { dir: copy } = await fetchFolder(`${base}/pub`);
    fs.chmodSync(`${dir}/pub/sub`, mode);
    const { failures } = await fetchFolder(`${base}/pub`, {}, { dir: copy, delete: true });
    fs.chmodSync(`${dir}/pub/sub`, 0o755);
    expect([failures, filesIn(copy)]).toEqual([[expect.stringContaining('Permission denied')], ['pub/a', 'pub/sub/b']]);
  });

  test('a file whose size is stated as 0 arrives with its content', async () => {
    const { port } = await startOpenSsh();
    const { path } = await newEngine().download(`sftp://127.0.0.1:${port}/proc/version`, { dir: tempDir() }).done;
    expectFile(path, fs.readFileSync('/proc/version'));
  });

  test('many connections stay below MaxStartups, and a killed run leaves no ssh and resumes', async () => {
    const { dir, base, env, home, output } = await startOpenSsh();
    const files = Object.fromEntries(
      Array.from({ length: 40 }, (_, at) => [`pub/${at}`, BODY.subarray(at, at + 2 * MiB)]),
    );
    writeTree(dir, files);
    const [cwd, args] = [tempDir(), ['get', '-x', '32', '-i', 'list']];
    fs.writeFileSync(
      `${cwd}/list`,
      Object.keys(files)
        .map((name) => `${base}/${name}\n`)
        .join(''),
    );
    const commands = () =>
      fs
        .readdirSync('/proc')
        .filter((name) => /^\d+$/.test(name))
        .map((pid) => {
          try {
            return fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8');
          } catch {
            return '';
          }
        });
    const running = () => commands().filter((command) => command.startsWith(`ssh\0-F\0${home}`)).length;
    const { child, done } = startCli([...args, '--limit-rate', '8M'], { cwd, env });
    await until(() => running() > 1 && filesIn(cwd).some((name) => /^\d+$/.test(name)));
    child.kill('SIGKILL');
    await done;
    await until(() => running() === 0);
    expect((await runCli(args, { cwd, env })).code).toBe(0);
    for (const [name, body] of Object.entries(files)) expectFile(`${cwd}/${name.slice(4)}`, body);
    expect(output()).not.toContain('MaxStartups');
  });
});
