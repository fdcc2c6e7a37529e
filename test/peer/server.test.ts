import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { download } from '../../src/index.js';
import { answersTo, packetOf, recordsFor } from '../../src/peer/responder.js';
import { RequestReader } from '../../src/peer/serve/request-reader.js';
import { Refusal } from '../../src/peer/wire/refusal.js';
import { until } from '../support/cli.js';
import { filesIn, MiB, tempDir } from '../support/files.js';
import { connectAs, makeFriends, makeNodes, makePerson, readToEnd, snapshot, writeTree } from '../support/peers.js';

describe('a friend with limits', () => {
  it('may only read, or only send, until they are lifted', async () => {
    const share = writeTree(tempDir(), { a: 'a' });
    const { alice, bob } = await makeNodes({ share, inbox: tempDir() });
    const limit = async (...flags: string[]) => {
      expect((await alice.run(['peer', 'add', 'bob', bob.id, ...flags])).code).toBe(0);
      const node = await bob.node();
      const tried = await Promise.allSettled([
        node.get('peer://alice/a', { dir: tempDir() }),
        node.push('alice', [`${share}/a`]),
      ]);
      return tried.map((each) => (each.status === 'fulfilled' ? 'ok' : String(each.reason.message)));
    };
    expect(await limit('--only', 'read')).toEqual(['ok', expect.stringContaining('read, but not send')]);
    // A release that knows no limits reads only this list.
    expect(JSON.parse(fs.readFileSync(path.join(alice.home, 'friends.json'), 'utf8')).friends).toEqual([]);
    await alice.befriend(bob, 1234);
    expect(await alice.book.list()).toMatchObject([{ limits: { only: 'read' } }]);
    expect(await limit('--only', 'send')).toEqual([expect.stringContaining('send, but not read'), 'ok']);
    expect(await limit('--unlimited')).toEqual(['ok', 'ok']);
  });

  it('sees one subfolder of the share and of the inbox, even through links', async () => {
    const [share, inbox, dir] = [writeTree(tempDir(), { 'bob/a': 'a', 'bob2/secret': '' }), tempDir(), tempDir()];
    fs.symlinkSync('../bob2', path.join(share, 'bob/out'));
    const { alice, bob, client } = await makeNodes({ share, inbox });
    await expect(alice.book.add({ name: 'bob', id: bob.id, limits: { folder: '../x' } })).rejects.toThrow(
      /not a subfolder/,
    );
    await alice.book.add({ name: 'bob', id: bob.id, limits: { folder: './bob/' } });
    await client.get('peer://alice/', { dir, links: 'follow' });
    await expect(client.get('peer://alice/out/secret', { dir })).rejects.toMatchObject({ code: 'NOT_FOUND' });
    const sent: string[] = [];
    await client.push('alice', [`${dir}/a`], { onFile: (file) => sent.push(file.path) });
    expect([filesIn(dir), filesIn(inbox), sent]).toEqual([['a'], ['bob/a'], ['a']]);
  });
});

describe('a listener', () => {
  it('drops a friend who stops reading', async () => {
    const share = writeTree(tempDir(), { big: '' });
    fs.truncateSync(path.join(share, 'big'), 256 * MiB);
    const { bob, port, server } = await makeNodes({ share }, { server: { timeoutMs: 300 } });
    const socket = await connectAs(bob, port);
    socket.pause().write('GET /files/big HTTP/1.1\r\n\r\n');
    const [facts] = await once(server, 'downloadEnded');
    expect(facts).toMatchObject({ by: { name: 'bob' }, address: '127.0.0.1', path: 'big', files: 0 });
    expect((await readToEnd(socket.resume())).length).toBeLessThan(256 * MiB);
  });

  it('takes a connection from a friend who has them all, for one who has none', async () => {
    const { alice, bob, client, server, port } = await makeNodes({ limits: { connections: 3 } });
    for (let count = 0; count < 3; count++) {
      const socket = await connectAs(bob, port);
      socket.write('GET /hello HTTP/1.1\r\n\r\n');
      await once(socket, 'data');
    }
    const turnedAway = once(server, 'turnedAway');
    await expect(client.ping('alice')).rejects.toThrow(/cap of connections/);
    expect((await turnedAway)[0]).toMatchObject({ friend: { name: 'bob' }, limit: 3 });
    const carol = await makePerson('carol');
    await Promise.all([alice.befriend(carol), carol.befriend(alice, port)]);
    expect((await (await carol.node()).ping('alice')).protocol).toBe(1);
  });

  it('keeps serving while strangers outnumber its descriptors, and logs both', async () => {
    const { alice, bob } = await makeFriends();
    const [share, dir] = [writeTree(tempDir(), { 't/a': 'abc' }), tempDir()];
    const server = await alice.serve(['--share', share], { prefix: ['prlimit', '--nofile=96:96'] });
    await bob.befriend(alice, server.port);
    const strangers = Array.from({ length: 200 }, () => net.connect(server.port, '127.0.0.1').on('error', () => {}));
    onTestFinished(() => strangers.forEach((socket) => socket.destroy()));
    await until(() => server.output().stderr.includes('Turned away a connection from 127.0.0.1'));
    const node = await bob.node({ retries: 20 });
    expect(await node.get('peer://alice/t', { dir })).toMatchObject({ done: 1 });
    await node.close();
    await until(() => server.output().stderr.includes('Sent t to bob: 1 file, 3 B.'));
    expect(server.output().stderr).toContain('bob at 127.0.0.1 is fetching t.');
  });
});

describe('share', () => {
  it('exits once its file has gone whole to a pipe, and not for a range of it', async () => {
    const [machine, source] = [await makePerson('alice'), writeTree(tempDir(), { note: 'hello' })];
    const sharing = machine.start(['share', path.join(source, 'note'), '--listen', '127.0.0.1:0']);
    await until(() => sharing.output().stdout.endsWith('\n'));
    const get = ['get', sharing.output().stdout.trim(), '-o', '-'];
    expect((await machine.run([...get, '--range', '0-1'])).stdout).toBe('he');
    expect((await machine.run(get)).stdout).toBe('hello');
    const { code, stderr } = await sharing.done;
    expect([code, stderr.match(/has verified/g)?.length]).toEqual([0, 1]);
  });

  it('exits once the library has fetched its file', async () => {
    const [machine, source] = [await makePerson('alice'), writeTree(tempDir(), { note: 'hello' })];
    const sharing = machine.start(['share', path.join(source, 'note'), '--listen', '127.0.0.1:0']);
    await until(() => sharing.output().stdout.endsWith('\n'));
    vi.stubEnv('BLOCKHAUL_HOME', tempDir());
    onTestFinished(() => void vi.unstubAllEnvs());
    expect(await download(sharing.output().stdout.trim(), { dir: tempDir() })).toMatchObject({ size: 5 });
    expect((await sharing.done).code).toBe(0);
  });

  it('serves a ticket alone, and exits once everything is verified', async () => {
    const [alice, carol] = await Promise.all([makePerson('alice'), makePerson('carol')]);
    const [source, dir] = [writeTree(tempDir(), { 'my t/a': 'a', 'my t/b.tmp': 'b', beside: '' }), tempDir()];
    const sharing = alice.start(['share', path.join(source, 'my t'), '--listen', '127.0.0.1:0']);
    await until(() => sharing.output().stdout.endsWith('\n'));
    const ticket = sharing.output().stdout.trim();
    const node = await carol.node();
    await expect(node.get(ticket.replace(/[^/]*$/, 'beside'), { dir })).rejects.toMatchObject({ code: 'NOT_FOUND' });
    await node.get(ticket, { dir, dryRun: true });
    await node.get(`${ticket}/a`, { dir: tempDir() });
    expect((await carol.run(['get', '--exclude', '*.tmp', '-', '-d', dir], { input: ticket })).code).toBe(0);
    await until(() => sharing.output().stderr.split('Still sharing').length === 3);
    await node.get(ticket, { dir });
    expect(await sharing.done).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/get -.*127.0.0.1 is fetching my t.*verified 2 files\.\n$/s),
    });
    expect(snapshot(path.join(dir, 'my t'))).toEqual(snapshot(path.join(source, 'my t')));
  });

  it('has its addresses raced by the bearer', async () => {
    const { listening, client } = await makeNodes({ share: writeTree(tempDir(), { a: 'a' }) });
    const silent = net
      .createServer((socket) => socket.on('error', () => {}).resume())
      .listen(listening.port, '127.0.0.2');
    onTestFinished(() => void silent.close());
    await once(silent, 'listening');
    const dir = tempDir();
    await client.get(listening.createTicket(['127.0.0.2', '127.0.0.1']), { dir });
    expect(filesIn(dir)).toEqual(['a']);
  });
});

describe('requests', () => {
  const readAll = (chunks: Buffer[]) => {
    const [reader, found] = [new RequestReader(), [] as unknown[]];
    for (const chunk of chunks) {
      reader.push(chunk);
      for (let each; (each = reader.next());)
        found.push([each.method, each.route, each.rest, each.query, each.headers.get('a'), each.body?.toString()]);
    }
    return found;
  };
  const text =
    'GET /files/x/y?z HTTP/1.1\r\nA: 1\r\na:2 \r\n\r\nPOST /pushes HTTP/1.1\r\nContent-Length: 6\r\n\r\n{\r\n\r\n}GET / HTTP/1.0\r\n\r\n';

  it('read the same wherever they are cut', () => {
    const property = fc.property(fc.array(fc.nat(text.length)), (cuts) => {
      const ends = [...cuts.sort((a, b) => a - b), text.length];
      expect(readAll(ends.map((end, index) => Buffer.from(text.slice(ends[index - 1] ?? 0, end))))).toEqual([
        ['GET', 'files', 'x/y', 'z', '1, 2', undefined],
        ['POST', 'pushes', '', '', undefined, '{\r\n\r\n}'],
        ['GET', '', '', '', undefined, undefined],
      ]);
    });
    fc.assert(property, { seed: 15 });
  });

  it.each([
    'A : 1',
    ' folded',
    'A: 1\nB: 2',
    'Content-Length: 1\r\nContent-Length: 2',
    'Content-Length: -1',
    'Transfer-Encoding: chunked',
  ])('are refused with %j', (line) => {
    expect(() => readAll([Buffer.from(`POST /pushes HTTP/1.1\r\n${line}\r\n\r\n`)])).toThrow(Refusal);
  });
});

describe('an announcement', () => {
  const records = recordsFor('ab'.repeat(32), { host: '10.77.0.1', port: 7447 }, 120);
  const [instance, host] = [records.service.name, records.address.name];

  it.each([
    ['_blockhaul._tcp.local', 'PTR', 'PTR', 'SRV TXT A'],
    [instance.toUpperCase(), 'SRV', 'SRV', 'A'],
    [instance, 'TXT', 'TXT', ''],
    [instance, 'ANY', 'SRV TXT', 'A'],
    [host, 'A', 'A', ''],
    [host, 'AAAA', 'NSEC', ''],
    ['_services._dns-sd._udp.local', 'PTR', 'PTR', ''],
    ['other.local', 'A', '', ''],
  ])('answers %s %s', (name, type, ...expected) => {
    const { answers, additionals = [] } = packetOf(
      answersTo({ questions: [{ name, type: type as 'A' }], answers: [] }, records),
      records,
    );
    expect([answers, additionals].map((list) => list.map((record) => record.type).join(' '))).toEqual(expected);
  });

  it('does not repeat what the asker knows', () => {
    expect(
      answersTo({ questions: [{ name: records.pointer.name, type: 'PTR' }], answers: [records.pointer] }, records),
    ).toEqual([]);
  });
});
