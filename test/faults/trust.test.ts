import { createHash } from 'node:crypto';
import fs from 'node:fs';
import type { TLSSocket } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { DigestSession, parseChallenges } from '../../src/sources/web/digest-auth.js';
import { makeAuthority } from '../support/authority.js';
import { runCli } from '../support/cli.js';
import { filesIn, tempDir } from '../support/files.js';
import { startOrigin, startSplittingOrigin } from '../support/origin.js';
import { BODY, expectFailure, expectWhole, SMALL } from './support.js';

const { pathOf, pairOf } = makeAuthority();
const ca = pairOf('root').cert;
const serving = (name: string, more = {}) =>
  startOrigin(({ send }) => send(SMALL), { tls: { ...pairOf(name), ...more } });

test.each(['SSL_CERT_FILE', 'SSL_CERT_DIR'])('an authority in %s is trusted, and no other', async (variable) => {
  const store = tempDir();
  fs.writeFileSync(`${store}/root.pem`, ca);
  const [cwd, env] = [tempDir(), { [variable]: variable.endsWith('DIR') ? store : `${store}/root.pem` }];
  for (const name of ['expired', 'other', 'deep'])
    expect((await runCli([(await serving(name)).url], { cwd, env })).code).toBe(4);
  expect([(await runCli([(await serving('leaf')).url], { cwd, env })).code, filesIn(cwd)]).toEqual([0, ['file.bin']]);
});

test.each([
  ['expired', {}, /has expired.*--insecure/, { insecure: true }],
  ['other', {}, /another name \(other.test\)/, { insecure: true }],
  ['deep', {}, /intermediate.*--cacert/, { ca: [ca, pairOf('middle').cert] }],
  ['deep', {}, /intermediate/, { ca: pairOf('deep').cert }],
  ['leaf', { requestCert: true, ca }, /client certificate.*--cert/, pairOf('client')],
  ['leaf', { requestCert: true, ca, maxVersion: 'TLSv1.2' }, /client certificate.*--cert/, pairOf('client')],
  [
    'leaf',
    { minVersion: 'TLSv1', maxVersion: 'TLSv1', ciphers: 'DEFAULT:@SECLEVEL=0' },
    /old.*--insecure/,
    { insecure: true },
  ],
])('the fault of %s with %o is named, not retried, and its remedy works', async (name, more, words, remedy) => {
  const { url, stats } = await serving(name, more);
  const { message } = await expectFailure(url, 'UNTRUSTED', { ca });
  expect([message, message.includes('later'), stats.connections]).toEqual([expect.stringMatching(words), false, 1]);
  await expectWhole(url, SMALL, { ca, ...remedy });
});

test('--cert and --key are sent, and --insecure is warned of', async () => {
  const { url } = await serving('expired', { requestCert: true, ca });
  const run = await runCli([url, '--insecure', '--cert', pathOf('client.crt'), '--key', pathOf('client.key')], {
    cwd: tempDir(),
  });
  expect(run).toMatchObject({ code: 0, stderr: expect.stringContaining('Warning') });
});

test('later connections resume the TLS session', async () => {
  const resumed = new Set<boolean>();
  const { url } = await startSplittingOrigin(
    ({ request, send }) => (
      resumed.add((request.socket as TLSSocket).isSessionReused()),
      send(BODY, { bytesPerSecond: 4e6 })
    ),
    { tls: pairOf('leaf') },
  );
  await expectWhole(url, BODY, { ca });
  expect([...resumed]).toEqual([false, true]);
});

describe('Digest authentication', () => {
  test.each([
    ['MD5', '8ca523f5e9506fed4657c9700eebdbec'],
    ['SHA-256', '753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1'],
  ])('gives the answer of RFC 7616 for %s', (algorithm, response) => {
    const header = `Basic realm="x", Digest realm="http-auth@example.org", qop="auth, auth-int", algorithm=${algorithm}, nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"`;
    const credentials = { user: 'Mufasa', password: 'Circle of Life' };
    expect(
      DigestSession.for(parseChallenges(header))!.authorization(
        credentials,
        'GET',
        '/dir/index.html',
        'f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ',
      ),
    ).toContain(`response="${response}"`);
  });

  test('outlives nonces that go stale, and stops at a wrong password', async () => {
    const md5 = (...parts: unknown[]) => createHash('md5').update(parts.join(':')).digest('hex');
    const { url, stats } = await startOrigin(({ request, send, refuse }) => {
      const field = (name: string) =>
        new RegExp(`\\b${name}="?([^",]+)`).exec(request.headers.authorization ?? '')?.[1];
      const nonce = `n${stats.requests >> 2}`;
      const isRight =
        field('response') ===
        md5(md5('ann', 'files', 'p:w'), field('nonce'), field('nc'), field('cnonce'), 'auth', md5('GET', request.url));
      if (isRight && field('nonce') === nonce) return send(BODY, { cutAt: 500_000 });
      return refuse(401, {
        'www-authenticate': `Digest realm="files", qop="auth", nonce="${nonce}", stale=${isRight}`,
      });
    });
    await expectWhole(url, BODY, { auth: 'ann:p:w', connections: 2 });
    stats.requests = 0;
    expect((await expectFailure(url, 'REFUSED', { auth: 'ann:wrong' })).message).toContain('did not accept');
    expect(stats.requests).toBeLessThan(4);
  });
});

test('a 401 says that the credentials stayed behind at a redirect', async () => {
  const store = await startOrigin(({ refuse }) => refuse(401));
  const { url } = await startOrigin(({ refuse }) => refuse(302, { location: store.url }));
  expect((await expectFailure(url, 'REFUSED', { auth: 'ann:pw' })).message).toContain(`redirects to ${store.base}`);
});

test('a default .netrc that cannot be read is passed over', async () => {
  const { url } = await startOrigin(({ send }) => send(SMALL));
  expect((await runCli([url], { cwd: tempDir(), env: { NETRC: tempDir() } })).code).toBe(0);
});
