import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { expect, onTestFinished } from 'vitest';
import {
  Engine,
  type BlockhaulError,
  type DownloadOptions,
  type EngineOptions,
  type StreamOptions,
} from '../../src/index.js';
import { engineOptionsIn } from '../../src/api/options.js';
import { filesIn, KiB, MiB, randomBytes, sha256, tempDir } from '../support/files.js';

export const BODY = randomBytes(3 * MiB + 12_345);
export const OTHER = randomBytes(BODY.length, 2);
export const SMALL = randomBytes(3_000, 3);
export const NO_VALIDATORS = { etag: null, 'last-modified': null };
export const MODES = ['file', 'stream'] as const;

export type Options = EngineOptions & DownloadOptions & StreamOptions & { mode?: (typeof MODES)[number] };

const ENGINE_OPTIONS = new Set(Object.keys(engineOptionsIn({})));
const forTransfer = (options: object) =>
  Object.fromEntries(Object.entries(options).filter(([name]) => !ENGINE_OPTIONS.has(name)));

export function newEngine(options = {}) {
  const engine = new Engine({
    connections: 4,
    proxy: false,
    netrcFile: false,
    retries: 4,
    ...Object.fromEntries(Object.entries(options).filter(([name]) => ENGINE_OPTIONS.has(name))),
  });
  onTestFinished(() => engine.close());
  return engine;
}

/** Downloads to a file or a stream, in small blocks. `options` go to both the engine and the transfer. */
export async function attempt(url: string, { mode = 'file', dir = tempDir(), ...options }: Options = {}) {
  const engine = newEngine(options);
  const stream = mode === 'stream' ? engine.stream(url, { window: 8 * MiB, ...forTransfer(options) }) : undefined;
  const transfer = stream?.transfer ?? engine.download(url, { dir, blockSize: 256 * KiB, ...forTransfer(options) });
  const warnings: string[] = [];
  transfer.on('warning', ({ message }) => warnings.push(message));
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of stream ?? []) chunks.push(chunk);
    const result = await transfer.done;
    return { ...result, dir, warnings, bytes: stream ? Buffer.concat(chunks) : fs.readFileSync(result.path) };
  } catch (error) {
    return { error: error as BlockhaulError, dir, warnings, bytes: Buffer.concat(chunks) };
  }
}

export function expectBytes(found: Buffer, wanted: Buffer) {
  expect([found.length, sha256(found)]).toEqual([wanted.length, sha256(wanted)]);
}

/** The download must bring exactly `body`, and leave nothing else behind. */
export async function expectWhole(url: string, body: Buffer, options: Options = {}) {
  const outcome = await attempt(url, options);
  if ('error' in outcome) throw outcome.error;
  expectBytes(outcome.bytes, body);
  expect(filesIn(outcome.dir)).toHaveLength(options.mode === 'stream' ? 0 : 1);
  return outcome;
}

/** The download must fail with this code, and leave no finished file. */
export async function expectFailure(url: string, code: string, options: Options = {}) {
  const outcome = await attempt(url, options);
  expect(outcome).toMatchObject({ error: { code } });
  expect(filesIn(outcome.dir).filter((name) => !name.includes('.blockhaul-'))).toEqual([]);
  return { ...outcome, message: outcome.error!.message };
}

/** Leaves a part of the file in a new folder, as a run that was stopped does. */
export async function interrupted(url: string, options = {}) {
  const dir = tempDir();
  const transfer = newEngine({ connections: 1, limitRate: 8 * MiB, ...options }).download(url, {
    dir,
    blockSize: 256 * KiB,
    ...options,
  });
  transfer.on('blockDone', ({ block }) => void (block === 3 && transfer.cancel()));
  await expect(transfer.done).rejects.toMatchObject({ code: 'CANCELLED' });
  return dir;
}

/** True the first `times` that it is asked with a true condition. */
export function first(times = 1) {
  return (condition = true) => condition && times-- > 0;
}

/** A server that writes its answers byte by byte as the test says. `range` has inclusive bounds within `size`,
 * and the first is 1 MiB at most. */
export async function startRawOrigin(size: number, answer: (socket: net.Socket, range: [number, number]) => unknown) {
  const sockets: net.Socket[] = [];
  const server = net.createServer({ noDelay: true }, (socket) => {
    sockets.push(socket.on('error', () => {}));
    socket.on('data', (request) => {
      // The client may remember this port as that of an earlier test's server of HTTP/2. The frames that follow its
      // preface are no requests either.
      if (request.includes('PRI * HTTP/2.0'))
        return void socket.removeAllListeners('data').end('HTTP/1.1 400 Bad Request\r\n\r\n');
      const [, from = 0, to] = /bytes=(\d+)-(\d*)/.exec(request.toString()) ?? [];
      answer(socket, [Number(from), Math.min(Number(to || (from === '0' ? MiB - 1 : Infinity)), size - 1)]);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { url: `http://127.0.0.1:${(server.address() as net.AddressInfo).port}/file.bin`, sockets };
}
