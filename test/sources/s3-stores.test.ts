// What stores do besides the usual.
import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Crc64 } from '../../src/store/crc64.js';
import { check } from '../http/seeded.js';
import { filesIn, KiB, MiB, randomBytes } from '../support/files.js';
import { md5, MODIFIED, sendBytes, serve, type S3Call } from '../support/mock-s3.js';
import { runProgram } from '../support/program.js';
import { bodiesFor, expectTree, under } from '../support/trees.js';
import { setUp } from './s3-support.js';

const [SMALL, LARGE] = [randomBytes(40 * KiB), randomBytes(3 * MiB)];
const SIZES = [
  ['small', SMALL],
  ['large', LARGE],
] as const;
const chunked = ({ response }: S3Call, body: Buffer, etag: string, headers = {}) => (
  response.writeHead(200, { etag, ...headers }).write(body),
  !!response.end()
);

it('CRC-64/NVME is that of its definition, however the bytes are split', () => {
  const bitwise = (bytes: Uint8Array) => {
    let crc = 2n ** 64n - 1n;
    for (const byte of bytes) {
      crc ^= BigInt(byte);
      for (let bit = 0; bit < 8; bit++) crc = (crc >> 1n) ^ (crc & 1n ? 0x9a6c9329ac4bc9b5n : 0n);
    }
    return (crc ^ (2n ** 64n - 1n)).toString(16).padStart(16, '0');
  };
  expect([bitwise(Buffer.from('123456789')), new Crc64().update(SMALL).digest()]).toEqual([
    'ae8b14860a799888',
    bitwise(SMALL),
  ]);
  check(
    fc.property(fc.uint8Array({ maxLength: 100, size: 'max' }), fc.nat(100), (bytes, cut) => {
      expect(new Crc64().update(bytes.subarray(0, cut)).copy().update(bytes.subarray(cut)).digest()).toBe(
        bitwise(bytes),
      );
    }),
  );
});

describe.each(SIZES)('a %s object', (_, body) => {
  it('is verified by CRC-64/NVME, in place of an ETag that is no MD5', async () => {
    const s3 = await setUp({ good: body, bad: randomBytes(body.length, 2) }, ({ response }) => {
      response.setHeader('etag', `"${'ab'.repeat(16)}"`);
      response.setHeader(
        'x-amz-checksum-crc64nvme',
        Buffer.from(new Crc64().update(body).digest(), 'hex').toString('base64'),
      );
    });
    expect(await s3.get('s3://bucket/good')).toMatchObject({ code: 0, stderr: expect.stringContaining('crc64nvme') });
    expect([(await s3.get('s3://bucket/bad')).code, filesIn(s3.out)]).toEqual([5, ['good']]);
  });

  it.each([
    [0, 0],
    [4, -1],
    [4, 1],
  ])('without a length ends with %i if it has %i bytes more than listed', async (code, more) => {
    const sent = randomBytes(body.length + more);
    const s3 = await setUp({ 'd/f': body }, (call) => call.key !== '' && chunked(call, sent, '"tag"'));
    expect((await s3.get('s3://bucket/d/', '--retries', '1')).code).toBe(code);
    expect(filesIn(s3.out).includes('d/f')).toBe(code === 0);
  });

  it.each(['s3://bucket/d/f', 's3://bucket/d/'])(
    'that is stored as gzip, and unpacked on its way, is saved as stored (%s)',
    async (url) => {
      const packed = gzipSync(body);
      const s3 = await setUp({ 'd/f': packed }, (call) => {
        if (call.key === '') return false;
        if (!call.request.headers['accept-encoding']!.includes('gzip'))
          return chunked(call, body, `W/"${md5(packed)}"`);
        return !call.response.setHeader('content-encoding', 'gzip');
      });
      expect(await s3.get(url)).toMatchObject({ code: 0, stderr: expect.stringContaining('saved in that form') });
      expectTree(s3.out, { [url.endsWith('/') ? 'd/f' : 'f']: packed });
    },
  );

  it('is not saved packed where a proxy packs what it may', async () => {
    const s3 = await setUp({ f: body }, (call) =>
      call.request.headers['accept-encoding']!.includes('gzip')
        ? chunked(call, gzipSync(body), `W/"${md5(body)}"`, { 'content-encoding': 'gzip' })
        : chunked(call, body, `"${md5(body)}"`),
    );
    expect((await s3.get('s3://bucket/f')).code).toBe(0);
    expectTree(s3.out, { f: body });
  });

  it.each([
    ['127.0.0.1', true],
    ['localhost', false],
  ])('follows a 307 to %s, signed: %s', async (host, isSigned) => {
    const signs = new Set<boolean>();
    const node = await serve((request, response) => {
      signs.add('authorization' in request.headers);
      sendBytes(request, response.setHeader('etag', `"${md5(body)}"`), body);
    });
    const location = `${node.replace('127.0.0.1', host)}/there?a=b`;
    const s3 = await setUp({}, ({ refuse }) => refuse(307, 'TemporaryRedirect', '', { location }));
    expect([(await s3.get('s3://bucket/f')).code, [...signs]]).toEqual([0, [isSigned]]);
    expectTree(s3.out, { f: body });
  });
});

it('a resumed object is verified by its checksum, and a present one recognised by it', async () => {
  let [body, isCut] = [LARGE, true];
  const s3 = await setUp({ f: LARGE }, ({ request, response }) => {
    response.setHeader('etag', '"parts-2"').setHeader('last-modified', MODIFIED.toUTCString());
    if (!request.headers.range)
      response.setHeader(
        'x-amz-checksum-crc64nvme',
        Buffer.from(new Crc64().update(LARGE).digest(), 'hex').toString('base64'),
      );
    if (!isCut || request.headers.range === 'bytes=0-0') return !!sendBytes(request, response, body);
    if (request.headers.range) return !!response.writeHead(403).end();
    return (
      !!response
        .writeHead(200, { 'content-length': body.length })
        .write(body.subarray(0, 2 * MiB), () => response.destroy()) || true
    );
  });
  for (const [rest, code] of [
    [Buffer.alloc(MiB), 5],
    [LARGE.subarray(2 * MiB), 0],
  ] as const) {
    [body, isCut] = [Buffer.concat([LARGE.subarray(0, 2 * MiB), rest]), true];
    await s3.get('s3://bucket/f', '--retries', '0');
    expect(filesIn(s3.out)).toContain('f.blockhaul-map');
    isCut = false;
    expect(await s3.get('s3://bucket/f')).toMatchObject({ code, stderr: expect.not.stringContaining('Retry') });
  }
  fs.utimesSync(`${s3.out}/f`, 1, 1);
  expect((await s3.get('s3://bucket/f')).code).toBe(0);
});

it.each([
  [403, 'AccessDenied'],
  [400, 'ExpiredToken'],
])('-r does not save the marker of a folder whose listing gets %i', async (status, code) => {
  const s3 = await setUp({ d: Buffer.alloc(0), 'd/f': SMALL }, ({ key, refuse }) => key === '' && refuse(status, code));
  expect(await s3.get('-r', 's3://bucket/d')).toMatchObject({ code: 3, stderr: expect.stringContaining(code) });
});

it('a store that always unpacks gzip objects has them saved unpacked, and says so', async () => {
  const packed = gzipSync(SMALL);
  const s3 = await setUp({ 'd/f': packed }, (call) => call.key !== '' && chunked(call, SMALL, `W/"${md5(packed)}"`));
  expect(await s3.get('s3://bucket/d/')).toMatchObject({ code: 0, stderr: expect.stringContaining('saved unpacked') });
  expectTree(s3.out, { 'd/f': SMALL });
});

it.each([
  [409, 3],
  [500, 4],
])('a listed object that gets %i has the reason too', async (status, code) => {
  const s3 = await setUp(
    { 'd/f': SMALL },
    ({ key, refuse }) => key !== '' && refuse(status, 'Novel', '<Message>Why</Message>'),
  );
  expect(await s3.get('s3://bucket/d/', '--retries', '2')).toMatchObject({
    code,
    stderr: expect.stringContaining('Novel: "Why"'),
  });
});

it('one object needs no listing, and a second run skips it however it is reached', async () => {
  const s3 = await setUp({ 'd/f': LARGE });
  await s3.get('s3://bucket/d/');
  s3.calls.length = 0;
  expect((await s3.get('s3://bucket/d/f', '-o', 'd/f')).stderr).toContain('already');
  expect(s3.calls.map(({ key, request }) => [key, request.headers.range])).toEqual([['d/f', 'bytes=0-0']]);
});

it('an ETag that is no MD5 names the option that works, unless an empty object has shown it', async () => {
  const opaque = ({ key, response }: S3Call) => key && response.setHeader('etag', `"${'ab'.repeat(16)}"`);
  const s3 = await setUp({ f: SMALL, empty: Buffer.alloc(0) }, opaque);
  expect(await s3.get('s3://bucket/f')).toMatchObject({ code: 5, stderr: expect.stringContaining('--no-etag-check') });
  expect((await s3.get('s3://bucket/f', '--no-etag-check')).code).toBe(0);
  expect((await s3.get('s3://bucket/empty')).code).toBe(0);
});

it('odd keys arrive under safe names, and markers hide no folder', async () => {
  const odd = bodiesFor(['d//a', 'd/b//c', 'd/full/']);
  const s3 = await setUp({ ...odd, d: Buffer.from('\n'), 'd/': Buffer.from('\n'), 'd/b/': Buffer.from('placeholder') });
  expect((await s3.get('-r', 's3://bucket/d')).code).toBe(0);
  expectTree(s3.out, { 'd/%2F/a': odd['d//a']!, 'd/b/%2F/c': odd['d/b//c']!, 'd/full/%2F.object': odd['d/full/']! });
  const twins = await setUp(bodiesFor(['d/%2F/a', 'd//a']));
  expect((await twins.get('s3://bucket/d/')).code).toBe(1);
});

it.each([
  ['ignores', false],
  ['refuses', true],
])('a store that %s ListObjectsV2 is listed by markers', async (_, refuses) => {
  const files = bodiesFor(['a', 'b c', 'd', 'e', 'f']);
  const s3 = await setUp(files, ({ key, query, response, refuse }) => {
    if (key) return false;
    if (refuses && query.has('list-type')) return refuse(501, 'NotImplemented');
    const rest = Object.keys(files).filter((name) => name > (query.get('marker') ?? ''));
    const rows = rest
      .slice(0, 2)
      .map((name) => `<Contents><Key>${name}</Key><Size>${files[name]!.length}</Size></Contents>`);
    return !!response.end(
      `<ListBucketResult><IsTruncated>${rest.length > 2}</IsTruncated>${rows.join('')}</ListBucketResult>`,
    );
  });
  expect((await s3.get('s3://bucket')).code).toBe(0);
  expectTree(s3.out, files);
});

it('a wildcard names the --include that works', async () => {
  const files = bodiesFor(['a.csv']);
  const s3 = await setUp(under('d/', { ...files, ...bodiesFor(['b.txt', 'sub/c.csv']) }));
  const [, url, glob] = /use: -r '(.*)' --include '(.*)'/.exec((await s3.get('s3://bucket/d/*.csv')).stderr)!;
  await s3.get('-r', url!, '--include', glob!);
  expectTree(s3.out, under('d/', files));
});

describe('the options of the AWS CLI', () => {
  const start = async () => {
    const s3 = await setUp(
      { f: SMALL },
      ({ query, request, response }) =>
        query.get('versionId') === 'v+1' && !!sendBytes(request, response.setHeader('etag', `"${md5(LARGE)}"`), LARGE),
    );
    s3.put('.aws/credentials', '[work]\naws_access_key_id = of-work\naws_secret_access_key = x\n');
    const expectAllUsed = () => {
      expectTree(s3.out, { f: LARGE });
      for (const {
        request: { headers },
      } of s3.calls)
        expect([headers['x-amz-request-payer'], headers.authorization]).toEqual([
          'requester',
          expect.stringMatching(/=of-work\/\d+\/eu-west-9\//),
        ]);
    };
    return {
      ...s3,
      expectAllUsed,
      wrong: { ...s3.env, AWS_ENDPOINT_URL: 'http://127.0.0.1:1', AWS_REGION: 'us-east-2' },
    };
  };

  it('win over variables', async () => {
    const { run, base, wrong, expectAllUsed } = await start();
    const flags = [
      '--profile',
      'work',
      '--region',
      'eu-west-9',
      '--endpoint-url',
      base,
      '--request-payer',
      'requester',
      '--version-id',
      'v+1',
    ];
    expect((await run(['get', 's3://bucket/f', '-d', 'out', ...flags], wrong)).code).toBe(0);
    expect((await run(['get', 's3://bucket/f', '-o', '-', ...flags], wrong)).bytes.equals(LARGE)).toBe(true);
    expectAllUsed();
    for (const urls of [['s3://bucket/d/'], ['s3://bucket/f', 's3://bucket/g']])
      expect((await run(['get', ...urls, ...flags], wrong)).code).toBe(2);
  });

  it('are in the library too', async () => {
    const { cwd, base, wrong, expectAllUsed } = await start();
    const options = {
      dir: 'out',
      profile: 'work',
      region: 'eu-west-9',
      endpointUrl: base,
      requestPayer: true,
      versionId: 'v+1',
    };
    const env = JSON.stringify({ ...wrong, HOME: cwd });
    await runProgram(
      `Object.assign(process.env, ${env}); await download('s3://bucket/f', ${JSON.stringify(options)});`,
      cwd,
    );
    expectAllUsed();
  });
});

it('credentials are chosen in the order of the AWS CLI', async () => {
  const s3 = await setUp({ f: SMALL });
  const keys = (id: string) => `aws_access_key_id = ${id}\naws_secret_access_key = x\n`;
  const chosen = async (env = s3.anonymous) => {
    const { stderr } = await s3.run(['ls', 's3://bucket/'], env);
    return /Credential=(\w+)/.exec(s3.calls.pop()?.request.headers.authorization ?? '')?.[1] ?? stderr;
  };
  s3.put('.aws/config', `[default]\n${keys('config')}`);
  expect(await chosen()).toBe('config');
  s3.put('.aws/config', `[default]\n${keys('config')}credential_process = "cat" "my keys"\n`);
  expect(await chosen()).toMatch(/credential_process.*failed with ".*No such file/);
  s3.put('my keys', JSON.stringify({ Version: 1, AccessKeyId: 'process', SecretAccessKey: 'x' }));
  expect(await chosen()).toBe('process');
  s3.put('.aws/credentials', `[default]\n${keys('file')}`);
  expect([await chosen(), await chosen(s3.env)]).toEqual(['file', 'id']);
  fs.appendFileSync(`${s3.cwd}/.aws/config`, 'sso_session = work\n');
  expect(await chosen()).toContain('sso_session');
});

it.each([
  [400, 'InvalidRegionName', 'Not a region', {}, /InvalidRegionName: "Not a region"\)\. .*--region/],
  [400, 'Novel', 'Token TOKEN is odd', {}, /answered 400 \(Novel: "Token \*\*\* is odd"\)/],
  [403, 'AccessDenied', 'Not authorized to perform kms:Decrypt', {}, /KMS key/],
  [202, '', '', { 'x-amzn-waf-action': 'challenge' }, /only a browser/],
])('a refusal %i %s gives the reason', async (status, code, words, headers, message) => {
  const s3 = await setUp({}, ({ refuse }) => refuse(status, code, `<Message>${words}</Message>`, headers));
  const result = await s3.run(['get', 's3://bucket/f'], { ...s3.env, AWS_SESSION_TOKEN: 'TOKEN' });
  expect(result).toMatchObject({ code: 3, stderr: expect.stringMatching(message) });
});
