// `npm start`: downloads from a loopback server, interrupts the download, resumes it and verifies it.
// `npm start -- URL` fetches that URL with the command line instead.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { showTransfer } from '../src/cli/output/display.js';
import { run } from '../src/cli/program.js';
import { Engine } from '../src/index.js';

const SIZE = 128 * 1024 * 1024;
const PIECE = 64 * 1024;

const sha256 = (bytes: Buffer): string => createHash('sha256').update(bytes).digest('hex');

/** Serves ranges slowly, as a server that caps each connection does. */
function slowServer(body: Buffer): http.Server {
  const answer = async (request: http.IncomingMessage, response: http.ServerResponse): Promise<void> => {
    const [first = 0, last = body.length - 1] = request.headers.range?.match(/\d+/g)?.map(Number) ?? [];
    const range = body.subarray(first, last + 1);
    const contentRange = `bytes ${first}-${first + range.length - 1}/${body.length}`;
    response.writeHead(206, { etag: '"demo"', 'content-length': range.length, 'content-range': contentRange });
    for (let at = 0; at < range.length && !response.destroyed; at += PIECE) {
      response.write(range.subarray(at, at + PIECE));
      await sleep(20);
    }
    response.end();
  };
  return http.createServer((request, response) => void answer(request, response));
}

async function demonstrate(dir: string): Promise<void> {
  const body = randomBytes(SIZE);
  const server = slowServer(body).unref();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/demo.bin`;
  const options = { dir, checksum: `sha256=${sha256(body)}` };
  const engine = new Engine({ proxy: false });

  console.log(`Downloading ${url}, and interrupting it halfway.`);
  const first = engine.download(url, options);
  first.on('progress', ({ bytes }) => bytes > SIZE / 2 && void first.cancel());
  showTransfer(first);
  await first.done.catch(() => {});
  await run(['status', dir]);

  const second = engine.download(url, options);
  showTransfer(second);
  const { path: file, resumedBytes } = await second.done;
  await engine.close();
  if (resumedBytes === 0 || !fs.readFileSync(file).equals(body))
    throw new Error('The download did not resume rightly.');
  console.log(`Verified: all ${SIZE.toLocaleString('en')} bytes are the source's.`);
}

const args = process.argv.slice(2);
if (args.length > 0) {
  // npm runs scripts in the package's folder; the file belongs where the command was typed.
  process.chdir(process.env.INIT_CWD ?? '.');
  process.exitCode = await run(['get', ...args]);
} else {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'blockhaul-demo-'));
  process.on('exit', () => fs.rmSync(dir, { recursive: true, force: true }));
  await demonstrate(dir);
}
