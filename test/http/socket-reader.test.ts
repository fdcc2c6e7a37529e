import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { KiB, MiB } from '../../src/common/units.js';
import { SocketReader } from '../../src/http/socket-reader.js';
import { Inflow } from '../../src/net/inflow.js';

async function readFromSocket(body, roomAt) {
  const server = net.createServer((socket) => socket.end(body)).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const received = Buffer.alloc(body.length);
  let length = 0;
  let socket;
  const inflow = new Inflow(
    {},
    {
      room: () => roomAt(length),
      take: (bytes) => void (length += bytes.copy(received, length)),
      setFlowing: (isFlowing) => (isFlowing ? socket.resume() : socket.pause()),
    },
  );
  const route = { key: 'test', transport: 'http', host: '127.0.0.1', port: server.address().port };
  const reader = new SocketReader(route, inflow);
  socket = await reader.dial(new AbortController().signal);
  await new Promise((resolve) => reader.follow(socket.resume(), resolve));
  return { received, unhinderedBytes: inflow.unhinderedBytes };
}

test('two long streams that share the read buffer both arrive whole', async () => {
  const bodies = [randomBytes(24 * MiB), randomBytes(24 * MiB + 1)];
  const results = await Promise.all(bodies.map((body) => readFromSocket(body, () => Infinity)));
  for (const [index, { received, unhinderedBytes }] of results.entries()) {
    expect(received.equals(bodies[index])).toBe(true);
    expect(unhinderedBytes).toBe(bodies[index].length);
  }
});

test('a receiver that stalls after large reads have begun loses nothing, and goes back to small reads', async () => {
  const body = randomBytes(16 * MiB);
  const stallAt = body.length - MiB - 3 * KiB;
  let refusals = 3;
  const roomAt = (length) => (length < stallAt ? stallAt - length : refusals-- > 0 ? 0 : Infinity);
  const { received, unhinderedBytes } = await readFromSocket(body, roomAt);
  expect(received.equals(body)).toBe(true);
  expect(unhinderedBytes).toBeLessThan(2 * MiB);
});
