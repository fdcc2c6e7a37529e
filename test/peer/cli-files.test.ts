import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { until } from '../support/cli.js';
import { expectFile, filesIn, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { writeOddTree } from '../support/odd-tree.js';
import { startOrigin } from '../support/origin.js';
import { makeFriends, makePerson, snapshot, writeTree } from '../support/peers.js';

const big = randomBytes(24 * MiB + 3);
const SLOW = ['--limit-rate', '12M'];

const eventsIn = (stdout: string) =>
  stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
const hasBlocksIn = (dir: string) =>
  (fs.statSync(path.join(dir, 'big.blockhaul-part'), { throwIfNoEntry: false })?.blocks ?? 0) * 512 > 12 * MiB;

async function setUp(files: Record<string, string | Buffer>, more: string[] = []) {
  const { alice, bob } = await makeFriends();
  const [share, inbox, dir] = [writeTree(tempDir(), files), tempDir(), tempDir()];
  const args = ['--share', share, '--inbox', inbox];
  const server = await alice.serve([...args, ...more]);
  await bob.befriend(alice, server.port);
  const serveAgain = () => alice.serve(args, { listen: `127.0.0.1:${server.port}` });
  return { alice, bob, share, inbox, dir, server, serveAgain };
}

describe('get and ls', () => {
  it('pull a file, a folder, several URLs, and to standard output', async () => {
    const { bob, share, dir } = await setUp({ big, small: 'small' });
    const count = writeOddTree(path.join(share, 'tree'));
    expect(await bob.run(['peer://alice/big', '-d', dir])).toMatchObject({
      code: 0,
      stdout: '',
      stderr: expect.stringMatching(/^Saved .*big: 24.0 MiB[^\n]*\n$/),
    });
    expect((await bob.run(['get', 'peer://alice/big', '-d', dir])).stderr).toBe('big is already here (24.0 MiB).\n');
    const { code, stdout } = await bob.run([
      'get',
      'peer://alice/tree',
      'peer://alice/small',
      'peer://alice/none',
      '-d',
      dir,
      '--json',
    ]);
    expect([code, eventsIn(stdout).at(-1)]).toMatchObject([1, { type: 'summary', downloaded: count + 1, failed: 1 }]);
    expect(eventsIn(stdout)).toContainEqual(
      expect.objectContaining({
        type: 'completed',
        url: 'peer://alice/tree/bin/run',
        path: path.join(dir, 'tree/bin/run'),
      }),
    );
    expect(snapshot(dir)).toEqual(snapshot(share));
    expect(sha256((await bob.run(['get', 'peer://alice/big', '-o', '-'])).bytes)).toBe(sha256(big));
    expect((await bob.run(['get', 'peer://alice/none'])).code).toBe(3);
  });

  it('take a peer as the mirror of a web server that fails', async () => {
    const { bob, dir } = await setUp({ big });
    const origin = await startOrigin(({ refuse }) => refuse(404));
    expect((await bob.run(['get', origin.url, '--mirror', 'peer://alice/big', '-o', path.join(dir, 'big')])).code).toBe(
      0,
    );
    expectFile(path.join(dir, 'big'), big);
  });

  it('list a share without letting a name steer the terminal', async () => {
    const { bob, share } = await setUp({ 'a/deep': 'abc', 'red\u001b[31m\n': '' });
    fs.symlinkSync('a/deep', path.join(share, 'link'));
    const { stdout } = await bob.run(['ls', 'peer://alice/']);
    expect(stdout.split('\n').map((line) => line.slice(43))).toEqual([
      'a/',
      'link -> a/deep',
      'red\ufffd[31m\ufffd',
      '',
    ]);
    expect((await bob.run(['ls', 'peer://alice/a/deep'])).stdout).toMatch(
      /^-rw\S+ +3 {2}\d{4}-\d\d-\d\d \d\d:\d\d {2}deep\n$/,
    );
    expect(eventsIn((await bob.run(['ls', '-R', '--json', 'peer://alice'])).stdout)[1]).toMatchObject({
      kind: 'file',
      path: 'a/deep',
      size: 3,
    });
  });

  it('report what the server cannot read, and get the rest', async () => {
    const { alice, bob } = await makeFriends();
    const [share, dir] = [writeTree(tempDir(), { a: 'a', locked: 'x', z: 'z' }), tempDir()];
    execFileSync('mkfifo', [path.join(share, 'pipe')]);
    fs.chmodSync(path.join(share, 'locked'), 0);
    fs.mkdirSync(path.join(share, 'shut'), 0);
    // Root reads anything, unless it gives up that power.
    const prefix = process.getuid?.() === 0 ? ['setpriv', '--bounding-set=-dac_override,-dac_read_search'] : [];
    await bob.befriend(alice, (await alice.serve(['--share', share], { prefix })).port);
    const { code, stderr } = await bob.run(['get', 'peer://alice/', '-d', dir]);
    fs.rmdirSync(path.join(share, 'shut'));
    expect([code, fs.readdirSync(dir)]).toEqual([1, ['a', 'z']]);
    expect(stderr).toMatch(
      /locked cannot be read: permission denied.*pipe cannot be read.*shut cannot be read: permission denied.*3 failed/s,
    );
  });

  it('read a ticket from standard input, which works only while its command runs', async () => {
    const { server, serveAgain, dir } = await setUp({ 'a/small': 'small' }, ['--ticket']);
    await until(() => server.output().stdout.endsWith('\n'));
    const ticket = server.output().stdout;
    const carol = await makePerson('carol');
    const { code, stdout, stderr } = await carol.run(['get', '-', '-d', dir, '--json', '--trace', 'trace'], {
      input: ticket,
    });
    expect([code, filesIn(dir)]).toEqual([0, ['a/small']]);
    expect(stdout + stderr + fs.readFileSync(path.join(carol.cwd, 'trace'))).not.toContain(new URL(ticket).password);
    expect(
      (await carol.run(['ls', '-'], { input: Buffer.from(`\ufeff${ticket.trim()}\r\n`, 'utf16le') })).stdout,
    ).toContain('a/');
    expect((await carol.run(['get', '-'], { input: 'nonsense' })).code).toBe(2);
    server.child.kill('SIGTERM');
    expect((await server.done).code).toBe(143);
    await serveAgain();
    expect(await carol.run(['get', ticket.trim()])).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('does not accept this ticket'),
    });
  });
});

describe('a pull', () => {
  it('resumes after its client is killed, and mends what was damaged meanwhile', async () => {
    const { bob, dir } = await setUp({ big });
    const first = bob.start(['get', 'peer://alice/big', '-d', dir, ...SLOW]);
    await until(() => hasBlocksIn(dir));
    first.child.kill('SIGKILL');
    await first.done;
    expect(filesIn(dir)).not.toContain('big');
    fs.writeFileSync(path.join(dir, 'big.blockhaul-part'), 'damage', { flag: 'r+' });
    const { code, stdout } = await bob.run(['get', 'peer://alice/big', '-d', dir, '--json']);
    expect([code, filesIn(dir)]).toEqual([0, ['big']]);
    expect(eventsIn(stdout).find(({ type }) => type === 'started').resumedBytes).toBeGreaterThan(0);
    expectFile(path.join(dir, 'big'), big);
  });

  it('outlives a server that is killed and comes back', async () => {
    const { bob, dir, server, serveAgain } = await setUp({ big, small: 'small' });
    const pull = bob.start(['get', 'peer://alice/', '-d', dir, '--retries', '30', ...SLOW]);
    await until(() => hasBlocksIn(dir));
    server.child.kill('SIGKILL');
    await server.done;
    await serveAgain();
    expect([(await pull.done).code, filesIn(dir)]).toEqual([0, ['big', 'small']]);
    expectFile(path.join(dir, 'big'), big);
  });
});

describe('send', () => {
  it('exits 0 with everything in place, 1 if some failed, and with the cause if its only file did', async () => {
    const { bob, inbox, server } = await setUp({});
    const source = writeTree(tempDir(), { big });
    const count = writeOddTree(path.join(source, 'tree')) + 1;
    const send = (...args: string[]) => bob.run(['send', 'alice', ...args], { cwd: source });
    expect(await send('big', 'tree')).toMatchObject({
      code: 0,
      stderr: expect.stringContaining(`${count} files sent to alice`),
    });
    expect(snapshot(inbox)).toEqual(snapshot(source));
    await until(() => server.output().stderr.includes(`Received big, tree from bob: ${count} files`));
    fs.writeFileSync(path.join(source, 'big'), 'changed');
    const some = await send('big', 'tree', '--json', '--overwrite');
    expect([some.code, eventsIn(some.stdout).at(-1)]).toMatchObject([
      1,
      { type: 'summary', skipped: count - 1, failed: 1 },
    ]);
    expect((await send('big')).code).toBe(6);
    expectFile(path.join(inbox, 'big'), big);
  });

  it.each(['sender', 'receiver'])('resumes after the %s is killed', async (victim) => {
    const { bob, inbox, server, serveAgain } = await setUp({}, SLOW);
    const file = path.join(writeTree(tempDir(), { big }), 'big');
    const first = bob.start(['send', 'alice', file, '--retries', '0']);
    await until(() => hasBlocksIn(inbox));
    (victim === 'sender' ? first : server).child.kill('SIGKILL');
    expect((await first.done).code).toBe(victim === 'sender' ? null : 4);
    expect(filesIn(inbox)).not.toContain('big');
    if (victim === 'receiver') await server.done.then(serveAgain);
    const { code, stdout } = await bob.run(['send', 'alice', file, '--json']);
    expect([code, filesIn(inbox)]).toEqual([0, ['big']]);
    expect(eventsIn(stdout).at(-1).movedBytes).toBeLessThan(big.length);
    expectFile(path.join(inbox, 'big'), big);
  });
});

describe('who is not welcome', () => {
  async function expectRefusals({ bob, inbox, dir }: Awaited<ReturnType<typeof setUp>>, code: number, message: RegExp) {
    const commands = [
      ['get', 'peer://alice/secret', '-d', dir],
      ['ls', 'peer://alice/'],
      ['send', 'alice', 'home'],
      ['chat', 'alice'],
      ['ping', 'alice'],
    ];
    for (const result of await Promise.all(commands.map((args) => bob.run(args)))) {
      expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(message) });
    }
    expect([...fs.readdirSync(dir), ...fs.readdirSync(inbox)]).toEqual([]);
  }

  it('a stranger', async () => {
    const setting = await setUp({ secret: 'secret' });
    const mallory = await makePerson('mallory');
    await mallory.befriend(setting.alice, setting.server.port);
    await expectRefusals({ ...setting, bob: mallory }, 3, new RegExp(`not a friend of alice.*${mallory.id}`));
    expect(setting.server.output().stderr).toContain(`with the id ${mallory.id}`);
  });

  it('a friend who is removed, even in the middle of a pull', async () => {
    const setting = await setUp({ big, secret: 'secret' });
    const dir = tempDir();
    const pull = setting.bob.start(['get', 'peer://alice/big', '-d', dir, '--limit-rate', '2M']);
    await until(() => filesIn(dir).length > 0);
    expect((await setting.alice.run(['peer', 'remove', 'bob'])).code).toBe(0);
    await expectRefusals(setting, 3, /not a friend of alice/);
    expect(await pull.done).toMatchObject({ code: 3, stderr: expect.stringContaining('not a friend of alice') });
  });

  it('a peer with the wrong key', async () => {
    const setting = await setUp({ secret: 'secret' });
    await setting.bob.book.remove('alice');
    await setting.bob.befriend({ name: 'alice', id: 'a'.repeat(64) }, setting.server.port);
    await expectRefusals(setting, 4, /wrong key/);
  });
});
