import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { Crc32c } from '../../src/store/crc32c.js';
import { filesIn, MiB, tempDir } from '../support/files.js';
import { startOrigin, startSplittingOrigin } from '../support/origin.js';
import { BODY, expectFailure, expectWhole, interrupted, MODES, newEngine, OTHER, SMALL } from './support.js';

const base64 = (algorithm: string, body: Buffer) => createHash(algorithm).update(body).digest('base64');
const now = () => new Date().toUTCString();

describe.each([
  ['a weak ETag', () => ({ etag: 'W/"one"', 'last-modified': null })],
  [
    'a date of just now',
    (
      (date = now()) =>
      () => ({ etag: null, date, 'last-modified': date })
    )(),
  ],
])('%s', (_, headers) => {
  test('does not join the ranges of two versions', async () => {
    const { url } = await startSplittingOrigin(({ send, stats }) =>
      send(stats.requests === 1 ? BODY : OTHER, { headers: headers() }),
    );
    await expectWhole(url, OTHER);
  });

  test('is not resumed from', async () => {
    const { url } = await startOrigin(({ send }) => send(BODY, { headers: headers() }));
    expect((await expectWhole(url, BODY, { dir: await interrupted(url) })).resumedBytes).toBe(0);
  });
});

test('a second run accepts a file whose date is that of each response', async () => {
  let time = Date.now();
  const { url } = await startOrigin(({ send }) => {
    const date = new Date((time += 5000)).toUTCString();
    return send(SMALL, { headers: { date, 'last-modified': date } });
  });
  const { dir } = await expectWhole(url, SMALL);
  expect((await expectWhole(url, SMALL, { dir })).skipped).toBe(true);
});

test('CRC-32C has its check value, in any pieces', () => {
  expect(new Crc32c().update(Buffer.from('123456789')).digest()).toBe('e3069283');
  expect(new Crc32c().update(Buffer.from('1')).copy().update(Buffer.from('23456789')).digest()).toBe('e3069283');
});

const STATED: Record<string, (body: Buffer) => Record<string, string>> = {
  'Repr-Digest sha256': (body) => ({ 'repr-digest': `unknown=:AAAA:, sha-256=:${base64('sha256', body)}:` }),
  'Digest sha512': (body) => ({ digest: `SHA-512=${base64('sha512', body)}` }),
  'x-goog-hash md5': (body) => ({ 'x-goog-hash': `crc32c=AAAAAA==,md5=${base64('md5', body)}` }),
  'x-goog-hash crc32c': (body) => ({
    'x-goog-hash': `crc32c=${Buffer.from(new Crc32c().update(body).digest(), 'hex').toString('base64')}`,
  }),
  'Content-Digest sha256': (body) => ({ 'content-digest': `sha-256=:${base64('sha256', body)}:` }),
  'Content-MD5 md5': (body) => ({ 'content-md5': base64('md5', body) }),
};

describe.each(MODES)('to a %s', (mode) => {
  test.each(Object.keys(STATED))('%s is verified', async (name) => {
    for (const body of [SMALL, BODY]) {
      const headers = STATED[name]!(body);
      const [good, bad] = await Promise.all(
        [body, OTHER.subarray(0, body.length)].map((sent) => startOrigin(({ send }) => send(sent, { headers }))),
      );
      expect((await expectWhole(good.url, body, { mode, window: undefined })).verifiedBy).toBe(name);
      await expectFailure(bad.url, 'CHECKSUM_MISMATCH', { mode, window: undefined });
    }
  });

  test('a digest of a range, or of another encoding, fails no file', async () => {
    const ranged = await startSplittingOrigin(({ send }) =>
      send(BODY, { headers: STATED['Content-MD5 md5']!(BODY.subarray(0, MiB)) }),
    );
    const zipped = gzipSync(SMALL);
    const packed = await startOrigin(({ send }) =>
      send(zipped, { headers: { ...STATED['Digest sha512']!(SMALL), 'content-encoding': 'gzip' } }),
    );
    const unpacked = await startOrigin(({ send }) =>
      send(SMALL, { headers: { ...STATED['x-goog-hash md5']!(zipped), 'x-goog-stored-content-encoding': 'gzip' } }),
    );
    await expectWhole(ranged.url, BODY, { mode });
    expect((await expectWhole(packed.url, zipped, { mode })).warnings).toEqual([
      expect.stringContaining('compressed with gzip'),
    ]);
    await expectWhole(unpacked.url, SMALL, { mode });
  });
});

describe('a page', () => {
  const SIGN_IN = '<!DOCTYPE html><title>Sign in</title><form><input type="password"></form>';
  const site = (page: string) =>
    startOrigin(({ request, send, refuse }) =>
      request.url!.endsWith('?away')
        ? refuse(302, { location: '/login?back=1' })
        : send(Buffer.from(page), { headers: { 'content-type': 'text/html' } }),
    );

  test.each([
    ['/api/42?away', '<!DOCTYPE html><title>Welcome</title>', {}],
    ['/api/42', SIGN_IN, {}],
    ['/api/42', '<html><body>Closed</body></html>', { out: 'model.safetensors' }],
    ['/file.zip', SIGN_IN + ' '.repeat(2 * MiB), {}],
    ['/file.zip', SIGN_IN, { mode: 'stream' as const }],
    ['/download', '<!DOCTYPE html><title>Just a moment...</title>', {}],
  ])('in place of %s is refused (%#)', async (target, page, options) => {
    expect(filesIn((await expectFailure((await site(page)).base + target, 'REFUSED', options)).dir)).toEqual([]);
  });

  test.each([
    ['/login', SIGN_IN, {}],
    ['/forum.html', SIGN_IN, {}],
    ['/wiki/Node.js', '<!DOCTYPE html><title>Node.js</title>', {}],
    ['/file.zip?away', SIGN_IN, { out: 'page.html' }],
    ['/file.zip', 'PK with a wrong label', {}],
  ])('that was asked for as %s is saved (%#)', async (target, page, options) => {
    await expectWhole((await site(page)).base + target, Buffer.from(page), options);
  });

  test('does not replace a file, in a list either', async () => {
    const [{ base }, dir] = [await site(SIGN_IN), tempDir()];
    fs.writeFileSync(`${dir}/a.zip`, 'mine');
    const codes = [];
    for await (const outcome of newEngine().downloadAll([`${base}/a.zip`, `${base}/b.zip`], { dir, overwrite: true })) {
      codes.push(outcome.status === 'failed' && outcome.error.code);
    }
    expect([codes, filesIn(dir), fs.readFileSync(`${dir}/a.zip`, 'utf8')]).toEqual([
      ['REFUSED', 'REFUSED'],
      ['a.zip'],
      'mine',
    ]);
  });
});

test('a Git LFS pointer is named as one, and the identity encoding is none', async () => {
  const pointer = Buffer.from('version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n');
  const { url } = await startOrigin(({ send }) => send(pointer, { headers: { 'content-encoding': 'identity' } }));
  expect((await expectWhole(url, pointer)).warnings).toEqual([expect.stringContaining('Git LFS')]);
});
