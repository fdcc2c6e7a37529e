import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import type { TreeProgress } from '../../src/peer/index.js';
import { expectFile, filesIn, KiB, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { askAs, makeNodes, makePerson, snapshot, startRelay, writeTree } from '../support/peers.js';
import { writeOddTree } from '../support/odd-tree.js';

const big = randomBytes(12 * MiB + 7);

async function setUp(files: Record<string, string | Buffer>, options: Parameters<typeof makeNodes>[1] = {}) {
  const share = writeTree(tempDir(), files);
  const nodes = await makeNodes({ share }, options);
  const relay = await startRelay(nodes.port);
  await nodes.bob.befriend(nodes.alice, relay.port);
  return { ...nodes, share, relay, dir: tempDir() };
}

describe('pulling a file', () => {
  it('keeps its bytes, mode and time, and a second run moves nothing', async () => {
    const { client, share, relay, dir } = await setUp({ 'a/big.bin': big }, { client: { threads: 2 } });
    fs.chmodSync(path.join(share, 'a/big.bin'), 0o640);
    const first = await client.get('peer://alice/a/big.bin', { dir });
    expect(first).toMatchObject({ kind: 'file', path: path.join(dir, 'big.bin'), done: 1, movedBytes: big.length });
    expect(snapshot(dir)).toEqual(snapshot(path.join(share, 'a')));
    relay.state.bytes = 0;
    expect(await client.get('peer://alice/a/big.bin', { dir })).toMatchObject({ skipped: 1, movedBytes: 0 });
    expect(relay.state.bytes).toBeLessThan(8 * KiB);
  });

  it('takes a name, a checksum and a block size, and streams', async () => {
    const { client, dir } = await setUp({ '50% off?#1.bin': big });
    const url = 'peer://alice/50% off?#1.bin';
    await client.get(url, { dir, out: 'new/name', checksum: `sha256=${sha256(big)}`, blockSize: 300 * KiB });
    expectFile(path.join(dir, 'new/name'), big);
    await expect(client.get(url, { dir, checksum: `sha256=${'0'.repeat(64)}` })).rejects.toMatchObject({
      code: 'CHECKSUM_MISMATCH',
    });
    expect(sha256(Buffer.concat(await (await client.stream('peer://alice/50%25%20off%3F%231.bin')).toArray()))).toBe(
      sha256(big),
    );
    await expect(client.stream('peer://alice/')).rejects.toThrow(/is a folder/);
  });

  it.each([
    ['peer://alice/nothing', 'NOT_FOUND', /peer:\/\/alice\/nothing: no such file/],
    ['peer://alice/a/../../etc/passwd', 'REFUSED', /not a path inside/],
    ['peer://carol/a', 'NOT_FOUND', /No friend is named carol/],
    ['peer:alice', 'INVALID_INPUT', /peer:\/\/NAME\/PATH/],
    ['peer+ticket://abc:hush@127.0.0.1:1/', 'INVALID_INPUT', /^This ticket is incomplete/],
  ])('explains %s', async (url, code, message) => {
    const { client, dir } = await setUp({});
    await expect(client.get(url, { dir })).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
    expect(fs.readdirSync(dir)).toEqual([]);
  });

  it.each([
    ['two blocks changed', (bytes: Buffer) => Buffer.from(bytes).fill(0, MiB - 1, MiB + 1), 2 * MiB],
    ['a shorter copy', (bytes: Buffer) => bytes.subarray(0, 10 * MiB + 5), 2 * MiB + 7],
    ['a longer copy', (bytes: Buffer) => Buffer.concat([bytes, bytes]), 0],
    ['only another time', (bytes: Buffer) => bytes, 0],
  ])('updates an older copy with %s by moving only what differs', async (_, older, movedBytes) => {
    const { client, relay, dir } = await setUp({ big });
    fs.utimesSync(path.join(writeTree(dir, { big: older(big) }), 'big'), 1000, 1000);
    await expect(client.get('peer://alice/big', { dir })).rejects.toMatchObject({ code: 'FILE_EXISTS' });
    expectFile(path.join(dir, 'big'), older(big));
    relay.state.bytes = 0;
    expect(await client.get('peer://alice/big', { dir, overwrite: true })).toMatchObject({ done: 1, movedBytes });
    expectFile(path.join(dir, 'big'), big);
    expect(relay.state.bytes).toBeLessThan(movedBytes + 100 * KiB);
    expect(await client.get('peer://alice/big', { dir, overwrite: true })).toMatchObject({ skipped: 1 });
  });

  it('replaces a link with the file, not what it leads to, and dates a small file that is the same', async () => {
    const { client, share, dir } = await setUp({ link: 'new', tiny: 'x', empty: '' });
    const elsewhere = writeTree(tempDir(), { victim: 'old' });
    fs.symlinkSync(path.join(elsewhere, 'victim'), path.join(writeTree(dir, { tiny: 'x', empty: '' }), 'link'));
    for (const name of ['tiny', 'empty']) fs.utimesSync(path.join(dir, name), 1000, 1000);
    expect((await client.get('peer://alice/', { dir, overwrite: true })).failures).toEqual([]);
    expect(snapshot(dir)).toEqual(snapshot(share));
    expectFile(path.join(elsewhere, 'victim'), Buffer.from('old'));
  });

  it('notices a source that changes under way, even with its size and time kept', async () => {
    const { client, share, dir } = await setUp({ big }, { client: { limitRate: 30 * MiB } });
    const [file, newer] = [path.join(share, 'big'), randomBytes(big.length, 2)];
    fs.utimesSync(file, 1000, 1000);
    let transfers = 0;
    const change = () => (fs.writeFileSync(file, newer, { flag: 'r+' }), fs.utimesSync(file, 1000, 1000));
    await client.get('peer://alice/big', {
      dir,
      onTransfer: (transfer) => transfers++ === 0 && transfer.once('blockDone', change),
    });
    expectFile(path.join(dir, 'big'), newer);
    expect(filesIn(dir)).toEqual(['big']);
  });

  it('gives up on a source that never stays still', async () => {
    const { client, share, dir } = await setUp({ log: 'x' });
    let length = 1;
    const onTransfer = () => fs.writeFileSync(path.join(share, 'log'), String(++length).repeat(length));
    await expect(client.get('peer://alice/log', { dir, onTransfer })).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  });
});

describe('mirrors', () => {
  const slow = { client: { limitRate: 24 * MiB } };

  it('let a peer finish what a web server began', async () => {
    const { client, relay, dir } = await setUp({ big });
    const origin = await startOrigin(({ send, refuse, offset, asked }) => {
      const isSample = asked![1] - offset < 64 * KiB;
      return isSample ? send(big) : offset === 0 ? send(big, { range: [0, MiB - 1] }) : refuse(404);
    });
    await client.get(`${origin.base}/big`, { dir, mirrors: ['peer://alice/big'] });
    expectFile(path.join(dir, 'big'), big);
    expect(Math.min(origin.stats.sent, relay.state.bytes)).toBeGreaterThanOrEqual(MiB);
  });

  it.each(['before', 'during'])('finish the file when the peer stops %s the transfer', async (when) => {
    const { client, listening, dir } = await setUp({ big }, slow);
    const origin = await startOrigin(({ send }) => send(big));
    if (when === 'before') await listening.close();
    await client.get('peer://alice/big', {
      dir,
      mirrors: [`${origin.base}/big`],
      onTransfer: (transfer) => transfer.once('blockDone', () => void listening.close()),
    });
    expectFile(path.join(dir, 'big'), big);
  });
});

describe('pulling a folder', () => {
  it('keeps empty folders, modes, times, links and unusual names', async () => {
    const { client, share, dir } = await setUp({});
    const count = writeOddTree(path.join(share, 'tree'));
    const reports: TreeProgress[] = [];
    const result = await client.get('peer://alice/tree/', { dir, onProgress: (progress) => reports.push(progress) });
    expect(result).toMatchObject({ kind: 'folder', path: path.join(dir, 'tree'), done: count, failures: [] });
    expect(snapshot(dir)).toEqual(snapshot(share));
    expect(reports.at(-1)).toEqual({
      files: count,
      filesSettled: count,
      size: result.size,
      bytes: result.size,
      isListed: true,
    });
    expect(await client.get('peer://alice/tree', { dir })).toMatchObject({ done: 0, skipped: count, failures: [] });
    expect(snapshot(dir)).toEqual(snapshot(share));
  });

  it('puts the whole share into the folder itself, or under the name that is given', async () => {
    const { client, dir } = await setUp({ 'a/b': 'b' });
    await client.get('peer://alice', { dir });
    await client.get('peer://alice/a', { dir, out: 'x/y' });
    expect(filesIn(dir)).toEqual(['a/b', 'x/y/b']);
  });

  it('reports what cannot be had or placed, and gets the rest', async () => {
    const { client, share, dir } = await setUp({ clash: 'theirs', gone: 'x', good: 'good', 'sub/a': 'a', z: 'z' });
    writeTree(dir, { clash: 'mine', sub: 'a file' });
    const onTransfer = (_: unknown, name: string) => name === 'gone' && fs.rmSync(path.join(share, 'gone'));
    const { done, failures } = await client.get('peer://alice/', { dir, onTransfer });
    const codes = Object.fromEntries(failures.map(({ path, error }) => [path, error.code]));
    expect(codes).toEqual({ clash: 'FILE_EXISTS', gone: 'NOT_FOUND', sub: 'FILE_EXISTS', 'sub/a': 'FILE_EXISTS' });
    expect([done, fs.readFileSync(path.join(dir, 'clash'), 'utf8')]).toEqual([2, 'mine']);
  });

  it('gets thousands of files over few connections, though they are cut', async () => {
    const files = Object.fromEntries(Array.from({ length: 2000 }, (_, n) => [`d${n % 40}/f${n}`, randomBytes(n, n)]));
    const { client, share, relay, dir } = await setUp(files, { client: { retries: 8, connections: 4 } });
    let settled = 0;
    const result = await client.get('peer://alice/', { dir, onFile: () => ++settled % 700 === 1 && relay.cut() });
    expect(result).toMatchObject({ done: 2000, failures: [] });
    expect(snapshot(dir)).toEqual(snapshot(share));
    expect(relay.state.connections).toBeLessThan(200);
  });

  it('ends with one error when the peer is lost, and can be cancelled', async () => {
    const files = Object.fromEntries(Array.from({ length: 30 }, (_, n) => [`f${n}`, randomBytes(2 * MiB, n)]));
    const { client, listening, dir } = await setUp(files, { client: { limitRate: 30 * MiB } });
    const stop = new AbortController();
    await expect(
      client.get('peer://alice/', { dir, signal: stop.signal, onFile: () => stop.abort() }),
    ).rejects.toMatchObject({ code: 'CANCELLED' });
    await expect(client.get('peer://alice/', { dir, onFile: () => void listening.close() })).rejects.toMatchObject({
      code: 'NETWORK',
    });
  });

  it('is listed one level deep, or whole', async () => {
    const { client } = await setUp({ 'a/b/c': 'abc', 'a/d': '' });
    const paths = async (recursive: boolean) => {
      const found = [];
      for await (const { kind, path } of client.list('peer://alice/a', { recursive })) found.push(`${kind} ${path}`);
      return found;
    };
    expect(await paths(false)).toEqual(['folder ', 'folder b', 'file d']);
    expect(await paths(true)).toEqual(['folder ', 'folder b', 'file b/c', 'file d']);
  });
});

describe('a ticket', () => {
  it('lets a stranger read the share and do nothing else, until its listener stops', async () => {
    const share = writeTree(tempDir(), { 'a/big': big });
    const { server, listening, port } = await makeNodes({ share, inbox: tempDir() });
    const ticket = listening.createTicket();
    const trace: unknown[] = [];
    const stranger = await (await makePerson('carol')).node({ onTrace: (entry) => trace.push(entry) });
    const dir = tempDir();
    await stranger.get(ticket, { dir });
    await stranger.get(`${ticket}a/big`, { dir });
    expect(filesIn(dir)).toEqual(['a/big', 'big']);
    expectFile(path.join(dir, 'big'), big);
    expect(JSON.stringify(trace)).not.toContain(new URL(ticket).password);

    const { bearerIdentity, parseTicket } = await import('../../src/peer/identity/ticket.js');
    const bearer = { identity: await bearerIdentity(parseTicket(ticket.split('/')[2])) } as never;
    expect(JSON.parse((await askAs(bearer, port, '/hello')).text).capabilities).toEqual(['files']);
    expect((await askAs(bearer, port, '/pushes', { method: 'POST', body: '{"names":["a"]}' })).status).toBe(403);
    expect(
      (await askAs(bearer, port, '/channel', { headers: { connection: 'upgrade', upgrade: 'blockhaul-channel' } }))
        .status,
    ).toBe(403);

    await listening.close();
    await server.listen({ host: '127.0.0.1', port, share });
    await expect(stranger.get(ticket, { dir })).rejects.toThrow(/does not accept this ticket/);
  });

  it('leads to the file, if that is all the share', async () => {
    const folder = writeTree(tempDir(), { 'my file': 'shared', other: 'not shared' });
    const { client, listening } = await makeNodes({ share: path.join(folder, 'my file') });
    const dir = tempDir();
    await client.get(listening.createTicket(), { dir });
    expect(filesIn(dir)).toEqual(['my file']);
    await expect(client.get('peer://alice/other', { dir })).rejects.toMatchObject({ code: 'NOT_FOUND' });
  });
});
