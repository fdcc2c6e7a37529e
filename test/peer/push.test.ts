import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import type { PushOffer } from '../../src/peer/index.js';
import { until } from '../support/cli.js';
import { expectFile, filesIn, MiB, randomBytes, tempDir } from '../support/files.js';
import { writeOddTree } from '../support/odd-tree.js';
import { askAs, connectAs, makeNodes, makePerson, snapshot, startRelay, writeTree } from '../support/peers.js';

const big = randomBytes(12 * MiB + 7);

describe('pushing', () => {
  it('delivers files and folders as they are, and tells both ends', async () => {
    const [inbox, source] = [tempDir(), writeTree(tempDir(), { big })];
    const count = writeOddTree(path.join(source, 'tree')) + 1;
    const { server, client } = await makeNodes({ inbox });
    const ended = once(server, 'pushEnded');
    const paths = [path.join(source, 'big'), `${source}/tree/`];
    expect(await client.push('alice', paths)).toMatchObject({ done: count, failures: [] });
    expect(snapshot(inbox)).toEqual(snapshot(source));
    expect((await ended)[0]).toMatchObject({
      from: { name: 'bob' },
      names: ['big', 'tree'],
      dir: inbox,
      result: { done: count },
    });
    expect(await client.push('alice', paths)).toMatchObject({ skipped: count, movedBytes: 0 });
  });

  it('replaces a file only if both ends want it, and then moves only what differs', async () => {
    const older = Buffer.from(big).fill(0, 5, 6);
    const [inbox, source] = [writeTree(tempDir(), { big: older }), writeTree(tempDir(), { big })];
    fs.utimesSync(path.join(inbox, 'big'), 1000, 1000);
    const decision = { dir: inbox, overwrite: false };
    const { client } = await makeNodes({ acceptPush: () => decision });
    const push = (overwrite: boolean) => client.push('alice', [path.join(source, 'big')], { overwrite });
    const [{ error }] = (await push(true)).failures;
    expect(error).toMatchObject({
      code: 'FILE_EXISTS',
      message: expect.stringMatching(/^alice reports: big .* both "send" and "serve"/),
    });
    decision.overwrite = true;
    expect((await push(false)).failures).toHaveLength(1);
    expectFile(path.join(inbox, 'big'), older);
    expect(await push(true)).toMatchObject({ done: 1, movedBytes: MiB });
    expectFile(path.join(inbox, 'big'), big);
  });

  it('goes where the application decides, or nowhere', async () => {
    const [root, source] = [tempDir(), writeTree(tempDir(), { 'a.txt': 'a', 'b.exe': 'b' })];
    const acceptPush = async ({ name }: { name: string }, { names }: PushOffer) =>
      names.every((each) => each.endsWith('.txt')) ? { dir: path.join(root, name) } : undefined;
    const { client } = await makeNodes({ acceptPush });
    await client.push('alice', [path.join(source, 'a.txt')]);
    await expect(client.push('alice', [path.join(source, 'b.exe')])).rejects.toMatchObject({ code: 'REFUSED' });
    expect(filesIn(root)).toEqual(['bob/a.txt']);
  });

  it('is refused without an inbox, past its cap, and for paths that make no sense', async () => {
    const source = writeTree(tempDir(), { big, 'x/big': '' });
    const file = path.join(source, 'big');
    await expect((await makeNodes({ share: source })).client.push('alice', [file])).rejects.toThrow(/--inbox/);
    const inbox = tempDir();
    const { client } = await makeNodes({ inbox, limits: { pushBytes: MiB } });
    await expect(client.push('alice', [file])).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
    await expect(client.push('alice', [`${file}.not`])).rejects.toMatchObject({ code: 'NOT_FOUND' });
    await expect(client.push('alice', [file, path.join(source, 'x/big')])).rejects.toThrow(
      /Two of the paths are named big/,
    );
    expect(fs.readdirSync(inbox)).toEqual([]);
  });

  it('leaves out a link that leaves the folder that was sent, even for its neighbour in the inbox', async () => {
    const [inbox, source] = [tempDir(), writeTree(tempDir(), { 'tree/a': 'a', secret: 'secret' })];
    fs.symlinkSync('../secret', path.join(source, 'tree/out'));
    const { client } = await makeNodes({ inbox });
    expect((await client.push('alice', [path.join(source, 'tree')])).failures).toMatchObject([{ path: 'tree/out' }]);
    expect(filesIn(inbox)).toEqual(['tree/a']);
  });

  it("cannot replace the receiver's key or friends", async () => {
    const decision = { dir: '', overwrite: true };
    const { client, alice } = await makeNodes({ acceptPush: () => decision });
    decision.dir = alice.cwd;
    const before = snapshot(alice.home);
    const source = writeTree(tempDir(), { 'home/friends.json': '{}', 'home/identity.pem': '' });
    expect((await client.push('alice', [path.join(source, 'home')], { overwrite: true })).failures).toHaveLength(2);
    expect(snapshot(alice.home)).toEqual(before);
  });

  it.each(['cut', 'silent'])('carries on by itself when its connections are %s', async (how) => {
    const [inbox, source] = [tempDir(), writeTree(tempDir(), { big })];
    const options = { client: { limitRate: 12 * MiB, retries: 5, timeoutMs: 1500 } };
    const { server, client, alice, bob, port } = await makeNodes({ inbox }, options);
    const relay = await startRelay(port);
    await bob.befriend(alice, relay.port);
    let pushes = 0;
    server.on('pushStarted', () => pushes++);
    const pushed = client.push('alice', [path.join(source, 'big')]);
    await until(() => relay.state.bytes > 3 * MiB);
    if (how === 'cut') relay.cut();
    else relay.freeze();
    expect(await pushed).toMatchObject({ done: 1, failures: [] });
    expect(pushes).toBeGreaterThan(1);
    expectFile(path.join(inbox, 'big'), big);
  });

  it("keeps to the sender's limit of connections", async () => {
    const [inbox, source] = [tempDir(), writeTree(tempDir(), { big })];
    const { client, alice, bob, port } = await makeNodes({ inbox }, { client: { connections: 1 } });
    const relay = await startRelay(port);
    await bob.befriend(alice, relay.port);
    await client.push('alice', [path.join(source, 'big')]);
    expectFile(path.join(inbox, 'big'), big);
    // One each for the reports, the listing with the sums, and the bytes.
    expect(relay.state.connections).toBe(3);
  });

  it('lets no other friend join in, and takes only plain names', async () => {
    const { alice, bob, port } = await makeNodes({ inbox: tempDir() });
    for (const name of ['..', 'a/b', '', '%2e%2e', 'a%00']) {
      expect(
        (await askAs(bob, port, '/pushes', { method: 'POST', body: JSON.stringify({ names: [name] }) })).status,
      ).toBe(400);
    }
    const control = await connectAs(bob, port);
    let reports = '';
    control
      .on('data', (chunk) => (reports += chunk))
      .write('POST /pushes HTTP/1.1\r\nContent-Length: 15\r\n\r\n{"names":["a"]}');
    await until(() => reports.includes('"connect"'));
    const target = `/pushes/${/"push":"(.+?)"/.exec(reports)![1]}`;
    const carol = await makePerson('carol');
    await alice.befriend(carol);
    expect(
      (await askAs(carol, port, target, { headers: { connection: 'upgrade', upgrade: 'blockhaul-reverse' } })).status,
    ).toBe(404);

    const lent = await connectAs(bob, port);
    let asked = '';
    lent
      .on('data', (chunk) => (asked += chunk))
      .write(`GET ${target} HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: blockhaul-reverse\r\n\r\n`);
    await until(() => asked.includes('GET /list/'));
    const listing = ['', 'unoffered']
      .map((name) => `{"kind":"folder","path":"${name}","mode":493,"modifiedMs":0}\n`)
      .join('');
    lent.write(`HTTP/1.1 200 OK\r\nContent-Length: ${listing.length}\r\n\r\n${listing}`);
    await until(() => reports.includes('"end"'));
    expect(reports).toContain('which it did not offer');
  });
});
