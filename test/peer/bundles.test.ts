import fs from 'node:fs';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { decodePath, encodePath } from '../../src/common/paths.js';
import type { GetOptions, ListenOptions, NodeOptions } from '../../src/peer/index.js';
import { MOST_BUNDLED, wantedIn, wantedLine } from '../../src/peer/wire/bundle.js';
import { Refusal } from '../../src/peer/wire/refusal.js';
import { expectFile, filesIn, KiB, randomBytes, tempDir } from '../support/files.js';
import { askAs, makeNodes, snapshot, startMockPeer, writeTree } from '../support/peers.js';

const smallFiles = (count: number, sizeOf = (n: number) => n * 7) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`tree/d${n % 3}/f${n}`, randomBytes(sizeOf(n), n + 1)]));

type Answer = Awaited<ReturnType<typeof askAs>>;
interface Meddling {
  /** Runs between the listing and the first request for any file. */
  afterListing?: () => void;
  change?: (route: string, answer: Answer) => void;
}

/** A real server behind a go-between, which notes each request and may change its answer. */
async function setUp(files: Record<string, string | Buffer>, client: NodeOptions = {}) {
  const [share, dir] = [writeTree(tempDir(), files), tempDir()];
  const nodes = await makeNodes({ share }, { client });
  const asked = { bundles: 0, alone: [] as string[], sockets: new Set<unknown>() };
  const meddling: Meddling = {};
  const { port } = await startMockPeer(nodes.alice, async (request, response) => {
    const { url, method, headers } = request;
    const route = url!.split('/')[1];
    const body = String(Buffer.concat(await request.toArray()));
    if (route !== 'list' && asked.bundles + asked.alone.length === 0) meddling.afterListing?.();
    if (route === 'bundle') asked.bundles++;
    if (route !== 'list') asked.sockets.add(request.socket);
    if (route === 'files') asked.alone.push(url!.slice('/files/tree/'.length));
    const answer = await askAs(nodes.bob, nodes.port, url!, { method, headers, body }).catch(() => undefined);
    if (!answer) return void response.destroy();
    meddling.change?.(route, answer);
    const { connection: _, 'transfer-encoding': __, ...passed } = answer.headers;
    response.writeHead(answer.status!, { ...passed, 'content-length': answer.bytes.length }).end(answer.bytes);
  });
  await nodes.bob.befriend(nodes.alice, port);
  return {
    ...nodes,
    asked,
    meddling,
    dir,
    get: (options: GetOptions = {}) => nodes.client.get('peer://alice/tree', { dir, ...options }),
    there: (name = '') => path.join(share, 'tree', name),
    here: (name = '') => path.join(dir, 'tree', name),
  };
}

describe('small files of a peer', () => {
  it.each([0, 2])('come in few requests, with their dates and modes, on %i threads', async (threads) => {
    const files = { ...smallFiles(600), 'tree/a b\n%é': 'odd', 'tree/large': randomBytes(64 * KiB + 1) };
    const { get, asked, here, there } = await setUp(files, { threads });
    fs.chmodSync(there('d1/f1'), 0o751);
    fs.utimesSync(there('d2/f2'), 1000, 1000);
    const size = Object.values(files).reduce((sum, bytes) => sum + bytes.length, 0);
    expect(await get()).toMatchObject({ done: 602, movedBytes: size, failures: [] });
    expect(snapshot(here())).toEqual(snapshot(there()));
    expect(asked.alone).toEqual(['large']);
    expect(asked.bundles).toBeLessThan(60);
  });

  it('share a connection among several bundles', async () => {
    const { get, asked } = await setUp(smallFiles(500, () => MOST_BUNDLED.bytes / 64));
    expect(await get()).toMatchObject({ done: 500 });
    expect(asked.bundles).toBeGreaterThanOrEqual(8);
    // A file that is left over at the end of a turn may get one of its own.
    expect(asked.sockets.size).toBeLessThanOrEqual(3);
  });

  it('come in a bundle even if all are empty', async () => {
    const { get, asked, here, there } = await setUp({ 'tree/a': '', 'tree/b': '' });
    await get();
    expect([snapshot(here()), asked.alone]).toEqual([snapshot(there()), []]);
  });

  it('come one by one from a peer that has no bundles', async () => {
    const { get, asked, meddling, here, there } = await setUp(smallFiles(9));
    meddling.change = (_, { headers }) => (headers['blockhaul-capabilities'] = 'checksums, prefix');
    await get();
    expect(snapshot(here())).toEqual(snapshot(there()));
    expect([asked.bundles, asked.alone.length]).toEqual([0, 9]);
  });

  it('each have a transfer for a caller that listens', async () => {
    const { get } = await setUp(smallFiles(9));
    let transfers = 0;
    await get({ onTransfer: () => transfers++ });
    expect(transfers).toBe(9);
  });

  it('each have their events with --json', async () => {
    const { bob, dir } = await setUp(smallFiles(9));
    const { stdout } = await bob.run(['get', 'peer://alice/tree', '-d', dir, '--json']);
    expect(stdout.match(/"type":"started"/g)).toHaveLength(9);
  });

  it('go alone if they have changed or gone since the listing', async () => {
    const { get, asked, meddling, here, there } = await setUp(smallFiles(9));
    meddling.afterListing = () => (fs.writeFileSync(there('d1/f4'), 'x'.repeat(28)), fs.rmSync(there('d2/f5')));
    const { done, failures } = await get();
    expect([done, failures.map(({ error }) => error.code)]).toEqual([8, ['NOT_FOUND']]);
    expectFile(here('d1/f4'), Buffer.from('x'.repeat(28)));
    expect(filesIn(here())).toEqual(filesIn(there()));
    expect(new Set(asked.alone)).toEqual(new Set(['d1/f4', 'd2/f5']));
  });

  it('replace nothing that has taken their name meanwhile', async () => {
    const { get, meddling, here, there } = await setUp(smallFiles(9));
    meddling.afterListing = () => writeTree(here(), { 'd1/f4': 'mine' });
    expect(await get()).toMatchObject({ done: 8, failures: [{ error: { code: 'FILE_EXISTS' } }] });
    expectFile(here('d1/f4'), Buffer.from('mine'));
    expect(filesIn(here())).toEqual(filesIn(there()));
  });

  it('leave nothing behind when they are stopped', async () => {
    const { get, meddling, here } = await setUp(smallFiles(9));
    const stop = new AbortController();
    meddling.afterListing = () => stop.abort();
    await expect(get({ signal: stop.signal })).rejects.toMatchObject({ code: 'CANCELLED' });
    expect(filesIn(here())).toEqual([]);
  });
});

describe('a bundle that is wrong', () => {
  it.each<[string, (answer: Answer) => unknown]>([
    ['damaged', ({ bytes }) => (bytes[bytes.length >> 1] ^= 1)],
    ['said to lack a file that it has', ({ headers }) => (headers['blockhaul-left-out'] = '1')],
    ['short', (answer) => (answer.bytes = answer.bytes.subarray(1))],
    ['long', (answer) => (answer.bytes = Buffer.concat([Buffer.from('x'), answer.bytes]))],
    ['past the cap', (answer) => (answer.bytes = Buffer.alloc(8 * MOST_BUNDLED.bytes))],
    ['without a CRC', (answer) => delete answer.headers['blockhaul-crc32']],
    ['an error', (answer) => (answer.status = 500)],
    ['not found', (answer) => (answer.status = 404)],
  ])('gives way to single requests if it is %s', async (_, spoil) => {
    const { get, asked, meddling, here, there } = await setUp(smallFiles(9));
    meddling.change = (route, answer) => route === 'bundle' && spoil(answer);
    expect(await get()).toMatchObject({ done: 9, failures: [] });
    expect(snapshot(here())).toEqual(snapshot(there()));
    expect([asked.bundles > 0, asked.alone.length]).toEqual([true, 9]);
  });
});

describe('POST /bundle', () => {
  async function serve(files: Record<string, string | Buffer>, options: ListenOptions = {}) {
    const share = writeTree(tempDir(), files);
    const { bob, port } = await makeNodes({ share, ...options });
    const post = (body: string) => askAs(bob, port, '/bundle', { method: 'POST', body });
    const line = async (fileId: string, as = fileId) =>
      `${(await askAs(bob, port, `/files/${fileId}`, { method: 'HEAD' })).headers.etag} ${as}\n`;
    return { share, post, line, get: () => askAs(bob, port, '/bundle') };
  }

  it('leaves out what is missing, changed, no file, outside the share or past the cap', async () => {
    const large = randomBytes(MOST_BUNDLED.bytes / 2);
    const { share, post, line } = await serve({ a: 'one', 'd/b': 'two', large });
    const outside = writeTree(tempDir(), { secret: 'secret' });
    fs.linkSync(path.join(outside, 'secret'), path.join(share, 'twin'));
    fs.symlinkSync(outside, path.join(share, 'out'));
    const wanted = [
      ['a'],
      ['a', 'gone'],
      ['a', 'd/b'],
      ['a', 'd'],
      ['twin', 'out/secret'],
      ['large'],
      ['large'],
      ['d/b'],
    ];
    const { headers, bytes } = await post((await Promise.all(wanted.map(([id, as]) => line(id, as)))).join(''));
    expect([headers['blockhaul-left-out'], parseInt(String(headers['blockhaul-crc32']), 16)]).toEqual([
      '1, 2, 3, 4, 6',
      crc32(bytes),
    ]);
    expect(bytes.equals(Buffer.concat([Buffer.from('one'), large, Buffer.from('two')]))).toBe(true);
  });

  it('asks resolveFile about each file', async () => {
    let isOpen = true;
    const resolveFile = (_: unknown, id: string) => (isOpen || id === 'b' ? id : undefined);
    const { post, line } = await serve({ a: 'one', b: 'two' }, { resolveFile });
    const body = (await line('a')) + (await line('b'));
    expect((await post(body)).text).toBe('onetwo');
    isOpen = false;
    expect((await post(body)).text).toBe('two');
  });

  it('refuses a request that makes no sense, or asks for too much', async () => {
    const { post, line, get } = await serve({ a: '1' });
    const good = await line('a');
    const answers = [post(good.repeat(256)), post(good.repeat(257)), post(good.trim()), post('a\n'), get()];
    expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([200, 413, 400, 400, 405]);
    expect((await post(await line('a', '../a'))).text).not.toBe('1');
  });
});

describe('the text of a bundle', () => {
  it('carries any name', () => {
    const name = fc.uint8Array({ minLength: 1 }).map((bytes) => [...bytes].map((byte) => byte || 1));
    const fileId = name.map((bytes) =>
      decodePath(`x${bytes.map((byte) => (byte === 47 ? '/x' : `%${byte.toString(16).padStart(2, '0')}`)).join('')}`),
    );
    const wanted = fc.array(fc.record({ fileId, etag: fc.stringMatching(/^"[\da-f-]+"$/) }));
    fc.assert(
      fc.property(wanted, (files) => {
        expect(wantedIn(Buffer.from(files.map(wantedLine).join('')))).toEqual(files);
      }),
      { seed: 1 },
    );
  });

  it('is read or refused, whatever it holds', () => {
    const text = fc.string({ unit: fc.constantFrom('"', 'a', ' ', '\n', '%', '2', 'f', '/', '.') });
    let read = 0;
    fc.assert(
      fc.property(text, (body) => {
        let files;
        try {
          files = wantedIn(Buffer.from(`"e" ${body}\n`));
        } catch (error) {
          expect(error).toBeInstanceOf(Refusal);
          return;
        }
        read++;
        for (const { fileId } of files) expect(decodePath(encodePath(fileId))).toBe(fileId);
      }),
      { seed: 1, numRuns: 500 },
    );
    expect(read).toBeGreaterThan(100);
  });
});
