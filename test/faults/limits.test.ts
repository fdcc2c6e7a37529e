import { expect, test } from 'vitest';
import { filesIn, KiB } from '../support/files.js';
import { startSplittingOrigin } from '../support/origin.js';
import { BODY, expectFailure, expectWhole, MODES, SMALL, startRawOrigin } from './support.js';

const OK = 'HTTP/1.1 200 OK\r\n';

test.each([
  ['one endless header', `${OK}X: `, 'a', '256 KiB of headers'],
  ['endless headers', OK, 'X: a\r\n', '256 KiB of headers'],
  ['endless empty lines', '', '\r\n', '256 KiB of headers'],
  ['endless trailers', `${OK}Transfer-Encoding: chunked\r\n\r\n0\r\n`, 'X: a\r\n', '256 KiB of headers'],
  ['endless 1xx answers', '', 'HTTP/1.1 100 Continue\r\n\r\n', '100 1xx answers'],
  ['a length of 2^60', `${OK}Content-Length: ${2n ** 60n}\r\n\r\n`, 'a', '1.0 PiB'],
  ['a size of 400 digits', `HTTP/1.1 206 OK\r\nContent-Range: bytes 0-9/${'9'.repeat(400)}\r\n\r\n`, 'a', '1.0 PiB'],
])('%s: refused at the first try', async (_, start, filler, words) => {
  const { url, sockets } = await startRawOrigin(0, (socket) => socket.write(start + filler.repeat(300 * KiB)));
  const { message, dir } = await expectFailure(url, 'LIMIT_EXCEEDED');
  expect([message, sockets.length, filesIn(dir)]).toEqual([expect.stringContaining(words), 1, []]);
});

test('a head within the cap is read', async () => {
  const { url } = await startSplittingOrigin(({ send }) =>
    send(BODY, { headers: { 'x-policy': 'a'.repeat(200 * KiB) } }),
  );
  await expectWhole(url, BODY);
});

test('a size beyond the disk is refused before anything is written', async () => {
  const { url } = await startRawOrigin(0, (socket) => socket.write(`${OK}Content-Length: ${2 ** 49}\r\n\r\n`));
  expect(filesIn((await expectFailure(url, 'DISK_FULL')).dir)).toEqual([]);
});

test('20 redirects are followed, and no more', async () => {
  const { base } = await startSplittingOrigin(({ request, send, refuse }) => {
    const left = Number(request.url!.slice(1));
    return left === 0 ? send(SMALL) : refuse(302, { location: `/${left - 1}` });
  });
  await expectWhole(`${base}/20`, SMALL);
  expect((await expectFailure(`${base}/21`, 'LIMIT_EXCEEDED')).message).toContain('20 redirects');
});

test.each(MODES)('a redirect loop that begins in the middle of a %s ends it', async (mode) => {
  const { url, stats } = await startSplittingOrigin(({ send, refuse }) =>
    stats.requests === 1 ? send(BODY) : refuse(302, { location: '/file.bin' }),
  );
  await expectFailure(url, 'LIMIT_EXCEEDED', { mode });
  expect(stats.requests).toBeLessThan(40);
});

test.each([
  ['SSH-2.0-OpenSSH\r\n', 'not HTTP/1'],
  [`${OK}Content-Length: 5\r\nContent-Length: 3\r\n\r\nhello`, 'invalid Content-Length'],
  [`${OK}Content-Length: -1\r\n\r\nhello`, 'invalid Content-Length'],
  [`${OK}Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n`, 'transfer coding'],
  [`${OK}Transfer-Encoding: chunked\r\n\r\n2\r\nhello\r\n0\r\n\r\n`, 'longer than it said'],
  ['HTTP/1.1 206 Partial\r\nContent-Length: 5\r\n\r\nhello', '206'],
])('the answer %j is an error', async (answer, words) => {
  const { url } = await startRawOrigin(0, (socket) => socket.write(answer));
  expect((await expectFailure(url, 'PROTOCOL', { retries: 0 })).message).toContain(words);
});

test('a silent server times out', async () => {
  const { url } = await startRawOrigin(0, () => {});
  await expectFailure(url, 'TIMEOUT', { retries: 1, timeoutMs: 100 });
});
