import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { fetchFolder, newEngine } from '../folders/support.js';
import { runCli, until } from '../support/cli.js';
import { expectFile, filesIn, KiB, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { bodiesFor, expectTree, under } from '../support/trees.js';
import { startMockSftp, type Quirks } from './mock-server.js';

const BODY = randomBytes(5 * MiB + 3);
const URL = 'sftp://host.test/d/f';
const get = (options = {}, dir = tempDir()) => newEngine(options).download(URL, { dir }).done;

test.each<[string, Quirks]>([
  ['in order', {}],
  ['with less than was asked for', { mostRead: 10_000 }],
  ['in another order, and with less', { isReversed: true, mostRead: 20_000 }],
  ['without attributes', { isSparse: true }],
])('a server that answers %s gives the right bytes', async (_, quirks) => {
  const files = { ...bodiesFor(['a', 'sub/b'], 40 * KiB), f: BODY, empty: Buffer.alloc(0) };
  const { seen } = await startMockSftp(
    Object.fromEntries(Object.entries(files).map(([name, body]) => [`/d/${name}`, { body }])),
    quirks,
  );
  const { dir, failures } = await fetchFolder('sftp://host.test/d', { retries: 0 });
  expect(failures).toEqual([]);
  expectTree(dir, under('d/', files));
  expect(seen.mostReads).toBeGreaterThan(32);
  const part = await buffer(newEngine().stream(URL, { range: { start: 5, end: 3 * MiB }, window: MiB }));
  expect(sha256(part)).toBe(sha256(BODY.subarray(5, 3 * MiB + 1)));
});

test('small files share few logins, and leave no handle open', async () => {
  const files = bodiesFor(Array.from({ length: 300 }, (_, index) => `${index}`));
  const { seen } = await startMockSftp(
    Object.fromEntries(Object.entries(files).map(([name, body]) => [`/d/${name}`, { body }])),
  );
  const engine = newEngine();
  await engine.download('sftp://host.test/d/7', { dir: tempDir() }).done;
  await until(() => seen.openHandles === 0);
  expectTree((await fetchFolder('sftp://host.test/d/')).dir, under('d/', files));
  expect(seen.logins.length).toBeLessThan(10);
});

test.each([
  ['a small file', 50 * KiB, 32 * KiB],
  ['a large file', BODY.length, 4.5 * MiB],
])('%s that is rewritten under its reader arrives as one version', async (_, size, changeAt) => {
  const [file, newer] = [{ body: BODY.subarray(0, size), seconds: 1e9 }, randomBytes(size, 2)];
  const onRead = (_: string, offset: number) => {
    if (offset >= changeAt) Object.assign(file, { body: newer, seconds: 1.1e9 });
  };
  await startMockSftp({ '/d/f': file }, { onRead });
  expectFile((await get()).path, newer);
  Object.assign(file, { body: BODY.subarray(0, size), seconds: 1e9 });
  const { dir, failures } = await fetchFolder('sftp://host.test/d');
  expect([failures, fs.statSync(`${dir}/d/f`).mtimeMs]).toEqual([[], 1.1e12]);
  expectFile(`${dir}/d/f`, newer);
});

test.each(['hang up', 'fall silent'] as const)('a server that does %s is asked for the rest', async (fault) => {
  let faults = 0;
  await startMockSftp(
    { '/d/f': { body: BODY } },
    { onRead: (_, at) => (at > 4.5 * MiB && faults++ === 0 ? fault : undefined) },
  );
  expectFile((await get({ timeoutMs: 3_000 })).path, BODY);
  expect(faults).toBeGreaterThan(1);
});

test.each([
  [1, /changed while it was fetched/],
  [4, /the server answered "status\ufffd4"/],
])('a read that gets status %i leaves no file', async (status, message) => {
  await startMockSftp(
    { '/d/f': { body: BODY.subarray(0, 99 * KiB) } },
    { onRead: (_, at) => (at > 0 ? status : undefined) },
  );
  const dir = tempDir();
  await expect(get({ retries: 1 }, dir)).rejects.toThrow(message);
  expect(filesIn(dir)).not.toContain('f');
});

test('a start-up file that prints is named', async () => {
  await startMockSftp({}, { greeting: 'Welcome!\n' });
  await expect(get()).rejects.toMatchObject({ code: 'PROTOCOL', message: expect.stringContaining('.bashrc') });
});

test('the user and the port are values of options, and the host comes after --', async () => {
  const { seen } = await startMockSftp({ 'a b': { body: BODY.subarray(0, 9) } });
  await newEngine().download('sftp://ann%40example@[::1]:2222/~/a%20b', { dir: tempDir() }).done;
  expect(seen.logins[0]).toContain('-oBatchMode=yes');
  expect(seen.logins[0]!.slice(-8)).toEqual(['-p', '2222', '-l', 'ann@example', '-s', '--', '::1', 'sftp']);
});

test.each([
  'sftp://-oProxyCommand=x/f',
  'sftp://%2DoProxyCommand=x/f',
  'sftp://-oProxyCommand=x@host.test/f',
  'sftp://%2Dl@host.test/f',
  'sftp://a%60id%60@host.test/f',
  'sftp://a$(id)/f',
  'sftp://ann:hush@host.test/f',
])('%s starts no ssh', async (url) => {
  const { seen, env } = await startMockSftp({});
  const { code, stderr } = await runCli(['get', url], { cwd: tempDir(), env });
  expect([code, seen.logins, stderr.includes('hush')]).toEqual([2, [], false]);
});

test('a refused login is not repeated for each file of a list', async () => {
  const { seen, env } = await startMockSftp({});
  const input = Array.from({ length: 200 }, (_, index) => `sftp://host.test/${index}\n`).join('');
  const SSH_SAYS = 'ann@host.test: Permission denied (publickey).';
  const { code, stderr } = await runCli(['get', '-i', '-'], { cwd: tempDir(), env: { ...env, SSH_SAYS }, input });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/Permission denied.*ssh-copy-id[^]*200 failed/)]);
  expect(seen.logins.length).toBeLessThanOrEqual(4);
});

test('a missing ssh, and a proxy that ssh would not use, get advice', async () => {
  const cwd = tempDir();
  const missing = await runCli(['get', URL], { cwd, env: { PATH: cwd } });
  expect(missing).toMatchObject({ code: 2, stderr: expect.stringMatching(/program ssh.*not found.*BLOCKHAUL_SSH/) });
  const proxied = await runCli(['get', URL, '--proxy', 'socks5://127.0.0.1:1'], { cwd, env: { PATH: cwd } });
  expect(proxied).toMatchObject({ code: 2, stderr: expect.stringContaining('ProxyJump') });
});
