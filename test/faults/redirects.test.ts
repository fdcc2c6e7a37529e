import { describe, expect, test } from 'vitest';
import { startSplittingOrigin, type Visit } from '../support/origin.js';
import { BODY, expectFailure, expectWhole, first, interrupted, MODES, OTHER, SMALL } from './support.js';

const asBytes = (text: string) => Buffer.from(text).toString('latin1');

test('a chain of every kind is followed once, for all connections', async () => {
  const statuses = [301, 302, 303, 307, 308];
  let redirects = 0;
  const { base } = await startSplittingOrigin(({ request, send, refuse }) => {
    const step = Number(request.url!.slice(1));
    return step === 5 ? send(BODY) : (redirects++, refuse(statuses[step]!, { location: `${step + 1}` }));
  });
  await expectWhole(`${base}/0`, BODY);
  expect(redirects).toBe(5);
});

test.each([
  ['../c/d.bin', '/c/d.bin'],
  ['?v=2#part', '/a/b.bin?v=2'],
  [asBytes('/größe à.bin?q=é x'), '/gr%C3%B6%C3%9Fe%20%C3%A0.bin?q=%C3%A9%20x'],
  ['/caf\xe9.bin', '/caf%E9.bin'],
  [`/a%2Fb?sig=a%2fb+c==&x='"{}|^\`~&&y=%zz`, `/a%2Fb?sig=a%2fb+c==&x='"{}|^\`~&&y=%zz`],
])('the location %s is asked for as %s', async (location, target) => {
  const { base } = await startSplittingOrigin(({ request, send, refuse }) =>
    request.url === '/a/b.bin' ? refuse(302, { location }) : request.url === target ? send(SMALL) : refuse(404),
  );
  await expectWhole(`${base}/a/b.bin`, SMALL);
});

const EXPIRIES: Record<string, (visit: Visit) => unknown> = {
  400: ({ refuse }) => refuse(400),
  403: ({ refuse }) => refuse(403),
  410: ({ refuse }) => refuse(410),
  498: ({ refuse }) => refuse(498),
  'a reset': ({ response }) => response.destroy(),
  'a page': ({ response }) => response.writeHead(200, { 'content-type': 'text/html' }).end('<p>Expired</p>'),
  'a way back': ({ refuse }) => refuse(302, { location: '/file.bin' }),
};

/** Each signed target works for `uses` requests. */
function startSigner(uses: number, expire = EXPIRIES[403]!) {
  const left: number[] = [];
  return startSplittingOrigin((visit) => {
    const ticket = /ticket=(\d+)/.exec(visit.request.url!)?.[1];
    if (!ticket) return visit.refuse(302, { location: `/store?ticket=${left.push(uses) - 1}` });
    return left[Number(ticket)]!-- > 0 ? visit.send(BODY, { cutAt: 700_000 }) : expire(visit);
  });
}

describe.each(MODES)('to a %s', (mode) => {
  test.each(Object.keys(EXPIRIES))('a target that expires with %s is renewed', async (how) => {
    const { url } = await startSigner(how.match(/reset|page|498/) ? 6 : 2, EXPIRIES[how]);
    expect((await expectWhole(url, BODY, { mode })).warnings).toEqual([]);
  });

  test('targets that work only once, also at a mirror', async () => {
    const [{ url }, mirror] = [await startSigner(1), await startSigner(1)];
    expect((await expectWhole(url, BODY, { mode, mirrors: [mirror.url] })).warnings).toEqual([]);
  });
});

test('a first target that has expired already is renewed', async () => {
  const isFirst = first();
  const { url } = await startSplittingOrigin(({ request, send, refuse }) => {
    if (request.url === '/file.bin') return refuse(302, { location: isFirst() ? '/old' : '/new' });
    return request.url === '/old' ? refuse(403) : send(BODY);
  });
  await expectWhole(url, BODY);
});

test('a target that is refused for good ends the download, after few requests', async () => {
  const isFirst = first();
  const { url, stats } = await startSplittingOrigin(({ request, send, refuse }) =>
    request.url === '/file.bin' ? refuse(302, { location: '/store' }) : isFirst() ? send(BODY) : refuse(403),
  );
  await expectFailure(url, 'REFUSED');
  expect(stats.requests).toBeLessThan(40);
});

test('a redirect that begins in the middle is followed', async () => {
  const moved = await startSplittingOrigin(({ send }) => send(BODY));
  const { url } = await startSplittingOrigin(({ offset, send, refuse }) =>
    offset > 0 ? refuse(307, { location: moved.url }) : send(BODY),
  );
  await expectWhole(url, BODY);
});

test.each([
  ['file:///etc/hostname', 'not an HTTP URL'],
  ['http://[', 'not an HTTP URL'],
  ['', 'no Location'],
])('the location "%s" is refused', async (location, words) => {
  const { url } = await startSplittingOrigin(({ refuse }) => refuse(302, { location }));
  expect((await expectFailure(url, 'REFUSED')).message).toContain(words);
});

describe('a freshly signed URL', () => {
  test.each(['/file.bin?sig=new', '/new-signature/file.bin'])('resumes: %s', async (target) => {
    const { base } = await startSplittingOrigin(({ send }) => send(BODY));
    const dir = await interrupted(`${base}/file.bin?sig=old`);
    expect((await expectWhole(base + target, BODY, { dir })).resumedBytes).toBeGreaterThan(0);
  });

  test('resumes where every range runs to the end of the file', async () => {
    const { url } = await startSplittingOrigin(({ send, offset }) => send(BODY, { range: [offset, Infinity] }));
    const dir = await interrupted(`${url}?sig=old`);
    expect((await expectWhole(`${url}?sig=new`, BODY, { dir })).resumedBytes).toBeGreaterThan(0);
  });

  test('starts again for another file with the same name, size and validators', async () => {
    const { url } = await startSplittingOrigin(({ request, send }) => send(request.url!.endsWith('1') ? BODY : OTHER));
    const dir = await interrupted(`${url}?id=1`);
    expect((await expectWhole(`${url}?id=2`, OTHER, { dir })).resumedBytes).toBe(0);
  });
});
