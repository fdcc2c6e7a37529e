import fs from 'node:fs';
import path from 'node:path';
import type { Worker } from 'node:worker_threads';
import { createHash } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { BlockhaulError, download } from '../../src/index.js';
import { selfSigned } from '../support/certificate.js';
import { until } from '../support/cli.js';
import { expectFile, filesIn, KiB, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { LAST_MODIFIED, startOrigin, startSplittingOrigin } from '../support/origin.js';
import { BODY, gatedSite, LARGE, newEngine, record } from './support.js';

test.each([0, 1, MiB - 1, MiB, MiB + 1, 3 * MiB])(
  'a file of %i bytes arrives with its date, and nothing else stays',
  async (size) => {
    const body = BODY.subarray(0, size);
    const { url, stats } = await startOrigin(({ send }) => send(body));
    const dir = path.join(tempDir(), 'new', 'folder');
    const result = await download(url, { dir, fsync: true });
    expect(result).toEqual({
      path: path.join(dir, 'file.bin'),
      size,
      skipped: false,
      resumedBytes: 0,
      etag: '"one"',
      finalUrl: url,
    });
    expectFile(result.path, body);
    expect(fs.statSync(result.path).mtime).toEqual(new Date(LAST_MODIFIED));
    expect(filesIn(dir)).toEqual(['file.bin']);
    if (size > 0 && size <= MiB) expect(stats.requests).toBe(1);
  },
);

test.each([0, 2])('with %i threads, over TLS and IPv6, within the maximum', async (threads) => {
  const tls = await selfSigned();
  const { url, stats } = await startOrigin(({ send }) => send(LARGE, { bytesPerSecond: 12 * MiB }), {
    tls,
    host: '::1',
  });
  const transfer = newEngine({ threads, connections: 3, ca: tls.cert }).download(url, { dir: tempDir() });
  const events = record(transfer, 'connectionOpened', 'connectionClosed', 'maximumReached');
  expectFile((await transfer.done).path, LARGE);
  let open = 0;
  const counts = events.map(({ name }) => (open += { connectionOpened: 1, connectionClosed: -1 }[name] ?? 0));
  expect([Math.max(...counts), open]).toEqual([3, 0]);
  expect(events.filter(({ name }) => name === 'maximumReached')).toMatchObject([{ connections: 3 }]);
  expect(stats.peak).toBeGreaterThanOrEqual(3);
});

test('a certificate that is not trusted is refused without retries', async () => {
  const { url, stats } = await startOrigin(({ send }) => send(BODY), { tls: await selfSigned() });
  await expect(download(url, { dir: tempDir() })).rejects.toMatchObject({ code: 'UNTRUSTED', retryable: false });
  expect(stats).toMatchObject({ connections: 1, requests: 0 });
});

test.each([100 * KiB, MiB])('connections that drop after %i bytes lose nothing', async (cutAt) => {
  const { url, stats } = await startOrigin(({ send }) => send(BODY, { cutAt }));
  expectFile((await download(url, { dir: tempDir(), retries: 1 })).path, BODY);
  expect(stats.sent).toBeLessThan(1.5 * BODY.length);
});

test.each([{ stallAt: 0 }, { stallAt: 200 * KiB }, { bytesPerSecond: KiB }])(
  'one connection with %o is replaced',
  async (quirks) => {
    for (const unlucky of [1, 3]) {
      const { url } = await startSplittingOrigin(({ send, stats }) =>
        send(BODY, stats.requests === unlucky ? quirks : {}),
      );
      // The time-out is far longer than the test may take, so only the end game can finish the file.
      expectFile((await download(url, { dir: tempDir(), timeoutMs: 3_600_000 })).path, BODY);
    }
  },
);

test('the only connection going silent is a time-out and a retry', async () => {
  const { url } = await startSplittingOrigin(({ send, stats }) =>
    send(BODY, stats.requests === 2 ? { stallAt: KiB } : {}),
  );
  const transfer = newEngine({ connections: 1, timeoutMs: 300 }).download(url, { dir: tempDir() });
  const retries = record(transfer, 'retry');
  expectFile((await transfer.done).path, BODY);
  expect(retries[0]).toMatchObject({ attempt: 1, error: { code: 'TIMEOUT' } });
});

test('threads that crash cost only their spans', async () => {
  const threads: Worker[] = [];
  const onWorker = (worker: Worker) => threads.push(worker);
  process.on('worker', onWorker);
  onTestFinished(() => void process.off('worker', onWorker));
  // A connection moves to a thread only between requests, so the threads get a head start and the responses are short.
  const engine = newEngine({ threads: 2, connections: 3 });
  await engine.download((await startOrigin(({ send }) => send(LARGE, { bytesPerSecond: 16 * MiB }))).url, {
    dir: tempDir(),
  }).done;
  const { url, stats } = await startOrigin(({ send, offset, asked }) =>
    send(LARGE, { bytesPerSecond: 4 * MiB, range: [offset, Math.min(asked![1], offset + 2 * MiB - 1)] }),
  );
  const transfer = engine.download(url, {
    dir: tempDir(),
    checksum: `sha256=${sha256(LARGE)}`,
  });
  const retries = record(transfer, 'retry');
  await until(() => transfer.progress.bytes > 30 * MiB);
  expect(threads).toHaveLength(3);
  await Promise.all(threads.map((thread) => thread.terminate()));
  expectFile((await transfer.done).path, LARGE);
  expect(retries[0]).toMatchObject({ error: { message: expect.stringContaining('thread stopped') } });
  expect(stats.sent).toBeLessThan(1.25 * LARGE.length);
});

test.each(['sha256', 'sha512', 'sha1', 'md5'])('%s is enforced on small and large files', async (algorithm) => {
  for (const body of [BODY.subarray(0, KiB), LARGE]) {
    const { url } = await startOrigin(({ send }) => send(body));
    const dir = tempDir();
    const checksumOf = (bytes: Buffer) => `${algorithm}=${createHash(algorithm).update(bytes).digest('hex')}`;
    await expect(download(url, { dir, checksum: checksumOf(BODY) })).rejects.toMatchObject({
      code: 'CHECKSUM_MISMATCH',
    });
    expect(filesIn(dir)).toEqual([]);
    expectFile((await download(url, { dir, checksum: checksumOf(body) })).path, body);
  }
});

test('a server without ranges gets one stream, also when that breaks', async () => {
  const { url, stats } = await startOrigin(({ send, stats }) =>
    send(BODY, { range: false, cutAt: stats.requests * 3 * MiB }),
  );
  expectFile((await download(url, { dir: tempDir() })).path, BODY);
  expect(stats.requests).toBe(3);
});

test.each([
  [{ blocks: 5 }, 5],
  [{ blockSize: 3 * MiB }, 3],
  [{ blockSize: 100_000 }, 84],
])('%o makes %i blocks', async (choice, count) => {
  const { url } = await startOrigin(({ send }) => send(BODY));
  const transfer = newEngine().download(url, { dir: tempDir(), ...choice });
  const events = record(transfer, 'blockDone');
  expectFile((await transfer.done).path, BODY);
  expect(events).toHaveLength(count);
});

test('names of 255 bytes that differ only at the end do not share their state', async () => {
  const dir = tempDir();
  const engine = newEngine();
  await Promise.all(
    [1, 2].map(async (seed) => {
      const body = randomBytes(3 * MiB, seed);
      const name = `${'é'.repeat(127)}${seed}`;
      const { base } = await startOrigin(({ send }) => send(body, { bytesPerSecond: 8 * MiB }));
      await engine.download(`${base}/${name}`, { dir }).done;
      expectFile(path.join(dir, name), body);
    }),
  );
  expect(filesIn(dir)).toHaveLength(2);
});

test('a second run on the same file is locked out, and the first is not disturbed', async () => {
  const site = await gatedSite();
  const first = newEngine().download(site.url, { dir: site.dir });
  await until(() => first.progress.bytes > 0);
  await expect(download(site.url, { dir: site.dir })).rejects.toMatchObject({ code: 'FILE_LOCKED', retryable: true });
  expect(fs.existsSync(site.file)).toBe(false);
  site.open();
  site.server.closeAllConnections();
  expectFile((await first.done).path, BODY);
});

test('404 is a BlockhaulError that names the URL without its secrets, and leaves nothing', async () => {
  const { base } = await startOrigin(({ refuse }) => refuse(404));
  const dir = tempDir();
  const error = await download(`${base.replace('//', '//me:hunter2@')}/a?key=hunter2`, { dir }).catch(
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(BlockhaulError);
  expect(error).toMatchObject({
    code: 'NOT_FOUND',
    status: 404,
    retryable: false,
    message: expect.stringContaining(`${base}/a?key=***`),
  });
  expect(filesIn(dir)).toEqual([]);
});

test.each([
  { connections: 0 },
  { retries: -1 },
  { blocks: 2, blockSize: MiB },
  { checksum: 'sha256=12' },
  { out: 'a/' },
  { limitRate: NaN },
])('%o is invalid input', async (options) => {
  const { url, stats } = await startOrigin(({ send }) => send(BODY));
  await expect(download(url, { dir: tempDir(), ...options })).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  expect(stats.requests).toBe(0);
});
