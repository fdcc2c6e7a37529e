import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { until } from '../support/cli.js';
import { KiB, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { askAs, connectAs, makeFriends, makeNodes, makePerson, readToEnd, writeTree } from '../support/peers.js';

const FORBIDDEN = 'HTTP/1.1 403 Forbidden\r\nConnection: close\r\nContent-Length: 0\r\n\r\n';
const pathsIn = (listing: string) =>
  listing
    .trim()
    .split('\n')
    .slice(1, -1)
    .map((line) => JSON.parse(line).path);

function connectPlainly(port: number) {
  const socket = net.connect(port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => void socket.destroy());
  return socket;
}

describe('the gate', () => {
  it('gives a stranger the same bytes whatever it asks, and asks the application nothing', async () => {
    const asked: string[] = [];
    const share = writeTree(tempDir(), { 'a.txt': 'secret' });
    const { server, port } = await makeNodes({ share, resolveFile: (_, id) => (asked.push(id), id) });
    const mallory = await makePerson('mallory');
    const reported = once(server, 'stranger');
    for (const who of [mallory, undefined]) {
      for (const request of ['', 'GET /files/a.txt HTTP/1.1\r\n\r\n', 'GET /hello HTTP/1.1\r\n\r\n', 'nonsense\r\n']) {
        const socket = await connectAs(who, port);
        expect(socket.getPeerX509Certificate()!.subject).toBe('CN=peer');
        socket.write(request);
        expect((await readToEnd(socket)).toString()).toBe(FORBIDDEN);
      }
    }
    expect(asked).toEqual([]);
    expect((await reported)[0].id).toBe(mallory.id);
  });

  it('speaks only TLS 1.3, and resumes no session', async () => {
    const { bob, port } = await makeNodes();
    await expect(connectAs(bob, port, { maxVersion: 'TLSv1.2' })).rejects.toThrow(/protocol version/);
    expect((await readToEnd(connectPlainly(port).end('GET /hello HTTP/1.1\r\n\r\n'))).toString()).not.toContain('HTTP');
    const first = await connectAs(bob, port);
    const [session] = await once(first.resume(), 'session');
    const second = await connectAs(undefined, port, { session });
    expect(second.isSessionReused()).toBe(false);
    expect((await readToEnd(second)).toString()).toBe(FORBIDDEN);
  });

  it('refuses when the lookup throws, or answers with someone else', async () => {
    const answers = [() => Promise.reject(new Error('database down')), () => ({ name: 'bob', id: '0'.repeat(64) })];
    const { server, client } = await makeNodes({}, { server: { friends: () => answers.shift()!() } });
    const warned = once(server, 'warning');
    await expect(client.ping('alice')).rejects.toThrow(/not a friend/);
    await expect(client.ping('alice')).rejects.toThrow(/not a friend/);
    expect((await warned)[0].message).toContain('database down');
  });

  it('closes a handshake that drips', async () => {
    const { port } = await makeNodes({ limits: { handshakeMs: 300 } });
    const socket = connectPlainly(port);
    socket.write(Buffer.from('1603013000', 'hex'));
    const drip = setInterval(() => socket.write('\0'), 50);
    onTestFinished(() => clearInterval(drip));
    expect(await readToEnd(socket)).toHaveLength(0);
  });

  it('refuses connections past its cap, and takes them again once there is room', async () => {
    const { bob, client, port } = await makeNodes({ limits: { connections: 2 } });
    const held = [await connectAs(bob, port), await connectAs(bob, port)];
    for (const socket of held) socket.write('GET /hello HTTP/1.1\r\n\r\n');
    await Promise.all(held.map((socket) => once(socket, 'data')));
    await expect(client.ping('alice')).rejects.toThrow(/cap of connections/);
    held[0].destroy();
    await until(() => client.ping('alice').catch(() => false));
  });

  it('gives a friend the place of a connection that only loiters', async () => {
    const { client, port } = await makeNodes({ limits: { connections: 2, handshakeMs: 600_000 } });
    await Promise.all([1, 2].map(() => once(connectPlainly(port), 'connect')));
    await until(() => sleep(300).then(() => client.ping('alice').catch(() => false)));
    expect((await client.ping('alice')).protocol).toBe(1);
  });

  it('refuses what is too large, and stays up', async () => {
    const share = writeTree(tempDir(), { big: randomBytes(2 * MiB) });
    const { bob, port } = await makeNodes({ share, inbox: tempDir() });
    expect((await askAs(bob, port, '/hello', { headers: { filler: 'x'.repeat(17 * KiB) } })).status).toBe(431);
    expect((await askAs(bob, port, '/pushes', { method: 'POST', headers: { 'content-length': 9 * MiB } })).status).toBe(
      413,
    );
    expect((await askAs(bob, port, '/sums/big?kind=crc32&block=1')).status).toBe(413);
    const flood = await connectAs(bob, port);
    flood.write('GET /hello HTTP/1.1\r\n\r\n'.repeat(600));
    expect((await readToEnd(flood)).toString().split('200 OK').length).toBeLessThan(600);
    expect((await askAs(bob, port, '/hello')).status).toBe(200);
  });

  it('names both versions when there is none in common', async () => {
    const { bob, port } = await makeNodes();
    const refused = await askAs(bob, port, '/hello', { headers: { 'blockhaul-protocol': '7' } });
    expect(refused).toMatchObject({ status: 400, text: expect.stringMatching(/version 7 .* version 1/) });
    expect((await askAs(bob, port, '/hello', { headers: { 'blockhaul-protocol': '1, 7' } })).status).toBe(200);
  });

  it('explains a port that is taken', async () => {
    const { client, port } = await makeNodes();
    await expect(client.listen({ host: '127.0.0.1', port })).rejects.toThrow(/the port is in use/);
  });
});

describe('a share', () => {
  const body = randomBytes(3 * MiB + 5);

  it('answers ranges as a web server does', async () => {
    const { bob, port } = await makeNodes({ share: writeTree(tempDir(), { big: body, empty: '', small: 'hello' }) });
    const ask = (name: string, headers = {}) => askAs(bob, port, `/files/${name}`, { headers });
    for (const [range, start, end] of [
      ['0-0', 0, 1],
      ['5-', 5, body.length],
      ['-7', body.length - 7, body.length],
      ['9-99999999', 9, body.length],
    ] as const) {
      const { status, headers, bytes } = await ask('big', { range: `bytes=${range}` });
      expect([status, headers['content-range']]).toEqual([206, `bytes ${start}-${end - 1}/${body.length}`]);
      expect(sha256(bytes)).toBe(sha256(body.subarray(start, end)));
    }
    expect(await ask('empty', { range: 'bytes=0-' })).toMatchObject({
      status: 416,
      headers: { 'content-range': 'bytes */0' },
    });
    expect(await ask('small', { range: 'bytes=0-1,3-4' })).toMatchObject({ status: 200, text: 'hello' });
    expect(await ask('small', { range: 'bytes=1-', 'if-range': '"old"' })).toMatchObject({
      status: 200,
      headers: { 'blockhaul-crc32': '3610a686' },
    });
    expect((await ask('small', { 'if-match': '"old"' })).status).toBe(412);
    expect((await askAs(bob, port, '/files/small', { method: 'HEAD' })).headers['content-length']).toBe('5');
    expect((await askAs(bob, port, '/files/small', { method: 'DELETE' })).status).toBe(405);
  });

  it('sums blocks, whether they were sent before or not, and never those of an older version', async () => {
    const share = writeTree(tempDir(), { big: body });
    const file = path.join(share, 'big');
    fs.utimesSync(file, 1000, 1000);
    const { bob, port } = await makeNodes({ share });
    const blocksOf = (bytes: Buffer, size: number) =>
      Array.from({ length: Math.ceil(bytes.length / size) }, (_, n) => bytes.subarray(n * size, (n + 1) * size));
    const crcs = (bytes: Buffer, size: number) =>
      blocksOf(bytes, size)
        .map((block) => crc32(block).toString(16).padStart(8, '0'))
        .join('');
    const sums = async (query: string) => (await askAs(bob, port, `/sums/big?${query}`)).bytes.toString('hex');
    // Sums are noted only for a file that has been still for a while.
    await sleep(2100);
    const { headers } = await askAs(bob, port, '/files/big', { headers: { range: `bytes=100-${2 * MiB + 9}` } });
    expect(await sums(`kind=crc32&block=${MiB}`)).toBe(crcs(body, MiB));
    expect(await sums('kind=crc32&block=700000')).toBe(crcs(body, 700_000));
    const hashes = blocksOf(body, 2 * MiB).map((block) => createHash('sha256').update(block).digest('hex'));
    expect(await sums(`kind=sha256&block=${2 * MiB}`)).toBe(hashes.join(''));

    const newer = randomBytes(body.length, 2);
    fs.writeFileSync(file, newer);
    fs.utimesSync(file, 1000, 1000);
    expect(
      (await askAs(bob, port, `/sums/big?kind=crc32&block=${MiB}`, { headers: { 'if-match': headers.etag } })).status,
    ).toBe(412);
    expect(await sums(`kind=crc32&block=${MiB}`)).toBe(crcs(newer, MiB));
  });

  it('breaks off an answer whose file changes under it', async () => {
    const share = writeTree(tempDir(), { big: '' });
    fs.truncateSync(path.join(share, 'big'), 256 * MiB);
    const { bob, port } = await makeNodes({ share });
    const socket = await connectAs(bob, port);
    socket.write('GET /files/big HTTP/1.1\r\n\r\n');
    await once(socket, 'readable');
    fs.writeFileSync(path.join(share, 'big'), 'x', { flag: 'r+' });
    expect((await readToEnd(socket)).length).toBeLessThan(256 * MiB);
  });

  it('reads nothing outside itself, and answers as for a missing file', async () => {
    const root = writeTree(tempDir(), {
      'share/in/a.txt': 'inside',
      'share-2/secret': 'secret',
      'share/b.blockhaul-part': 'half',
    });
    const share = path.join(root, 'share');
    const links = {
      out: '../share-2',
      absolute: path.join(root, 'share-2/secret'),
      loop: 'loop',
      'in/up': '..',
      good: 'in/a.txt',
    };
    for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, path.join(share, name));
    execFileSync('mkfifo', [path.join(share, 'pipe')]);
    const { bob, port } = await makeNodes({ share });
    const missing = await askAs(bob, port, '/files/nothing');
    const outside = [
      '../share-2/secret',
      '%2e%2e/share-2/secret',
      '..%2fshare-2%2fsecret',
      'in/../../share-2/secret',
      `${root}/share-2/secret`,
    ];
    for (const name of [
      ...outside,
      'out/secret',
      'out',
      'absolute',
      'loop',
      'in/up/out/secret',
      'in/a.txt%00',
      'b.blockhaul-part',
      'x'.repeat(5000),
    ]) {
      for (const target of [`/files/${name}`, `/list/${name}`, `/sums/${name}?kind=sha256&block=1`]) {
        expect(await askAs(bob, port, target), target).toMatchObject({ status: 404, text: missing.text });
      }
    }
    expect((await askAs(bob, port, '/files/pipe')).status).toBe(404);
    expect((await askAs(bob, port, '/files/in/up/good')).text).toBe('inside');
    expect(pathsIn((await askAs(bob, port, '/list/?depth=all')).text)).toEqual([
      'absolute',
      'good',
      'in',
      'in/a.txt',
      'in/up',
      'loop',
      'out',
      'pipe',
    ]);
  });

  it("never serves the node's own key or friends", async () => {
    const { alice, bob } = await makeFriends();
    fs.symlinkSync('home/identity.pem', path.join(alice.cwd, 'key'));
    const { port } = await (await alice.node()).listen({ host: '127.0.0.1', port: 0, share: alice.cwd });
    for (const name of ['home/identity.pem', 'home/friends.json', 'key'])
      expect((await askAs(bob, port, `/files/${name}`)).status).toBe(404);
    expect(pathsIn((await askAs(bob, port, '/list/home')).text)).toEqual([]);
  });

  it('lets the application turn a friend and a file id into a path or a refusal', async () => {
    const root = writeTree(tempDir(), { 'bob/a': 'for bob', 'bob/private/b': 'no', 'other/c': 'no' });
    const resolveFile = async ({ name }: { name: string }, id: string) => {
      if (id === 'fault') throw new Error(`cannot read ${root}`);
      return id.includes('private') ? undefined : id === 'escape' ? '../other/c' : path.join(root, name, id);
    };
    const { bob, port } = await makeNodes({ share: path.join(root, 'bob'), resolveFile });
    expect((await askAs(bob, port, '/files/a')).text).toBe('for bob');
    for (const id of ['private/b', 'escape', 'fault']) {
      expect(await askAs(bob, port, `/files/${id}`)).toMatchObject({
        status: 404,
        text: expect.not.stringContaining(root),
      });
    }
    expect(pathsIn((await askAs(bob, port, '/list/?depth=all')).text)).toEqual(['a']);
  });
});
