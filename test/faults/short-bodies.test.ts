// Bodies that only the close of their connection ends.
import fs from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import path from 'node:path';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { download } from '../../src/index.js';
import { selfSigned } from '../support/certificate.js';
import { startCli } from '../support/cli.js';
import { expectFile, KiB, MiB, randomBytes, tempDir } from '../support/files.js';

const BARE = 'HTTP/1.1 200 OK\r\n\r\n';

/** `answer` gets each connection once its request has come, with the TCP socket below it. */
async function startServer(answer: (socket: net.Socket, count: number, raw: net.Socket) => unknown, isTls = false) {
  let count = 0;
  const certificate = isTls ? await selfSigned() : {};
  const server = net.createServer((raw) => {
    const socket = isTls ? new tls.TLSSocket(raw, { isServer: true, ...certificate }) : raw;
    socket.on('error', () => {}).once('data', () => answer(socket, ++count, raw));
  });
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http${isTls ? 's' : ''}://127.0.0.1:${(server.address() as net.AddressInfo).port}/file.bin`;
}

test.each(
  [300 * KiB, 3 * MiB].flatMap((size) => [
    [size, `200 OK\r\nContent-Length: ${size}`],
    [size, `206 Partial Content\r\nContent-Range: bytes 0-${size - 1}/${size}`],
  ]),
)('a size of %i that came once with %j holds for later responses', async (size, head) => {
  const body = randomBytes(size);
  const url = await startServer((socket, count) => {
    socket.write(count === 1 ? `HTTP/1.1 ${head}\r\n\r\n` : BARE);
    socket.end(count <= 2 ? body.subarray(0, count * 50 * KiB) : body);
  });
  expectFile((await download(url, { dir: tempDir() })).path, body);
});

test('the size that a look at a present file was told holds for the file itself', async () => {
  const body = randomBytes(20 * KiB);
  const url = await startServer((socket, count) => {
    if (count === 1)
      return socket.end(
        `HTTP/1.1 206 OK\r\nConnection: close\r\nContent-Length: 1\r\nContent-Range: bytes 0-0/${body.length}\r\n\r\nx`,
      );
    socket.write(BARE);
    return socket.end(count === 2 ? body.subarray(0, KiB) : body);
  });
  const dir = tempDir();
  fs.writeFileSync(path.join(dir, 'file.bin'), 'old');
  expectFile((await download(url, { dir, overwrite: true })).path, body);
});

test.each([
  [30 * KiB, false],
  [2 * MiB, false],
  [30 * KiB, true],
])('a reset after %i bytes is not their end (TLS: %s)', async (bytes, isTls) => {
  const body = randomBytes(3 * MiB);
  const url = await startServer(async (socket, count, raw) => {
    socket.write(BARE);
    if (count > 1) return socket.end(body);
    await new Promise((resolve) => socket.write(body.subarray(0, bytes), resolve));
    await sleep(200);
    // Held for a moment, the client finds its last bytes and the reset together.
    run.child.kill('SIGSTOP');
    await sleep(50);
    await new Promise((resolve) => socket.write(body.subarray(bytes, bytes + 1000), resolve));
    raw.resetAndDestroy();
    await sleep(50);
    return run.child.kill('SIGCONT');
  }, isTls);
  const cwd = tempDir();
  const run = startCli([url, '--insecure'], { cwd });
  expect((await run.done).code).toBe(0);
  expectFile(path.join(cwd, 'file.bin'), body);
});
