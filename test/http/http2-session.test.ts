import { once } from 'node:events';
import type http2 from 'node:http2';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer as createTlsServer } from 'node:tls';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Frame } from '../../src/http/http2/frames.js';
import { http } from '../../src/http/transport.js';
import { createThrottle } from '../../src/net/throttle.js';
import { expectBytes } from '../faults/support.js';
import { selfSigned } from '../support/certificate.js';
import { KiB, MiB, randomBytes } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { ask, frame, framesIn, lastData, ok, openSession, routeTo, SETTINGS, settings } from './http2-support.js';
import { SEED, textOf, word } from './seeded.js';

const tls = await selfSigned();
const TRUST = { tls: { ca: tls.cert } };
const BODY = randomBytes(6 * MiB);

/** Node's own server. The path is the size of the body, and headers that begin with x- come back. */
const startNode = (options: http2.SecureServerOptions = {}, isSecure = false) =>
  startOrigin(
    ({ request, send }) => {
      const echoed = Object.entries(request.headers).filter(([name]) => name.startsWith('x-'));
      return send(BODY.subarray(0, Number(request.url!.slice(1))), { headers: Object.fromEntries(echoed) as {} });
    },
    { http2: { maxSessionMemory: 1_000, ...options }, tls: isSecure ? tls : undefined },
  );

async function listen(server: net.Server) {
  const sockets: net.Socket[] = [];
  server.on('connection', (socket: net.Socket) => sockets.push(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { port: (server.address() as net.AddressInfo).port, sockets };
}

/** A session whose first stream has been answered. The test writes all later frames, from stream 3 on. */
async function openScripted(more = {}) {
  let input = '';
  const server = net.createServer((socket) =>
    socket.on('data', (bytes) => (input += bytes.toString('latin1'))).write(settings()),
  );
  const { port, sockets } = await listen(server);
  const session = await openSession(port, {}, more);
  const write = (...frames: Buffer[]) => sockets[0]!.write(Buffer.concat(frames));
  const first = ask(session.stream(), '/');
  write(ok(1), lastData(1));
  await first.ending;
  const count = (wanted: number) => framesIn(input).filter(({ type }) => type === wanted).length;
  return { session, socket: sockets[0]!, write, count };
}

/** Lets the session's clock run without waiting for it. Sockets still get their turns. */
function fakeClock() {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  return async (ms: number) => {
    for (let passed = 0; passed < ms; passed += 250) await sleep(3, vi.advanceTimersByTime(250));
  };
}

test.each([
  ['without TLS', {}, false],
  ['with TLS, a small table and few streams', { settings: { headerTableSize: 200, maxConcurrentStreams: 3 } }, true],
  ['with padding', { paddingStrategy: 1 }, false],
])("any headers and sizes come back from Node's server, %s", async (_, options, isSecure) => {
  const { port, stats } = await startNode(options, isSecure);
  const session = await openSession(port, isSecure ? TRUST : {});
  const visible = String.fromCharCode(...Array.from({ length: 94 }, (__, index) => 33 + index));
  // Among short codes, the rare characters are Huffman-coded too.
  const value = fc.oneof(
    word,
    textOf(visible, 1, 3).map((text) => text + 'e'.repeat(30)),
    fc.constant('X'.repeat(17_000)),
  );
  const request = fc.tuple(
    fc.nat(100 * KiB),
    fc.dictionary(
      word.map((name) => `x-${name}`),
      value,
      { maxKeys: 3 },
    ),
  );
  const property = fc.asyncProperty(fc.array(request, { maxLength: 12 }), async (requests) => {
    const checks = requests.map(async ([size, fields]) => {
      const lines = Object.entries(fields)
        .map(([name, text]) => `${name}: ${text}\r\n`)
        .join('');
      const answer = ask(session.stream(), `/${size}`, { lines });
      expect(await answer.ending).toBe('end');
      expect(Object.fromEntries(answer.head!.headers)).toMatchObject({ ...fields });
      expectBytes(answer.body(), BODY.subarray(0, size));
    });
    await Promise.all(checks);
  });
  await fc.assert(property, { seed: SEED, numRuns: 25 });
  expect(stats.connections).toBe(1);
});

test.each([
  [7, 7],
  [1_000, 256],
])('a server that allows %i streams gets %i', async (maxConcurrentStreams, capacity) => {
  const { port } = await startNode({ settings: { maxConcurrentStreams } });
  expect((await openSession(port)).capacity).toBe(capacity);
});

test('held streams take one window each, let the others pass, and go on without a wake', async () => {
  const { port, stats } = await startNode();
  const session = await openSession(port);
  const held = Array.from({ length: 20 }, () => ask(session.stream(), `/${3 * MiB}`, { room: 10 }));
  await expect.poll(() => stats.sent).toBeGreaterThanOrEqual(20 * MiB);
  expect(await ask(session.stream(), `/${BODY.length}`).ending).toBe('end');
  expect(stats.sent - BODY.length).toBeLessThanOrEqual(20 * (MiB + 64 * KiB));
  for (const answer of held) answer.room = Infinity;
  for (const answer of held) {
    expect(await answer.ending).toBe('end');
    expectBytes(answer.body(), BODY.subarray(0, 3 * MiB));
  }
});

test('what a held stream has received outlasts the socket and the timeout', async () => {
  const pass = fakeClock();
  const { session, socket, write } = await openScripted({ timeoutMs: 1_000 });
  const [whole, cut] = [ask(session.stream(), '/', { room: 1 }), ask(session.stream(), '/', { room: 1 })];
  write(ok(3), lastData(3, 'whole'), ok(5), frame(Frame.DATA, 0, 5, 'cut'));
  await pass(8_000);
  expect(session.capacity).toBe(256);
  const unanswered = ask(session.stream(), '/');
  socket.end();
  expect(await unanswered.ending).toMatchObject({ code: 'NETWORK', isStale: true });
  whole.room = cut.room = Infinity;
  await pass(250);
  expect([await whole.ending, await cut.ending]).toMatchObject(['end', { code: 'NETWORK', isStale: false }]);
  expect([whole.body().toString(), cut.body().toString(), session.fault]).toEqual(['whole', 'cut', undefined]);
});

test('callbacks may send, wake and close', async () => {
  const session = await openSession((await startNode()).port);
  const [again, woken, closed, queued] = [session.stream(), session.stream(), session.stream(), session.stream()];
  let second: ReturnType<typeof ask> | undefined;
  const first = ask(again, '/10', { onEnd: () => void (second = ask(again, '/20')) });
  const trickle = ask(woken, '/100000', { room: 0, onBody: () => ((trickle.room = 999), woken.wake()) });
  const given = ask(closed, '/3000000', { room: 5, onBody: () => closed.close() });
  const pair = [ask(queued, '/1'), ask(queued, '/2')];
  expect(await given.ending).toMatchObject({ code: 'NETWORK', isStale: false });
  await first.ending;
  trickle.room = 999;
  const answers = [first, second!, trickle, ...pair];
  for (const { ending } of answers) expect(await ending).toBe('end');
  expect([given, ...answers].map(({ body }) => body().length)).toEqual([5, 10, 20, 100_000, 1, 2]);
  expectBytes(trickle.body(), BODY.subarray(0, 100_000));
  const last = [1, 2].map(() => ask(session.stream(), '/100000', { onBody: () => session.close() }).ending);
  expect(await Promise.all(last)).toMatchObject([{ code: 'NETWORK' }, { code: 'NETWORK' }]);
});

test('a socket without onread works, and the requests of one turn share a write', async () => {
  const { port } = await startNode();
  const socket = net.connect(port, '127.0.0.1');
  const session = await openSession(port, { dial: () => Promise.resolve(socket) });
  await sleep(5);
  const write = vi.spyOn(socket, 'write');
  const endings = await Promise.all(Array.from({ length: 50 }, () => ask(session.stream(), '/4096').ending));
  expect([new Set(endings), write.mock.calls.length]).toEqual([new Set(['end']), 1]);
});

test('the rate limit holds for the streams together', async () => {
  const session = await openSession((await startNode()).port, {}, { throttle: createThrottle(4 * MiB) });
  const began = performance.now();
  const endings = await Promise.all([1, 2, 3, 4].map(() => ask(session.stream(), `/${256 * KiB}`).ending));
  expect(new Set(endings)).toEqual(new Set(['end']));
  expect(performance.now() - began).toBeGreaterThan(200);
});

test('a connection that does not answer PING ends, and is no fault of HTTP/2', async () => {
  const pass = fakeClock();
  const { session, count } = await openScripted();
  await pass(10_000);
  expect(count(Frame.PING)).toBe(0);
  const { ending } = ask(session.stream(), '/');
  await pass(4_000);
  expect([count(Frame.PING), session.capacity]).toEqual([1, 256]);
  await pass(2_000);
  expect([session.capacity, session.fault]).toEqual([0, undefined]);
  expect(await ending).toMatchObject({ code: 'NETWORK', isStale: true });
});

test('a blocked thread is not taken for a dead connection', async () => {
  const pass = fakeClock();
  const { session, write } = await openScripted();
  const { ending } = ask(session.stream(), '/');
  await pass(2_500);
  await sleep(10, vi.advanceTimersByTime(20_000));
  write(ok(3), lastData(3));
  expect(await ending).toBe('end');
});

test('a slow server that answers PING gets the usual timeout', async () => {
  const pass = fakeClock();
  const { port, server } = await startOrigin(({ request, refuse }) => request.url === '/' && refuse(204), {
    http2: {},
  });
  let pings = 0;
  server.on('session', (own: http2.Http2Session) => own.on('ping', () => pings++));
  const session = await openSession(port, {}, { firstByteMs: 20_000 });
  await ask(session.stream(), '/').ending;
  const { ending } = ask(session.stream(), '/slow');
  await pass(19_000);
  expect([pings, session.capacity > 0]).toEqual([2, true]);
  await pass(1_500);
  expect(await ending).toMatchObject({ code: 'TIMEOUT', isStale: false });
});

test('a flood marks HTTP/2 as faulty, and the streams may be asked again', async () => {
  const { session, write, count } = await openScripted();
  const { ending } = ask(session.stream(), '/');
  write(...Array<Buffer>(5_000).fill(settings()));
  expect(await ending).toMatchObject({ code: 'PROTOCOL' });
  expect(session.fault).toContain('frames in a row');
  await expect.poll(() => count(Frame.GOAWAY)).toBe(1);
});

test('a server that reads nothing is given up', async () => {
  const { session, socket } = await openScripted();
  socket.pause();
  const lines = `Cookie: ${'a'.repeat(200 * KiB)}\r\n`;
  const [first] = Array.from({ length: 200 }, () => ask(session.stream(), '/', { lines }));
  expect(await first!.ending).toMatchObject({ message: 'the server does not read what it is sent' });
});

const askAlone = (port: number, route = {}) => {
  const connection = http.connect(routeTo(port, route), SETTINGS);
  onTestFinished(() => connection.close());
  return ask(connection, '/10');
};

test('a server of HTTP/2 alone that hangs up after the handshake is found out at no retry', async () => {
  const real = await startNode({}, true);
  const mute = await listen(
    createTlsServer(tls, (socket) =>
      socket
        .on('error', () => {})
        .resume()
        .end(),
    ),
  );
  const front = net.createServer((client) =>
    client.once('data', (hello) => {
      const inner = net.connect(hello.includes('\x02h2') ? real.port : mute.port, '127.0.0.1').on('error', () => {});
      inner.write(hello);
      client.pipe(inner).pipe(client);
    }),
  );
  const { port } = await listen(front);
  expect(await askAlone(port, TRUST).ending).toMatchObject({ isStale: true });
  const answer = askAlone(port, TRUST);
  expect([await answer.ending, answer.head?.isHttp2]).toEqual(['end', true]);
});

test('a server without ALPN that drops connections keeps HTTP/1.1, and is probed once', async () => {
  let requests = 0;
  const server = createTlsServer(tls, (socket) =>
    socket.on('error', () => {}).once('data', () => socket.end(++requests > 2 ? 'HTTP/1.1 204 None\r\n\r\n' : '')),
  );
  const { port, sockets } = await listen(server);
  for (let turn = 0; turn < 2; turn++)
    expect(await askAlone(port, TRUST).ending).toMatchObject({ code: 'NETWORK', isStale: false });
  expect([await askAlone(port, TRUST).ending, sockets.length]).toEqual(['end', 4]);
});

test('a server that has given up HTTP/2 is asked over HTTP/1.1 at no retry', async () => {
  const { port, stop } = await startNode();
  const route = { key: 'changing' };
  expect([await askAlone(port, route).ending, await askAlone(port, route).ending]).toMatchObject([
    { isStale: true },
    'end',
  ]);
  stop();
  const successor = (await startOrigin(({ refuse }) => refuse(204))).port;
  expect(await askAlone(successor, route).ending).toMatchObject({ isStale: true });
  expect(await askAlone(successor, route).ending).toBe('end');
});
