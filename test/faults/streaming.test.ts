import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { coreOf } from '../../src/engine/core.js';
import { ReaderHunger } from '../../src/engine/download/reader-hunger.js';
import { runCli, startCli, until } from '../support/cli.js';
import { filesIn, KiB, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { startOrigin, startSplittingOrigin } from '../support/origin.js';
import { BODY, expectBytes, expectFailure, expectWhole, first, newEngine, OTHER } from './support.js';

const LARGE = randomBytes(24 * MiB);

test.each([0, 2])('bytes come in order though they arrive out of it, on %i threads', async (threads) => {
  const { url, stats } = await startOrigin(({ send }) =>
    send(LARGE, { bytesPerSecond: (2 + (stats.requests % 5) * 4) * MiB }),
  );
  await expectWhole(url, LARGE, { mode: 'stream', threads, checksum: `sha256=${sha256(LARGE)}` });
  expect(stats.peak).toBeGreaterThan(2);
});

test('nothing past the window is asked for while the reader waits', async () => {
  let farthest = 0;
  const { url } = await startOrigin(({ send, asked }) => ((farthest = Math.max(farthest, asked![1])), send(LARGE)));
  const stream = newEngine().stream(url, { window: 2 * MiB });
  await until(() => stream.transfer.progress.bytes === 2 * MiB);
  await sleep(200);
  expect(farthest).toBeLessThan(2 * MiB);
  expectBytes(await buffer(stream), LARGE);
});

test('one stream is held back too, for longer than the time-out', async () => {
  const { url, stats } = await startOrigin(({ send }) => send(LARGE, { range: false }));
  const stream = newEngine({ timeoutMs: 1000 }).stream(url, { window: 256 * KiB });
  await until(() => stream.transfer.progress.bytes > 0);
  await sleep(1500);
  expect(stream.transfer.progress.bytes).toBeLessThanOrEqual(256 * KiB);
  expectBytes(await buffer(stream), LARGE);
  expect(stats.requests).toBe(1);
});

test('a reader that is slower than one connection gets no second one', async () => {
  const body = Buffer.concat([LARGE, LARGE, LARGE]);
  const { url, stats } = await startOrigin(({ send }) => send(body));
  const stream = newEngine().stream(url);
  await until(() => stream.transfer.progress.bytes > 60 * MiB);
  expect(stats.requests).toBe(1);
  expectBytes(await buffer(stream), body);
});

test("blocks reach the reader without waiting for the coordinator's clock", async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const { url } = await startOrigin(({ send }) => send(LARGE, { stallAt: 8 * MiB + KiB }));
  let length = 0;
  for await (const piece of newEngine().stream(url)) if ((length += piece.length) >= 6 * MiB) break;
  expect(length).toBeGreaterThanOrEqual(6 * MiB);
});

test('a reader that waits for its own busy thread wants more connections only if the bytes are encrypted', async () => {
  const [plain, encrypted] = [new ReaderHunger(false), new ReaderHunger(true)];
  const areFed = () => [plain, encrypted].map((hunger) => hunger.isFedEnough(performance.now(), true));
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  expect(areFed()).toEqual([true, false]);
  await until(() => !areFed()[0]);
});

test('a slow reader does not make each block a request of its own', async () => {
  const { url, stats } = await startOrigin(({ send }) => send(LARGE));
  const pieces: Buffer[] = [];
  const take = (bytes: Buffer) => sleep(4).then(() => void pieces.push(Buffer.from(bytes)));
  const block = 128 * KiB;
  await coreOf(newEngine({ connections: 2 })).pour(url, { window: 32 * block }, { pieceBytes: block, take }).done;
  expectBytes(Buffer.concat(pieces), LARGE);
  expect(stats.requests).toBeLessThan(LARGE.length / block / 2);
});

test('bytes that an outlet still has are not written over', async () => {
  const { url } = await startSplittingOrigin(({ send }) => send(LARGE));
  const pieces: Buffer[] = [];
  const take = (bytes: Buffer) => sleep(2).then(() => void pieces.push(Buffer.from(bytes)));
  await coreOf(newEngine()).pour(url, { window: 4 * MiB }, { pieceBytes: MiB, take }).done;
  expectBytes(Buffer.concat(pieces), LARGE);
});

test('a silent connection at the front does not stop the stream', async () => {
  const isFirst = first();
  const { url } = await startOrigin(({ send, offset }) => send(BODY, isFirst(offset > 0) ? { stallAt: 1000 } : {}));
  await expectWhole(url, BODY, { mode: 'stream', window: MiB, timeoutMs: 600_000 });
});

test('a failed checksum is an error in place of the end', async () => {
  const { url } = await startOrigin(({ send }) => send(OTHER));
  await expectFailure(url, 'CHECKSUM_MISMATCH', { mode: 'stream', checksum: `sha256=${sha256(BODY)}` });
});

test('destroying the stream ends its requests', async () => {
  const { url, stats } = await startOrigin(({ send }) => send(LARGE, { bytesPerSecond: 100 * KiB }));
  const stream = newEngine().stream(url);
  await once(stream, 'data');
  stream.destroy();
  await expect(stream.transfer.done).rejects.toMatchObject({ code: 'CANCELLED' });
  await until(() => stats.open === 0);
});

test('-o - writes the file and nothing else, and makes no file', async () => {
  const [{ url }, cwd] = [await startOrigin(({ send }) => send(LARGE, { cutAt: 700_000 })), tempDir()];
  const { code, bytes } = await runCli(['get', url, '-o', '-'], { cwd, env: { TMPDIR: cwd } });
  expectBytes(bytes, LARGE);
  expect([code, filesIn(cwd)]).toEqual([0, []]);
});

test('-o - ends quietly when a pipe is closed', async () => {
  const { url } = await startOrigin(({ send }) => send(LARGE));
  const prefix = ['bash', '-c', 'set -o pipefail; "$@" | head -c 1000', '-'];
  const { code, bytes, stderr } = await runCli(['get', url, '-o', '-'], { cwd: tempDir(), prefix });
  expect([code, bytes, stderr]).toEqual([0, LARGE.subarray(0, 1000), '']);
});

test('-o - ends quietly when a parent process stops reading', async () => {
  const { url } = await startOrigin(({ send }) => send(LARGE));
  const { child, done } = startCli(['get', url, '-o', '-'], { cwd: tempDir() });
  await once(child.stdout, 'data');
  child.stdout.destroy();
  expect(await done).toMatchObject({ code: 0, stderr: '' });
});

test('-o - fails where the file cannot be finished', async () => {
  const { url } = await startSplittingOrigin(({ send, refuse, offset }) =>
    offset < 2 * MiB ? send(BODY) : refuse(404),
  );
  const { code, bytes } = await runCli(['get', url, '-o', '-'], { cwd: tempDir() });
  expect(code).toBe(3);
  expectBytes(bytes, BODY.subarray(0, bytes.length));
});
