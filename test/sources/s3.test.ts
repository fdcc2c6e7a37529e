import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { get, type IncomingMessage } from 'node:http';
import type { LookupFunction } from 'node:net';
import path from 'node:path';
import aws4 from 'aws4';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { download, Engine, list } from '../../src/index.js';
import { digestOf, type Algorithm } from '../../src/store/checksum.js';
import { expectFile, MiB, randomBytes } from '../support/files.js';
import { MODIFIED, serve, type S3Call } from '../support/mock-s3.js';
import { AWKWARD_NAMES, bodiesFor, expectTree, under } from '../support/trees.js';
import { startOrigin } from '../support/origin.js';
import { setUp } from './s3-support.js';

const BODY = randomBytes(5000);
const LARGE = randomBytes(3 * MiB);

function stubEnv(env: Record<string, string>) {
  const unset = { AWS_PROFILE: '', AWS_REGION: '', AWS_DEFAULT_REGION: '', AWS_SESSION_TOKEN: '' };
  for (const [name, value] of Object.entries({ ...unset, ...env })) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
}

describe('a prefix', () => {
  it('arrives as a folder, and a second run only lists', async () => {
    const files = { ...bodiesFor([...AWKWARD_NAMES, 'line\nbreak']), large: LARGE, empty: Buffer.alloc(0) };
    const s3 = await setUp({
      ...under('p/', files),
      'p/': Buffer.alloc(0),
      'p/hollow/': Buffer.alloc(0),
      'p-not': BODY,
    });
    expect(await s3.get('s3://bucket/p')).toMatchObject({ code: 0 });
    expectTree(s3.out, under('p/', files));
    expect(fs.readdirSync(path.join(s3.out, 'p/hollow'))).toEqual([]);
    s3.calls.length = 0;
    expect(await s3.get('s3://bucket/p/')).toMatchObject({ code: 0 });
    expect(new Set(s3.calls.map(({ key }) => key))).toEqual(new Set(['']));
  });

  it('fails alone each key that would leave the target or collide', async () => {
    const bad = ['../up', 'a', 'd/../f', 'd/./g'];
    const good = bodiesFor(['a-1', 'a.1', 'a.2', 'a.3', 'a/b', 'z']);
    const s3 = await setUp({ ...bodiesFor(bad), ...good });
    const { code, stdout } = await s3.get('s3://bucket', '--json');
    expect(code).toBe(1);
    expect(JSON.parse(stdout.trim().split('\n').at(-1)!)).toMatchObject({ failed: bad.length });
    expectTree(s3.cwd, under('out/', good));
  });

  it('is found without its slash where only it may be listed', async () => {
    const files = bodiesFor(['p/a']);
    const s3 = await setUp(
      files,
      ({ key, query, refuse }) => !(query.get('prefix') ?? key).startsWith('p/') && refuse(403, 'AccessDenied'),
    );
    expect((await s3.get('s3://bucket/p')).code).toBe(0);
    expectTree(s3.out, files);
    expect(await s3.get('s3://bucket/q')).toMatchObject({ code: 3, stderr: expect.stringContaining('denied') });
  });

  it('is kept in step by --delete, and a list of failures brings the rest', async () => {
    const files = bodiesFor(['p/a', 'p/tab\t#?', 'p/x%20y']);
    let isDenied = true;
    const s3 = await setUp(files, ({ key, refuse }) => isDenied && key.length > 3 && refuse(403, 'AccessDenied'));
    expect((await s3.get('s3://bucket/p', '--failures', 'failed')).code).toBe(1);
    isDenied = false;
    expect((await s3.get('-i', 'failed')).code).toBe(0);
    s3.put('out/p/gone', 'x');
    expect((await s3.get('s3://bucket/p', '--delete', '--dry-run')).stdout).toContain('gone');
    expect((await s3.get('s3://bucket/p', '--delete')).code).toBe(0);
    expectTree(s3.out, files);
  });

  it('begins to download before the listing has ended', async () => {
    const files = bodiesFor(['a', 'b', 'c', 'd', 'e']);
    let held: S3Call | undefined;
    let hasFetched = false;
    const s3 = await setUp(files, (call) => {
      hasFetched ||= call.key !== '';
      if (hasFetched) held?.response.destroy();
      else if (call.query.has('continuation-token')) return !!(held = call);
      return false;
    });
    expect((await s3.get('s3://bucket/')).code).toBe(0);
    expectTree(s3.out, files);
  });

  it.each(
    [
      [
        '<IsTruncated>true</IsTruncated><NextContinuationToken>same</NextContinuationToken></ListBucketResult>',
        'in circles',
      ],
      ['<IsTruncated>true</IsTruncated></ListBucketResult>', 'but not where'],
      ['<Contents><Key>a</Key>', 'cut short'],
      [' '.repeat(17 * MiB), '16.0 MiB'],
    ].map(([rest, cause]) => ({ rest, cause })),
  )('is refused for a bad listing: $cause', async ({ rest, cause }) => {
    const s3 = await setUp({}, ({ response }) => !!response.end(`<ListBucketResult>${rest}`));
    expect(await s3.get('s3://bucket/p/', '--retries', '0')).toMatchObject({
      code: 4,
      stderr: expect.stringContaining(cause),
    });
  });

  it('is refused at once if the store asks for a pause of over an hour', async () => {
    const s3 = await setUp({}, ({ refuse }) => refuse(503, 'SlowDown', '', { 'retry-after': '7200' }));
    expect((await s3.get('s3://bucket/p/')).stderr).toContain('an hour is the most');
    expect(s3.calls.length).toBe(1);
  });

  it('is shown by ls, one level or all', async () => {
    const s3 = await setUp(bodiesFor(['p/a.csv', 'p/b.txt', 'p/sub/c.csv']));
    const ls = async (...args: string[]) => (await s3.run(['ls', ...args], { ...s3.env, TZ: 'UTC' })).stdout;
    expect(await ls('s3://bucket/p/a.csv')).toBe('-?????????          100  2024-05-06 07:08  a.csv\n');
    expect((await ls('s3://bucket/p')).match(/\S+$/gm)).toEqual(['a.csv', 'b.txt', 'sub/']);
    expect((await ls('-R', '--include', '*.csv', 's3://bucket/p')).match(/\S+$/gm)).toEqual(['a.csv', 'sub/c.csv']);
    expect(await s3.run(['ls', 's3://bucket/q%20'])).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('?encoded'),
    });
  });
});

describe('an object', () => {
  it('is named as written, streamed, and used as a mirror', async () => {
    const s3 = await setUp({ 'a%20b#1': BODY, 'a b': LARGE });
    expect((await s3.run(['get', 's3://bucket/a%20b#1', '-o', '-'])).bytes).toEqual(BODY);
    const lost = await serve((_, response) => response.writeHead(404).end());
    expect((await s3.get(`${lost}/f`, '--mirror', 's3://bucket/a%20b?encoded')).code).toBe(0);
    expect(fs.readdirSync(s3.out).map((name) => fs.readFileSync(path.join(s3.out, name)).equals(LARGE))).toEqual([
      true,
    ]);
  });

  it("gives a range, which is not held against the whole object's digest", async () => {
    const s3 = await setUp({ f: LARGE });
    expect(await s3.get('s3://bucket/f', '--range', '10-2000009')).toMatchObject({ code: 0 });
    expectTree(s3.out, { f: LARGE.subarray(10, 2_000_010) });
  });

  it('needs no right to list', async () => {
    const objects = { f: BODY, empty: Buffer.alloc(0) };
    const s3 = await setUp(objects, ({ key, refuse }) => key === '' && refuse(403, 'AccessDenied'));
    expect((await s3.get('s3://bucket/f', 's3://bucket/empty')).code).toBe(0);
    expectTree(s3.out, objects);
  });

  it('is fetched in its new version when it is replaced under way', async () => {
    const objects = { f: LARGE };
    const newer = randomBytes(3 * MiB, 2);
    const s3 = await setUp(objects, ({ response }) => {
      if (s3.calls.length === 1 || objects.f === newer) return false;
      objects.f = newer;
      response.writeHead(200, { 'content-length': LARGE.length, etag: s3.calls.at(-1)!.request.headers['if-match'] });
      return !!response.write(LARGE.subarray(0, 2 * MiB), () => response.destroy()) || true;
    });
    expect((await s3.get('s3://bucket/f')).code).toBe(0);
    expectTree(s3.out, { f: newer });
  });

  const base64 = (algorithm: string, bytes: Buffer) => createHash(algorithm).update(bytes).digest('base64');
  const WRONG = `"${'0'.repeat(32)}"`;
  it.each([
    [5, { etag: WRONG }],
    [5, { 'x-amz-checksum-sha256': base64('sha256', LARGE), 'x-amz-checksum-type': 'FULL_OBJECT' }],
    [0, { 'x-amz-checksum-sha256': base64('sha256', BODY), etag: WRONG }],
    [0, { 'x-amz-checksum-sha256': `${base64('sha256', LARGE)}-2` }],
    [0, { 'x-amz-checksum-sha1': base64('sha1', LARGE), 'x-amz-checksum-type': 'COMPOSITE' }],
    [0, { etag: WRONG, 'x-amz-server-side-encryption': 'aws:kms' }],
    [0, { etag: WRONG, 'x-amz-server-side-encryption-customer-algorithm': 'AES256' }],
    [0, { etag: `"${'0'.repeat(32)}-2"` }],
  ])('ends with %i for the headers %j', async (code, headers) => {
    const s3 = await setUp({ f: BODY }, ({ key, request, response }) => {
      if (key && request.headers['x-amz-checksum-mode'] && !request.headers.range)
        for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
    });
    expect((await s3.get('s3://bucket/f')).code).toBe(code);
    expect(fs.existsSync(path.join(s3.out, 'f'))).toBe(code === 0);
  });

  describe.each([
    ['small', BODY],
    ['large', LARGE],
  ])('that is %s and was uploaded in parts', (_, body) => {
    const sumOf = (algorithm: Algorithm, bytes: Buffer) =>
      Buffer.from(digestOf(algorithm, bytes), 'hex').toString('base64');
    const stored = (algorithm: Algorithm, summed: Buffer, slowDowns = 0) =>
      setUp({ 'p/f': body }, ({ key, request: { headers }, response, refuse }) => {
        if (key && slowDowns-- > 0) return refuse(503, 'SlowDown');
        response.setHeader('etag', `"${'0'.repeat(32)}-2"`);
        if (!headers['x-amz-checksum-mode'] || headers.range) return false;
        response.setHeader('x-amz-checksum-type', 'FULL_OBJECT');
        return !response.setHeader(`x-amz-checksum-${algorithm}`, sumOf(algorithm, summed));
      });

    it.each(['sha256', 'sha1', 'crc32', 'crc32c'] as const)('is verified by its %s', async (algorithm) => {
      const right = await stored(algorithm, body);
      expect((await right.get('s3://bucket/p/')).code).toBe(0);
      expectTree(right.out, { 'p/f': body });
      if (body === BODY) expect(right.calls.map(({ key }) => key)).toEqual(['', 'p/f']);
      const wrong = await stored(algorithm, body.subarray(1));
      expect((await wrong.get('s3://bucket/p/f')).code).toBe(5);
      expect((await wrong.get('s3://bucket/p/f', '-o', '-')).code).toBe(5);
    });

    it('has the CRC-32 that S3 means', () => expect(sumOf('crc32', Buffer.from('123456789'))).toBe('y/Q5Jg=='));

    it('is verified even if its transfer begins with a range', async () => {
      expect((await (await stored('sha256', body, 2)).get('s3://bucket/p/f')).code).toBe(0);
      expect((await (await stored('sha256', body.subarray(1), 2)).get('s3://bucket/p/f')).code).toBe(5);
    });
  });

  it('has its bucket in the host, and signed so, if the profile says', async () => {
    const s3 = await setUp({ 'a b': BODY });
    const seen: IncomingMessage[] = [];
    const front = await serve((request, response) => {
      seen.push(request);
      const inner = get(`${s3.base}/bucket${request.url}`, { headers: request.headers }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode!, answer.headers)),
      );
      inner.on('error', () => response.destroy());
    });
    s3.put('.aws/config', '[default]\ns3 =\n  addressing_style = virtual\n');
    const { port } = new URL(front);
    stubEnv({
      ...s3.env,
      HOME: s3.cwd,
      AWS_CONFIG_FILE: `${s3.cwd}/.aws/config`,
      AWS_ENDPOINT_URL_S3: `http://store.test:${port}`,
    });
    const lookup: LookupFunction = (_, { all }, done) =>
      done(null, all ? [{ address: '127.0.0.1', family: 4 }] : '127.0.0.1', 4);
    expectFile((await download('s3://bucket/a b', { dir: s3.out, proxy: false, lookup })).path, BODY);
    const host = `bucket.store.test:${port}`;
    expect(seen.map(({ headers, url }) => headers.host + url!.split('?')[0]!)).toEqual([
      `${host}/a%20b`,
      `${host}/a%20b`,
    ]);
    for (const { url, headers } of seen) {
      const names = /SignedHeaders=([^,]+)/.exec(headers.authorization!)![1]!.split(';');
      const request = {
        service: 's3',
        path: url,
        host,
        headers: Object.fromEntries(names.map((name) => [name, headers[name]])),
      };
      const signed = aws4.sign({ ...request, region: 'us-east-1' }, { accessKeyId: 'id', secretAccessKey: 'hush' });
      expect(signed.headers!.Authorization).toBe(headers.authorization);
    }
  });

  it('fails alone when it is archived', async () => {
    const s3 = await setUp(
      { cold: BODY, warm: BODY },
      ({ key, refuse }) => key === 'cold' && refuse(403, 'InvalidObjectState'),
    );
    expect(await s3.get('s3://bucket')).toMatchObject({ code: 1, stderr: expect.stringContaining('restore-object') });
    expectTree(s3.out, { warm: BODY });
  });

  it('comes through the library', async () => {
    const s3 = await setUp({ 'p/f': LARGE });
    stubEnv({ ...s3.env, HOME: s3.cwd, AWS_ENDPOINT_URL_S3: s3.base });
    const entries = [];
    for await (const entry of list('s3://bucket/p', { proxy: false })) entries.push(entry);
    expect(entries).toMatchObject([
      { kind: 'folder', path: '' },
      { path: 'f', size: LARGE.length, modifiedMs: +MODIFIED },
    ]);
    expectFile((await download('s3://bucket/p/f', { dir: s3.out, proxy: false })).path, LARGE);
    const engine = new Engine({ proxy: false });
    onTestFinished(() => engine.close());
    expect(Buffer.concat(await engine.stream('s3://bucket/p/f').toArray()).equals(LARGE)).toBe(true);
    await expect(engine.download('s3://bucket/p', { dir: s3.out }).done).rejects.toThrow('is a folder');
  });
});

it.each([
  ['more than 16 connections while they gain', [], (most: number) => most > 16],
  ['no more than -x', ['-x', '16'], (most: number) => most <= 16],
])('a store that caps each connection gets %s', async (_, flags, isRight) => {
  const big = randomBytes(96 * 2 ** 20);
  const { base, stats } = await startOrigin(({ request, response, send }) => {
    const object = `<Key>big</Key><Size>${big.length}</Size><ETag>"one"</ETag>`;
    if (request.url!.includes('?')) response.end(`<ListBucketResult><Contents>${object}</Contents></ListBucketResult>`);
    else void send(big, { bytesPerSecond: 2 * 2 ** 20 });
  });
  const { run, env, out } = await setUp({});
  const { code, stderr } = await run(['get', '-q', '-d', 'out', 's3://bucket/big', ...flags], {
    ...env,
    AWS_ENDPOINT_URL: base,
  });
  expect([code, stderr]).toEqual([0, '']);
  expectFile(path.join(out, 'big'), big);
  // A span that is cut ends a moment later at the server.
  expect(isRight(flags.length > 0 ? stats.peak - 2 : stats.peak)).toBe(true);
});
