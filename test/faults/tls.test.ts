import { expect, test } from 'vitest';
import { download } from '../../src/index.js';
import { selfSigned } from '../support/certificate.js';
import { expectFile, filesIn, MiB, randomBytes, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';

const BODY = randomBytes(3 * MiB);

test.each(['127.0.0.1', 'localhost', '::1'])('a private authority is trusted for %s', async (host) => {
  const tls = await selfSigned();
  const { url } = await startOrigin(({ send }) => send(BODY), { host, tls });
  expectFile((await download(url, { dir: tempDir(), ca: tls.cert, proxy: false })).path, BODY);
});

test('an unknown certificate is refused before any request', async () => {
  const { url, stats } = await startOrigin(({ send }) => send(BODY), { tls: await selfSigned() });
  const dir = tempDir();
  await expect(download(url, { dir, proxy: false })).rejects.toMatchObject({
    code: 'UNTRUSTED',
    message: expect.stringContaining('--cacert'),
  });
  expect([stats.requests, stats.connections, filesIn(dir)]).toEqual([0, 1, []]);
});
