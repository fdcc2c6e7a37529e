import fs from 'node:fs';
import http2 from 'node:http2';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import nodeTls from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Engine, type TraceEntry } from '../../src/index.js';
import { BODY, expectFailure, expectWhole, first } from '../faults/support.js';
import { selfSigned } from '../support/certificate.js';
import { fetchFolder } from '../folders/support.js';
import { expectFile, KiB, MiB, randomBytes, tempDir } from '../support/files.js';
import { startOrigin, type Visit } from '../support/origin.js';
import { failuresIn, startPool } from '../support/pool.js';

const tls = await selfSigned();
const { NGHTTP2_REFUSED_STREAM, NGHTTP2_HTTP_1_1_REQUIRED } = http2.constants;
const bodyOf = (name: string) => Buffer.from(name.repeat(500));
const streamOf = ({ response }: Visit) => (response as unknown as http2.Http2ServerResponse).stream;

/** A server whose every answer takes a round trip of 30 ms. `onStream` may answer a request of HTTP/2 itself. */
async function startFar(
  onStream: (visit: Visit, name: string) => unknown = () => false,
  options: { http2?: object } = { http2: {} },
) {
  const seen = { streams: 0, waiting: 0, mostWaiting: 0 };
  const origin = await startOrigin(
    async (visit) => {
      const name = visit.request.url!.slice(1);
      // Unlike the close of a response, this cannot lag behind what the client sees.
      seen.mostWaiting = Math.max(seen.mostWaiting, ++seen.waiting);
      await sleep(30);
      seen.waiting--;
      if (visit.request.httpVersionMajor === 2 && (seen.streams++, onStream(visit, name))) return;
      await visit.send(name.startsWith('large') ? BODY : bodyOf(name));
    },
    { tls, ...options },
  );
  return { ...origin, seen };
}

/** None may fail. Returns their folder. */
async function fetchNames(engine: Engine, base: string, names: string[]) {
  const [dir, urls] = [tempDir(), names.map((name) => `${base}/${name}`)];
  expect(await failuresIn(engine, urls, { dir })).toEqual([]);
  return dir;
}

/** Fetches the files with no retry to spare, and checks each. */
async function fetchAll(
  base: string,
  {
    count = 800,
    names = Array.from({ length: count }, (_, index) => `file-${index}`),
    engine: options = {},
    batch = {},
  }: { count?: number; names?: string[]; engine?: object; batch?: object } = {},
) {
  const trace: TraceEntry[] = [];
  const engine = new Engine({
    ca: tls.cert,
    proxy: false,
    retries: 0,
    onTrace: (entry) => trace.push(entry),
    ...options,
  });
  onTestFinished(() => engine.close());
  const dir = tempDir();
  const failures = [];
  for await (const outcome of engine.downloadAll(
    names.map((name) => `${base}/${name}`),
    { dir, ...batch },
  ))
    if (outcome.status !== 'completed') failures.push(outcome);
  expect(failures).toEqual([]);
  const wrong = names.filter(
    (name) => !fs.readFileSync(path.join(dir, name)).equals(name.startsWith('large') ? BODY : bodyOf(name)),
  );
  expect(wrong).toEqual([]);
  return trace.map(({ what }) => what);
}

test('many small files on a far host go over a few sockets of HTTP/2, as the trace says', async () => {
  const { base, stats, seen } = await startFar();
  expect(await fetchAll(base)).toContain('use HTTP/2');
  expect(stats.requests).toBe(800);
  expect(seen.streams).toBeGreaterThan(200);
  expect(stats.peak).toBeGreaterThan(32);
});

test.each([
  ['http1Only', { http1Only: true }, 16],
  ['connections without concurrency', { connections: 6 }, 6],
])('%s keeps to HTTP/1.1', async (_, engine, most) => {
  const { base, stats, seen } = await startFar();
  await fetchAll(base, { count: 150, engine });
  expect(seen.streams).toBe(0);
  expect(stats.peak).toBeLessThanOrEqual(most);
});

test('concurrency bounds the streams too', async () => {
  const { base, stats, seen } = await startFar();
  await fetchAll(base, { engine: { connections: 6 }, batch: { concurrency: 40 } });
  expect(seen.streams).toBeGreaterThan(0);
  expect(stats.peak).toBeLessThanOrEqual(40);
});

test('a server without HTTP/2 is asked for it once', async () => {
  const { base } = await startFar(undefined, {});
  expect((await fetchAll(base, { count: 300 })).filter((what) => String(what).includes('HTTP/'))).toEqual([
    'keep to HTTP/1.1',
  ]);
});

test('a large body leaves its stream', async () => {
  let written = 0;
  let asked = 0;
  const { base } = await startFar((visit, name) => {
    if (!name.startsWith('large')) return false;
    asked++;
    void visit.send(BODY, { stallAt: 2 * MiB });
    visit.response.once('close', () => written++);
    return true;
  });
  await fetchAll(base, {
    names: Array.from({ length: 900 }, (_, index) => `${index % 100 === 99 ? 'large' : 'file'}-${index}`),
  });
  expect(asked).toBeGreaterThan(0);
  await expect.poll(() => written).toBe(asked);
});

test("the server's limit of streams holds", async () => {
  const { base, seen } = await startFar(undefined, { http2: { settings: { maxConcurrentStreams: 5 } } });
  // A socket that moves to a thread overlaps with its successor, which would make nine.
  await fetchAll(base, { engine: { threads: 0 } });
  expect(seen.streams).toBeGreaterThan(0);
  expect(seen.mostWaiting).toBeLessThanOrEqual(8 + 8 * 5);
});

const every = (count: number, act: (visit: Visit, name: string) => unknown) => {
  let seen = 0;
  return (visit: Visit, name: string) => ++seen % count === 0 && act(visit, name) !== false;
};
const reset = (code: number) => (visit: Visit) =>
  streamOf(visit)
    .on('error', () => {})
    .close(code);

test.each<[string, (visit: Visit, name: string) => unknown]>([
  // After session.close(), Node's server corrupts its heap if a request arrives before the GOAWAY has left.
  ['GOAWAY', every(60, (visit) => (streamOf(visit).session?.goaway(), false))],
  ['REFUSED_STREAM', every(7, reset(NGHTTP2_REFUSED_STREAM))],
  ['a refusal of every stream', every(1, reset(NGHTTP2_REFUSED_STREAM))],
  ['HTTP_1_1_REQUIRED', every(1, reset(NGHTTP2_HTTP_1_1_REQUIRED))],
  ['a socket that breaks', every(50, (visit) => streamOf(visit).session?.destroy())],
  ['a reset in mid-body', every(9, (visit, name) => visit.send(bodyOf(name), { cutAt: 100 }))],
  [
    'a reset in a body without a length',
    every(9, (visit, name) =>
      visit.send(bodyOf(name), { cutAt: 100, range: false, headers: { 'content-length': null } }),
    ),
  ],
  ['silence on every stream', () => true],
])('%s costs no retry and no file', async (_, onStream) => {
  const { base, seen } = await startFar(onStream);
  await fetchAll(base, { count: 600 });
  expect(seen.streams).toBeGreaterThan(0);
});

test('HTTP/2 stays in use after a GOAWAY that refuses many streams', async () => {
  let ended: unknown;
  const { base, seen } = await startFar((visit) => {
    const { session, id } = streamOf(visit);
    if (session === ended || !session) return true;
    if (seen.streams === 150) (ended = session).goaway(0, Math.max(1, id! - 2));
    return session === ended;
  });
  await fetchAll(base, { count: 2000 });
  expect(seen.streams).toBeGreaterThan(1200);
});

test('HTTP/2 is tried again after it has failed', async () => {
  let served = 0;
  const { base, stats } = await startFar((visit) =>
    stats.requests < 700 ? reset(NGHTTP2_HTTP_1_1_REQUIRED)(visit) : (served++, false),
  );
  await fetchAll(base, { count: 1600 });
  expect(served).toBeGreaterThan(0);
});

test.each([429, 503])('it backs off from a server that answers %i above 30 requests', async (status) => {
  let [open, refused] = [0, 0];
  const { base } = await startOrigin(
    async ({ request, send, refuse }) => {
      const isOver = open >= 30;
      if (!isOver) open++;
      await sleep(30);
      if (isOver) return (refused++, refuse(status));
      open--;
      await send(bodyOf(request.url!.slice(1)));
    },
    { tls, http2: {} },
  );
  expect(await fetchAll(base, { count: 1_200, engine: { retries: 8 } })).toContain('set streams');
  expect(refused).toBeLessThan(400);
});

test.each([
  ['with TLS', { tls, http2: { allowHTTP1: false } }],
  ['without', { http2: {} }],
])('a server that speaks only HTTP/2 works, %s', async (_, options) => {
  const body = randomBytes(20 * MiB + KiB);
  const isRefused = first(2);
  const { url } = await startOrigin(
    (visit) => (isRefused() ? reset(NGHTTP2_REFUSED_STREAM)(visit) : visit.send(body)),
    options,
  );
  const { message } = await expectFailure(url, 'PROTOCOL', { ca: tls.cert, http1Only: true });
  expect(message).toContain('Leave out --http1.1');
  await expectWhole(url, body, { ca: tls.cert, retries: 0 });
});

test('tiny files go over streams from a near host too, with few sockets', async () => {
  let streams = 0;
  const { base, stats } = await startOrigin(
    ({ request, send }) => ((streams += request.httpVersionMajor - 1), send(bodyOf(request.url!.slice(1)))),
    { tls, http2: {} },
  );
  await fetchAll(base, { count: 1_500 });
  expect(streams).toBeGreaterThan(750);
  expect(stats.requests).toBe(1_500);
});

test.each([400, 403, 404, 421, 500])('a %i that comes only over HTTP/2 is tried over HTTP/1.1', async (status) => {
  const { base, seen } = await startFar(({ refuse }) => (refuse(status), true));
  await fetchAll(base, { count: 500 });
  expect(seen.streams).toBeGreaterThan(0);
});

test('files that are missing either way are not all asked for twice', async () => {
  const { base, stats } = await startOrigin(async ({ refuse }) => (await sleep(30), refuse(404)), { tls, http2: {} });
  const engine = new Engine({ ca: tls.cert, proxy: false });
  onTestFinished(() => engine.close());
  const urls = Array.from({ length: 2_000 }, (_, index) => `${base}/${index}`);
  expect(await failuresIn(engine, urls, { dir: tempDir() })).toHaveLength(urls.length);
  expect(stats.requests).toBeLessThan(1.5 * urls.length);
});

test('a single-use link to a large file is seen through on its stream', async () => {
  const huge = randomBytes(9 * MiB);
  const asked = new Set<string>();
  let hugeOnStreams = 0;
  const { base } = await startOrigin(
    async ({ request, send, refuse }) => {
      const name = request.url!.slice(1);
      await sleep(30);
      if (asked.size === asked.add(name).size) return refuse(410);
      if (name.startsWith('huge')) hugeOnStreams += request.httpVersionMajor - 1;
      await send(name.startsWith('huge') ? huge : bodyOf(name));
    },
    { tls, http2: {} },
  );
  const engine = new Engine({ ca: tls.cert, proxy: false });
  onTestFinished(() => engine.close());
  const names = Array.from({ length: 700 }, (_, index) => `${index % 200 === 199 ? 'huge' : 'file'}-${index}`);
  const dir = await fetchNames(engine, base, names);
  for (const name of names.filter((name) => name.startsWith('huge'))) expectFile(path.join(dir, name), huge);
  expect(hugeOnStreams).toBeGreaterThan(0);
});

test('streams run on the pool', async () => {
  const { base, seen } = await startFar();
  const engine = new Engine({ ca: tls.cert, proxy: false, threads: 2, retries: 0 });
  onTestFinished(() => engine.close());
  await startPool(engine);
  const dialled = vi.spyOn(nodeTls, 'connect');
  onTestFinished(() => dialled.mockRestore());
  const names = Array.from({ length: 900 }, (_, index) => `${index % 300 === 299 ? 'large' : 'file'}-${index}`);
  const dir = await fetchNames(engine, base, names);
  for (const name of names) expectFile(path.join(dir, name), name.startsWith('large') ? BODY : bodyOf(name));
  expect([seen.streams > 200, dialled.mock.calls.length]).toEqual([true, 0]);
});

test.each([
  ['many at a time', false],
  ['over HTTP/1.1 where streams are refused', true],
])('far folders are listed %s', async (_, refusesStreams) => {
  let [open, most] = [0, 0];
  const page = (links: string[]) =>
    Buffer.from(`<title>Index of /</title>${links.map((link) => `<a href="${link}">x</a>`).join('')}`);
  const { base } = await startOrigin(
    async ({ request, send, refuse }) => {
      const { url = '', method, httpVersionMajor } = request;
      if (url.endsWith('/')) most = Math.max(most, ++open);
      await sleep(40);
      if (url.endsWith('/')) open--;
      if (method !== 'GET' || (refusesStreams && httpVersionMajor === 2)) return refuse(403);
      if (!url.endsWith('/')) return send(bodyOf(url));
      const links = url === '/top/' ? Array.from({ length: 300 }, (_, index) => `d${index}/`) : [`in${url.length}`];
      await send(page(links), { range: false, headers: { 'content-type': 'text/html', 'last-modified': null } });
    },
    { tls, http2: {} },
  );
  const { fetched, failures } = await fetchFolder(`${base}/top/`, { ca: tls.cert, retries: 0 });
  expect([fetched, failures]).toEqual([300, []]);
  if (!refusesStreams) expect(most).toBeGreaterThan(16);
});

test.each([
  ['is believed once connections have agreed a few times', false],
  ['is asked for again where only streams miss it', true],
])('a folder that a stream finds missing %s', async (_, isOnlyOnStreams) => {
  const missed = { 1: 0, 2: 0 } as Record<number, number>;
  const { base } = await startOrigin(
    async ({ request, send, refuse }) => {
      const { url = '', method, httpVersionMajor } = request;
      await sleep(40);
      if (method !== 'GET') return refuse(403);
      if (!url.endsWith('/')) return send(bodyOf(url));
      if (url.includes('gone') && (httpVersionMajor === 2 || !isOnlyOnStreams))
        return (missed[httpVersionMajor]!++, refuse(404));
      const folders = Array.from({ length: 200 }, (_, index) => (index % 2 ? `d${index}/` : `gone${index}/`));
      const links = (url === '/top/' ? folders : ['file']).map((link) => `<a href="${link}">x</a>`);
      const headers = { 'content-type': 'text/html', 'last-modified': null };
      await send(Buffer.from(`<title>Index of /</title>${links.join('')}`), { range: false, headers });
    },
    { tls, http2: {} },
  );
  const { fetched, failures } = await fetchFolder(`${base}/top/`, { ca: tls.cert, retries: 0 });
  expect([fetched, failures.length]).toEqual(isOnlyOnStreams ? [200, 0] : [100, 100]);
  expect(missed[2]).toBeGreaterThan(0);
  if (!isOnlyOnStreams) expect(missed[1]).toBeLessThan(100);
});
