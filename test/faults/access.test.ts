import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { selfSigned } from '../support/certificate.js';
import { tempDir } from '../support/files.js';
import { startSplittingOrigin } from '../support/origin.js';
import { BODY, expectFailure, expectWhole, MODES, SMALL } from './support.js';

const basic = (text: string) => `Basic ${Buffer.from(text).toString('base64')}`;
const withUser = (url: string, user: string) => url.replace('//', `//${user}@`);

function fileWith(text: string) {
  const file = path.join(tempDir(), 'settings');
  fs.writeFileSync(file, text);
  return file;
}

/** Serves the file to anyone, and notes the values of one header. */
async function startWitness(name: string, options = {}) {
  const seen = new Set();
  const origin = await startSplittingOrigin(
    ({ request, send }) => (seen.add(request.headers[name]), send(BODY, { bytesPerSecond: 2e7 })),
    options,
  );
  return { ...origin, seen: () => [...seen] };
}

const redirectingTo = (location: string, options = {}) =>
  startSplittingOrigin(({ refuse }) => refuse(302, { location }), options);

describe('passwords', () => {
  test('in the URL are decoded, and follow a redirect within the origin', async () => {
    const { url } = await startSplittingOrigin(({ request, send, refuse }) => {
      if (request.headers.authorization !== basic('zoë:p@ss:/%')) return refuse(401);
      return request.url === '/in' ? send(BODY) : refuse(302, { location: `http://${request.headers.host}/in` });
    });
    await expectWhole(withUser(url, 'zo%C3%AB:p%40ss:%2F%25'), BODY);
  });

  test.each([
    ['', {}, basic('ann:one')],
    ['bob', {}, basic('bob:two')],
    ['eve:own', {}, basic('eve:own')],
    ['eve:own', { Authorization: 'Bearer t' }, 'Bearer t'],
  ])('with netrc, the user "%s" and the headers %o', async (user, headers, sent) => {
    const netrcFile = fileWith('machine 127.0.0.1 login ann password one\nmachine 127.0.0.1 login bob password two');
    const { url, seen } = await startWitness('authorization');
    await expectWhole(user ? withUser(url, user) : url, BODY, { netrcFile, headers });
    expect(seen()).toEqual([sent]);
  });

  test('a host that a redirect leads to gets its own netrc entry, and never the default', async () => {
    const store = await startWitness('authorization', { host: '::1' });
    const { url } = await redirectingTo(store.url);
    await expectWhole(url, BODY, { netrcFile: fileWith('default login any password one') });
    await expectWhole(url, BODY, { netrcFile: fileWith('machine ::1 login ann password two') });
    expect(store.seen()).toEqual([undefined, basic('ann:two')]);
  });

  test('a wrong one fails at once, and says where to give one', async () => {
    const { url, stats } = await startSplittingOrigin(({ refuse }) => refuse(401));
    expect((await expectFailure(withUser(url, 'ann:wrong'), 'REFUSED')).message).toContain('.netrc');
    expect(stats.requests).toBe(1);
  });
});

describe('another origin', () => {
  const headers = { 'X-Api-Key': 'secret', Cookie: 'secret=1', 'User-Agent': 'mine' };
  const sentTo = async (name: string, options: object, user = '') => {
    const [store, mirror] = [await startWitness(name), await startWitness(name)];
    const { url } = await redirectingTo(store.url);
    await expectWhole(user ? withUser(url, user) : url, BODY, { ...options, mirrors: [mirror.url] });
    return [...store.seen(), ...mirror.seen()];
  };

  test.each(['x-api-key', 'cookie'])('gets no %s of the user', async (name) => {
    expect(await sentTo(name, { headers })).toEqual([undefined, undefined]);
  });

  test('gets no password from the URL', async () => {
    expect(await sentTo('authorization', {}, 'ann:secret')).toEqual([undefined, undefined]);
  });

  test('gets a netrc password only where the user named it', async () => {
    const netrcFile = fileWith('machine 127.0.0.1 login ann password one');
    expect(await sentTo('authorization', { netrcFile })).toEqual([undefined, basic('ann:one')]);
  });

  test("gets a function's headers only where the user named it", async () => {
    expect(await sentTo('x-api-key', { headers: () => headers })).toEqual([undefined, 'secret']);
  });

  test('gets the User-Agent', async () => {
    expect(await sentTo('user-agent', { headers })).toEqual(['mine', 'mine']);
  });

  test('gets no netrc password on the way out of TLS', async () => {
    const tls = await selfSigned();
    const store = await startWitness('authorization', { host: '::1' });
    const { url } = await redirectingTo(store.url, { tls });
    await expectWhole(url, BODY, { ca: tls.cert, netrcFile: fileWith('machine ::1 login ann password one') });
    expect(store.seen()).toEqual([undefined]);
  });
});

describe('headers', () => {
  test('reach a mirror at the same origin', async () => {
    const { url, base, seen } = await startWitness('x-key');
    await expectWhole(url, BODY, { headers: { 'X-Key': '1' }, mirrors: [`${base}/copy.bin`] });
    expect(seen()).toEqual(['1']);
  });

  test.each(MODES)('from a function renew a token in the middle of a %s', async (mode) => {
    let valid = 0;
    let token = -1;
    const { url } = await startSplittingOrigin(({ request, send, refuse, stats }) => {
      if (stats.requests === 4) valid++;
      if (request.headers.authorization === `Bearer ${valid}`) return send(BODY, { cutAt: 500_000 });
      token = valid;
      return refuse(401);
    });
    await expectWhole(url, BODY, { mode, headers: async () => ({ Authorization: `Bearer ${token}` }) });
    expect(token).toBe(1);
  });

  test('from a function that throws end the download with its message', async () => {
    const { url } = await startWitness('x');
    const headers = () => Promise.reject(new Error('the vault is sealed'));
    expect((await expectFailure(url, 'INTERNAL', { headers })).message).toContain('the vault is sealed');
  });

  test.each([{ 'X-A': 'secret\r\nX-B: 1' }, { 'X secret': '1' }, { Range: 'secret' }])(
    '%o is refused',
    async (headers) => {
      const { url, stats } = await startWitness('x');
      expect((await expectFailure(url, 'INVALID_INPUT', { headers })).message).not.toContain('secret');
      expect(stats.requests).toBe(0);
    },
  );
});

describe('cookies', () => {
  test('from a file go only where they belong', async () => {
    const lines = [
      '#HttpOnly_127.0.0.1 FALSE / FALSE 0 wanted 1',
      '127.0.0.1 FALSE /other FALSE 0 elsewhere 1',
      '127.0.0.1 FALSE / TRUE 0 secure 1',
      '127.0.0.1 FALSE / FALSE 1000 expired 1',
      '.example.test TRUE / FALSE 0 foreign 1',
    ];
    const { url, seen } = await startWitness('cookie');
    await expectWhole(url, BODY, { cookieFile: fileWith(lines.join('\n').replaceAll(' ', '\t')) });
    expect(seen()).toEqual(['wanted=1']);
  });

  test("that a redirect sets join the user's, and stay with their host", async () => {
    const store = await startWitness('cookie', { host: '::1' });
    const { url } = await startSplittingOrigin(({ request, refuse }) => {
      if (request.url === '/file.bin') return refuse(302, { location: '/in', 'set-cookie': ['a=1', 'b=2; Path=/'] });
      return request.headers.cookie === 'own=0; a=1; b=2' ? refuse(302, { location: store.url }) : refuse(403);
    });
    await expectWhole(url, BODY, { headers: { Cookie: 'own=0' } });
    expect(store.seen()).toEqual([undefined]);
  });

  test('may be the reason for a redirect to the same URL', async () => {
    const { url } = await startSplittingOrigin(({ request, send, refuse }) =>
      request.headers.cookie ? send(SMALL) : refuse(302, { location: request.url, 'set-cookie': 'seen=1' }),
    );
    await expectWhole(url, SMALL);
  });
});
