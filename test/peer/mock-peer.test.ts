import fs from 'node:fs';
import type http from 'node:http';
import type net from 'node:net';
import path from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { staysInside } from '../../src/batch/tree/links.js';
import { until } from '../support/cli.js';
import { expectFile, filesIn, MiB, randomBytes, tempDir } from '../support/files.js';
import { file, folder, lines, link, mockShare } from '../support/mock-share.js';
import { makeFriends, snapshot, startMockPeer, writeTree } from '../support/peers.js';

async function setUp(handle: http.RequestListener) {
  const { alice, bob } = await makeFriends();
  await bob.befriend(alice, (await startMockPeer(alice, handle)).port);
  return { bob, client: await bob.node(), dir: tempDir() };
}

describe('a peer that points outside', () => {
  it.each([[[]], [['--overwrite']]])('gets nothing written there, by the command line with %j', async (flags) => {
    const root = writeTree(tempDir(), { 'outside/victim': 'safe', 'target/tree/mine': 'mine' });
    const [outside, tree] = [path.join(root, 'outside'), path.join(root, 'target/tree')];
    fs.symlinkSync(outside, path.join(tree, 'old-folder'));
    fs.symlinkSync(path.join(outside, 'victim'), path.join(tree, 'old-file'));
    fs.symlinkSync(path.join(outside, 'new'), path.join(tree, 'old-dangling'));
    const before = [snapshot(outside), fs.statSync(outside).mode];
    const escapes = [
      '../../outside/new',
      '%2e%2e/%2E%2E/outside/new',
      '..%2f..%2foutside%2fnew',
      `${outside}/new`,
      'a/../../../outside/new',
      '..',
      '.',
      'a//b',
      'a%00',
    ];
    const { bob } = await setUp(
      mockShare([
        folder(''),
        ...escapes.flatMap((name) => [file(name), folder(`${name}/x`, 0o777), link(`${name}/y`, 'good')]),
        link('absolute', outside),
        file('absolute/new'),
        link('up', '../../outside'),
        file('up/new'),
        link('parent', '..'),
        link('here', '.'),
        link('sly', 'here/..'),
        link('d/root', '..'),
        link('d/root/further', '../x'),
        link('trap.blockhaul-part', 'mine'),
        link('trap.blockhaul-tmp', 'mine'),
        file('trap'),
        folder('old-folder', 0o777),
        file('old-folder/new'),
        file('old-file'),
        file('old-dangling'),
        file('setuid', 4, 0o6755),
        file('good'),
      ]),
    );
    const { code, stderr } = await bob.run(['get', 'peer://alice/tree', '-d', path.dirname(tree), ...flags]);
    expect([code, stderr]).toEqual([1, expect.stringContaining('was left out')]);
    expect([snapshot(outside), fs.statSync(outside).mode]).toEqual(before);
    expect([fs.readdirSync(root), fs.readdirSync(path.dirname(tree))]).toEqual([['outside', 'target'], ['tree']]);
    const links = Object.entries(snapshot(tree)).filter(
      ([name, facts]) => facts.startsWith('120') && !name.startsWith('old-'),
    );
    for (const [name] of links)
      expect(path.relative(tree, fs.realpathSync(path.join(tree, name))), name).not.toContain('..');
    expect(['good', 'trap', 'mine'].map((name) => fs.readFileSync(path.join(tree, name), 'utf8'))).toEqual([
      'evil',
      'evil',
      'mine',
    ]);
    expect(fs.statSync(path.join(tree, 'setuid')).mode & 0o7777).toBe(0o755);
  });

  it('cannot combine links that each look harmless', () => {
    const target = fc
      .array(fc.constantFrom('..', '.', 'a', 'b', 'd', ''), { minLength: 1, maxLength: 4 })
      .map((steps) => steps.join('/'));
    const base = tempDir();
    let followed = 0;
    fc.assert(
      fc.property(fc.dictionary(fc.constantFrom('a', 'b', 'd/a', 'd/b', 'd/d'), target, { minKeys: 4 }), (links) => {
        const root = fs.mkdtempSync(path.join(base, 'root'));
        fs.mkdirSync(path.join(root, 'd'));
        const allowed = Object.entries(links).filter(([name, to]) => staysInside(to, name.split('/').length - 1));
        for (const [name, to] of allowed) fs.symlinkSync(to, path.join(root, name));
        for (const name of allowed.map(([each]) => path.join(root, each)).filter(fs.existsSync)) {
          followed++;
          expect(`${fs.realpathSync.native(name)}/`.startsWith(`${root}/`)).toBe(true);
        }
      }),
      { seed: 5, numRuns: 1000 },
    );
    expect(followed).toBeGreaterThan(200);
  });
});

describe('a peer that misbehaves', () => {
  it('has only the block fetched again that it does not vouch for', async () => {
    const body = randomBytes(8 * MiB);
    const spot = 5 * MiB + 9;
    const afterwards: [number, number][] = [];
    let hasDamaged = false;
    let hasVouched = false;
    const share = mockShare([file('', body.length)], body, (bytes, start) => {
      if (hasVouched) afterwards.push([start, bytes.length]);
      else if (start <= spot && spot < start + bytes.length) hasDamaged = (bytes[spot - start] ^= 1) >= 0;
      return bytes;
    });
    const { client, dir } = await setUp((request, response) => {
      hasVouched ||= request.url!.startsWith('/sums/');
      share(request, response);
    });
    await client.get('peer://alice/f', { dir });
    expectFile(path.join(dir, 'f'), body);
    expect([hasDamaged, afterwards]).toEqual([true, [[5 * MiB, MiB]]]);
  });

  it.each([100, 3 * MiB])('never leaves a file of %i bytes that it keeps damaging', async (size) => {
    const { client, dir } = await setUp(mockShare([file('', size)], randomBytes(size), (bytes) => bytes.fill(0, 0, 8)));
    await expect(client.get('peer://alice/f', { dir })).rejects.toThrow();
    expect(filesIn(dir)).not.toContain('f');
  });

  it('has a small file fetched again that differs from its CRC', async () => {
    let sent = 0;
    const { client, dir } = await setUp(
      mockShare([file('')], Buffer.from('good'), (bytes) => (sent++ ? bytes : bytes.fill(0))),
    );
    await client.get('peer://alice/f', { dir });
    expectFile(path.join(dir, 'f'), Buffer.from('good'));
  });

  it.each([100, 3 * MiB])('cannot send %i bytes for a file that it listed as smaller', async (size) => {
    const { client, dir } = await setUp(mockShare([file('')], randomBytes(size)));
    await expect(client.get('peer://alice/f', { dir })).rejects.toThrow(/size that was listed/);
    expect(filesIn(dir)).toEqual([]);
  });

  it.each([
    ['no end', lines([folder('')]), 'NETWORK'],
    ['no beginning', lines([file('a'), { kind: 'end' }]), 'PROTOCOL'],
    ['a negative size', lines([folder(''), file('a', -1), { kind: 'end' }]), 'PROTOCOL'],
    ['a header in an ETag', lines([{ ...file(''), etag: '"a"\r\nEvil: 1' }, { kind: 'end' }]), 'PROTOCOL'],
    ['an endless line', 'x'.repeat(MiB), 'PROTOCOL'],
  ])('is not believed when its listing has %s', async (_, text, code) => {
    const { client, dir } = await setUp((_request, response) => response.end(text));
    await expect(client.get('peer://alice/f', { dir })).rejects.toMatchObject({ code });
  });

  it('is named with its version beside ours', async () => {
    const { client } = await setUp((_request, response) =>
      response.writeHead(400, { 'blockhaul-protocol': '2, 3' }).end(),
    );
    const message = /alice speaks protocol version 2, 3 and this node version 1/;
    await expect(client.ping('alice')).rejects.toThrow(message);
    await expect(client.connect('alice')).rejects.toThrow(message);
  });

  it('is given up when it stays silent', async () => {
    const { bob } = await setUp(() => {});
    await expect((await bob.node({ timeoutMs: 300 })).ping('alice')).rejects.toMatchObject({ code: 'TIMEOUT' });
  });
});

describe('a node that stays open', () => {
  it('closes its idle connections to a peer', async () => {
    const sockets = new Set<net.Socket>();
    const share = mockShare([folder(''), file('a')]);
    const { client, dir } = await setUp((request, response) => {
      // Like a real peer, it neither announces a limit nor closes the connection itself.
      response.on('finish', () => setImmediate(() => request.socket.setTimeout(0)));
      response.setHeader('connection', 'keep-alive');
      sockets.add(request.socket);
      share(request, response);
    });
    expect(await client.get('peer://alice/', { dir })).toMatchObject({ done: 1 });
    await expect.poll(() => [...sockets].every(({ destroyed }) => destroyed), { timeout: 15_000 }).toBe(true);
  });
});

describe('a folder from a slow peer', () => {
  it('has its files moving while the listing is still open, with several requests to a connection on their way', async () => {
    const share = mockShare([]);
    const held: Parameters<http.RequestListener>[] = [];
    let listing!: http.ServerResponse;
    const { client, dir } = await setUp((request, response) => {
      if (!request.url!.startsWith('/list/')) held.push([request, response]);
      else (listing = response).write(lines([folder(''), ...Array.from({ length: 50 }, (_, n) => file(`f${n}`))]));
    });
    const pulled = client.get('peer://alice/', { dir });
    await until(() => held.length === 50);
    expect(new Set(held.map(([request]) => request.socket)).size).toBeLessThanOrEqual(16);
    for (const exchange of held) share(...exchange);
    await until(() => filesIn(dir).includes('f49'));
    listing.end(lines([{ kind: 'end' }]));
    expect(await pulled).toMatchObject({ done: 50, failures: [] });
  });
});
