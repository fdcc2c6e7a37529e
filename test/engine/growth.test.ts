import fs from 'node:fs';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { download } from '../../src/index.js';
import { until } from '../support/cli.js';
import { expectFile, filesIn, KiB, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { NEWER, startOrigin, type Visit } from '../support/origin.js';
import { BODY, newEngine, record } from './support.js';

const MEDIUM = BODY.subarray(0, 3 * MiB);
const SLOW = { bytesPerSecond: 2 * MiB };

test('one open-ended request can bring a file, its checksum and its name', async () => {
  const firsts: unknown[] = [];
  const { url } = await startOrigin(({ request, send, offset }) => {
    if (offset === 0) firsts.push(request.headers.range);
    return send(MEDIUM, { headers: { 'set-cookie': 'a=b', 'content-disposition': 'attachment; filename=given' } });
  });
  const dir = tempDir();
  await download(url, { dir, checksum: `sha256=${sha256(MEDIUM)}` });
  expectFile(path.join(dir, 'given'), MEDIUM);
  expect([firsts, filesIn(dir)]).toEqual([['bytes=0-'], ['given']]);
});

test.each<[string, (visit: Visit) => unknown]>([
  ['404', ({ refuse }) => refuse(404)],
  ['403', ({ refuse }) => refuse(403)],
  ['500', ({ refuse }) => refuse(500)],
  ['a reset', ({ response }) => response.destroy()],
  ['a page', ({ response }) => response.writeHead(200, { 'content-type': 'text/html' }).end('<p>Used</p>')],
  ['the whole file', ({ send }) => send(MEDIUM, { range: false })],
  ['silence', () => {}],
])('the first stream is kept where every later request gets %s', async (_, later) => {
  const start = () => startOrigin((visit) => (visit.stats.requests === 1 ? visit.send(MEDIUM, SLOW) : later(visit)));
  const [one, other] = [await start(), await start()];
  const checksum = `sha256=${sha256(MEDIUM)}`;
  const [{ path: file }, streamed] = await Promise.all([
    download(one.url, { dir: tempDir(), checksum }),
    buffer(newEngine().stream(other.url)),
  ]);
  expectFile(file, MEDIUM);
  expect(sha256(streamed)).toBe(sha256(MEDIUM));
  expect(one.stats.requests).toBeGreaterThan(1);
});

test('a slow file gains a map and connections, and nothing is fetched twice but what was in flight', async () => {
  const { url, stats } = await startOrigin(({ send }) => send(BODY, SLOW));
  const dir = tempDir();
  const transfer = newEngine().download(url, { dir, checksum: `sha256=${sha256(BODY)}` });
  const started = record(transfer, 'started');
  await until(() => fs.existsSync(path.join(dir, 'file.bin.blockhaul-map')));
  expectFile((await transfer.done).path, BODY);
  expect([started.length, stats.peak > 2, stats.sent < BODY.length + MiB]).toEqual([1, true, true]);
});

test('a change that the second connection sees starts the file again', async () => {
  const newer = randomBytes(MEDIUM.length, 9);
  const { url } = await startOrigin(({ send, stats }) =>
    stats.requests === 1 ? send(MEDIUM, { bytesPerSecond: MiB }) : send(newer, { headers: NEWER }),
  );
  expectFile((await download(url, { dir: tempDir() })).path, newer);
});

test('a first stream that breaks at once keeps what it brought', async () => {
  const { url, stats } = await startOrigin(({ send, stats }) =>
    send(BODY, stats.requests === 1 ? { cutAt: 2 * MiB + KiB } : {}),
  );
  expectFile((await download(url, { dir: tempDir(), connections: 1, checksum: `sha256=${sha256(BODY)}` })).path, BODY);
  expect(stats.sent).toBe(BODY.length);
});

test('skipExisting trusts a file of the final name, without a request', async () => {
  const { url, stats } = await startOrigin(({ send }) => send(BODY));
  const dir = tempDir();
  fs.writeFileSync(path.join(dir, 'file.bin'), 'mine');
  expect(await download(url, { dir, skipExisting: true })).toMatchObject({ skipped: true, size: 4 });
  for await (const outcome of newEngine().downloadAll([url], { dir, skipExisting: true }))
    expect(outcome).toMatchObject({ skipped: true });
  expect(stats.requests).toBe(0);
});
