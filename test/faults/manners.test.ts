import { expect, test } from 'vitest';
import { KiB, MiB, randomBytes, tempDir } from '../support/files.js';
import { startSplittingOrigin, type Visit } from '../support/origin.js';
import { BODY, expectFailure, expectWhole, first, newEngine, SMALL } from './support.js';

const inSeconds = { 'retry-after': '1' };
// A clock that is years off, so that only the server's own Date can give the wait.
const asDate = { date: 'Sun, 06 Nov 1994 08:49:37 GMT', 'retry-after': 'Sunday, 06-Nov-94 08:49:38 GMT' };

test.each([
  [429, inSeconds, 1],
  [503, asDate, 1],
  [429, asDate, 2],
  [503, inSeconds, 2],
])('%i with %o on request %i is waited out', async (status, headers, turn) => {
  const times: number[] = [];
  const { url } = await startSplittingOrigin(({ send, refuse }) =>
    times.push(performance.now()) === turn ? refuse(status, headers) : send(BODY),
  );
  await expectWhole(url, BODY, { connections: 1 });
  expect(times[turn]! - times[turn - 1]!).toBeGreaterThan(990);
});

test('the pause holds for other files of the host, and not for other hosts', async () => {
  const seen: [string, number][] = [];
  const isFirst = first();
  const serve = ({ request, send, refuse }: Visit) => {
    seen.push([request.url!, performance.now()]);
    return isFirst() ? refuse(429, { 'retry-after': '2' }) : send(SMALL);
  };
  const [busy, free] = [await startSplittingOrigin(serve), await startSplittingOrigin(serve)];
  const [engine, dir] = [newEngine(), tempDir()];
  const refused = engine.download(`${busy.base}/a`, { dir });
  await new Promise((resolve) => refused.once('retry', resolve));
  await Promise.all(
    [refused, engine.download(`${busy.base}/b`, { dir }), engine.download(`${free.base}/c`, { dir })].map(
      ({ done }) => done,
    ),
  );
  expect(seen[1]![0]).toBe('/c');
  expect(seen[2]![1] - seen[0]![1]).toBeGreaterThan(1990);
});

test('a pause of more than an hour is refused', async () => {
  const { url, stats } = await startSplittingOrigin(({ refuse }) => refuse(503, { 'retry-after': '86400' }));
  expect((await expectFailure(url, 'LIMIT_EXCEEDED')).message).toContain('24 h');
  expect(stats.requests).toBe(1);
});

test.each(['0', 'soon', '-5'])('a server that always says Retry-After: %s is not hammered', async (value) => {
  const { url, stats } = await startSplittingOrigin(({ send, refuse }) =>
    stats.requests === 1 ? send(BODY) : refuse(503, { 'retry-after': value }),
  );
  await expectFailure(url, 'SERVER_ERROR', { retries: 2 });
  expect(stats.requests).toBeLessThan(16);
});

test.each<[string, (visit: Visit) => unknown]>([
  ['429', ({ refuse }) => refuse(429)],
  ['503', ({ refuse }) => refuse(503)],
  ['403', ({ refuse }) => refuse(403)],
  ['a reset', ({ response }) => response.destroy()],
])('a server that turns a third connection away with %s is left at two', async (_, turnAway) => {
  let refusals = 0;
  let serving = 0;
  const { url } = await startSplittingOrigin(async (visit) => {
    if (serving === 2) return (refusals++, turnAway(visit));
    serving++;
    await visit.send(BODY, { bytesPerSecond: 3 * MiB });
    return serving--;
  });
  await expectWhole(url, BODY, { connections: 8 });
  expect(refusals).toBeGreaterThan(0);
  expect(refusals).toBeLessThan(20);
});

test('one stray 503 costs no connection', async () => {
  const levels: unknown[] = [];
  const isFirst = first();
  const { url } = await startSplittingOrigin(({ offset, send, refuse }) =>
    isFirst(offset > 0) ? refuse(503) : send(BODY, { bytesPerSecond: 4 * MiB }),
  );
  await expectWhole(url, BODY, {
    onTrace: ({ what, connections }) => what === 'set connections' && levels.push(connections),
  });
  expect(levels).toEqual([]);
});

test('connections rise to the maximum while each brings speed', async () => {
  const body = randomBytes(10 * MiB);
  const { url, stats } = await startSplittingOrigin(({ send }) => send(body, { bytesPerSecond: 768 * KiB }));
  await expectWhole(url, body, { connections: 8 });
  expect(stats.peak).toBeGreaterThanOrEqual(8);
});

test('the rate limit is shared by all threads', async () => {
  const body = randomBytes(16 * MiB);
  const { url } = await startSplittingOrigin(({ send }) => send(body));
  const began = performance.now();
  await expectWhole(url, body, { threads: 2, limitRate: 12 * MiB });
  expect(performance.now() - began).toBeGreaterThan((0.95 * 16_000) / 12);
});

test('the only connection is replaced when it goes silent, long before the time-out', async () => {
  const isFirst = first();
  const { url } = await startSplittingOrigin(({ offset, send }) =>
    send(BODY, isFirst(offset > 0) ? { stallAt: 1000 } : {}),
  );
  await expectWhole(url, BODY, { connections: 1, timeoutMs: 600_000 });
});
