import { describe, expect, test } from 'vitest';
import { KiB, MiB, sha256 } from '../support/files.js';
import { NEWER, startSplittingOrigin, type Visit } from '../support/origin.js';
import { BODY, expectFailure, expectWhole, first, MODES, OTHER, SMALL } from './support.js';

const checksum = `sha256=${sha256(BODY)}`;
const serving = (body: Buffer, bytesPerSecond = 2 * MiB, headers = {}) =>
  startSplittingOrigin(({ send }) => send(body, { bytesPerSecond, headers }));
const droppedIn = (warnings: string[]) =>
  warnings.flatMap((text) => /^Dropped the mirror (\S+):/.exec(text)?.[1] ?? []);

/** One byte of every block is wrong, in a place where no sample looks. */
const ROTTEN = Buffer.from(BODY);
for (let at = 100 * KiB; at < ROTTEN.length; at += 256 * KiB) ROTTEN[at]! ^= 1;

const MISFITS: Record<string, (visit: Visit) => unknown> = {
  'has other bytes': ({ send }) => send(OTHER),
  'has another end': ({ send }) => send(Buffer.concat([BODY.subarray(0, -1), Buffer.from('!')])),
  'has another size': ({ send }) => send(BODY.subarray(0, -1)),
  'lacks the file': ({ refuse }) => refuse(404),
  'serves no ranges': ({ send }) => send(BODY, { range: false }),
  'shows a page': ({ response }) => response.writeHead(200, { 'content-type': 'text/html' }).end('<p>Parked</p>'),
  'resets connections': ({ response }) => response.destroy(),
};

describe.each(MODES)('to a %s', (mode) => {
  test('the faster source does more, whatever their ETags', async () => {
    const [slow, fast] = [await serving(BODY, 128 * KiB), await serving(BODY, 4 * MiB, NEWER)];
    await expectWhole(slow.url, BODY, { mode, mirrors: [fast.url] });
    expect(fast.stats.sent).toBeGreaterThan(slow.stats.sent);
  });

  test.each(Object.keys(MISFITS))('a mirror that %s is left out, with a warning', async (name) => {
    const [{ url }, mirror] = [await serving(BODY), await startSplittingOrigin(MISFITS[name]!)];
    const { warnings } = await expectWhole(url, BODY, { mode, mirrors: [mirror.url] });
    expect(warnings[0]).toContain(mirror.url);
  });

  test('a mirror with other bytes is kept out though there is a checksum', async () => {
    const [{ url }, mirror] = [await serving(BODY), await serving(OTHER)];
    await expectWhole(url, BODY, { mode, checksum, mirrors: [mirror.url] });
    expect(mirror.stats.sent).toBeLessThan(64 * KiB);
  });

  test('a mirror is not let in unchecked where the first source refuses samples', async () => {
    const { url } = await startSplittingOrigin(({ asked, send, refuse }) =>
      asked![1] - asked![0] < 10 * KiB ? refuse(500) : setTimeout(send, 50, BODY, { bytesPerSecond: 2 * MiB }),
    );
    await expectWhole(url, BODY, { mode, mirrors: [(await serving(OTHER, Infinity)).url] });
  });

  test('a mirror whose file changes is dropped', async () => {
    const mirror = await startSplittingOrigin(({ send, stats }) =>
      stats.requests > 4 ? send(OTHER, { headers: NEWER }) : send(BODY),
    );
    const { warnings } = await expectWhole((await serving(BODY, MiB)).url, BODY, { mode, mirrors: [mirror.url] });
    expect(droppedIn(warnings)).toEqual([mirror.url]);
  });

  test.each<[string, (visit: Visit) => unknown]>([
    ['lacks the file', ({ refuse }) => refuse(404)],
    ['asks for a long pause', ({ refuse }) => refuse(503, { 'retry-after': '600' })],
    [
      'dies after its first answer',
      (v) => (v.stats.requests === 1 ? v.send(BODY, { cutAt: 99_999 }) : v.response.destroy()),
    ],
    ['dies after its first head', (v) => (v.stats.requests === 1 ? v.send(BODY, { cutAt: 0 }) : v.response.destroy())],
    ['stops serving ranges', (v) => v.send(BODY, v.offset > 0 ? { range: false } : {})],
  ])('a mirror takes over where the first source %s', async (_, handle) => {
    await expectWhole((await startSplittingOrigin(handle)).url, BODY, {
      mode,
      mirrors: [(await serving(BODY, Infinity)).url],
    });
  });

  test('a mirror without ranges takes over when nothing else is left', async () => {
    const { url } = await startSplittingOrigin(({ send, refuse, offset, asked }) =>
      offset === 0 || asked![1] - offset < 10 * KiB ? send(BODY) : refuse(500),
    );
    const mirror = await startSplittingOrigin(({ send }) => send(BODY, { range: false }));
    await expectWhole(url, BODY, { mode, retries: 2, mirrors: [mirror.url] });
  });
});

test('the URL itself decides what the file is, though a mirror answered first', async () => {
  const isFirst = first();
  const { url } = await startSplittingOrigin(({ send, refuse }) => (isFirst() ? refuse(500) : send(BODY)));
  await expectWhole(url, BODY, { mirrors: [(await serving(OTHER, MiB)).url] });
});

test('with every source gone, the error names the last', async () => {
  const [gone, alsoGone] = [
    await startSplittingOrigin(({ refuse }) => refuse(404)),
    await startSplittingOrigin(({ refuse }) => refuse(410)),
  ];
  const { message, warnings } = await expectFailure(gone.url, 'NOT_FOUND', { mirrors: [alsoGone.url] });
  expect([droppedIn(warnings), message]).toEqual([[gone.url], expect.stringContaining(alsoGone.url)]);
});

describe('after a failed checksum', () => {
  test.each([
    [ROTTEN, BODY],
    [BODY, ROTTEN],
    [OTHER, BODY],
    [OTHER.subarray(9), BODY],
    [OTHER, BODY, BODY],
    [BODY, ROTTEN, BODY],
    [ROTTEN, OTHER, BODY],
  ])('the sources at fault are found (%#)', async (...bodies) => {
    const origins = await Promise.all(bodies.map((body) => serving(body)));
    const [url, ...mirrors] = origins.map((origin) => origin.url);
    const { warnings } = await expectWhole(url!, BODY, { checksum, mirrors });
    const bad = origins.filter((_, index) => bodies[index] !== BODY).map((origin) => origin.url);
    expect(droppedIn(warnings)).toEqual(expect.arrayContaining(bad));
  });

  test('only the blocks of the bad mirror are fetched again', async () => {
    const [good, bad] = [await serving(BODY), await serving(ROTTEN)];
    const { warnings } = await expectWhole(good.url, BODY, { checksum, mirrors: [bad.url] });
    const refetched = warnings.flatMap((text) => /Fetching (\d+) blocks? from (\S+)/.exec(text)?.slice(1) ?? []);
    expect(refetched).toEqual([expect.any(String), bad.url]);
    expect(Number(refetched[0]) * 256 * KiB).toBeLessThan(bad.stats.sent + 256 * KiB);
  });

  test('a small file comes from the next source', async () => {
    const [bad, good] = [await serving(OTHER.subarray(0, SMALL.length)), await serving(SMALL)];
    await expectWhole(bad.url, SMALL, { checksum: `sha256=${sha256(SMALL)}`, mirrors: [good.url] });
  });

  test.each<[string, (visit: Visit) => unknown]>([
    ['agrees', ({ send }) => send(OTHER)],
    ['is dead', ({ response }) => response.destroy()],
  ])('the checksum is the error where the mirror %s', async (_, handle) => {
    const mirrors = [(await startSplittingOrigin(handle)).url];
    await expectFailure((await serving(OTHER)).url, 'CHECKSUM_MISMATCH', { checksum, mirrors, retries: 2 });
  });
});
