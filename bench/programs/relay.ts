// A TCP relay on loopback that adds a round trip, caps speed and resets connections. Its argument is RelaySettings as JSON.
import net from 'node:net';
import { seededRandom } from '../support/random.js';

export interface RelaySettings {
  port: number;
  targetPort: number;
  /** A new connection pays one more, as for TCP's handshake. */
  roundTripMs?: number;
  /** For each connection and direction. Idle time earns no burst. */
  bytesPerSecond?: number;
  /** A connection takes the lowest free slot. These slots run at a twentieth of the cap, whoever holds them. */
  slowSlots?: number[];
  /** The mean time after which a connection is reset. */
  meanLifetimeMs?: number;
}

const settings = JSON.parse(process.argv[2]!) as RelaySettings;
const { roundTripMs = 0, bytesPerSecond = Infinity, slowSlots = [], meanLifetimeMs } = settings;
const random = seededRandom(1);
const takenSlots = new Set<number>();

/** Bytes leave one after another at the line's rate, and arrive half a round trip later. */
function carry(from: net.Socket, to: net.Socket, rate: number, opensAt: number): void {
  const pieceBytes = Math.max(1024, Math.floor(rate / 100));
  const mostQueued = Math.min(8 << 20, (rate * (roundTripMs / 2 + 50)) / 1000 + 65_536);
  const queue: { dueAt: number; bytes: Buffer | undefined }[] = [];
  let freeAt = opensAt;
  let queued = 0;
  let timer: NodeJS.Timeout | undefined;

  const deliver = (): void => {
    timer = undefined;
    for (let next; (next = queue[0]) && next.dueAt <= performance.now() && !to.writableNeedDrain; queue.shift()) {
      queued -= next.bytes?.length ?? 0;
      if (next.bytes) to.write(next.bytes);
      else to.end();
    }
    if (queued < mostQueued) from.resume();
    if (queue[0] && !to.destroyed && !to.writableNeedDrain)
      timer = setTimeout(deliver, queue[0].dueAt - performance.now());
  };
  const enqueue = (bytes: Buffer | undefined): void => {
    freeAt = Math.max(freeAt, performance.now()) + ((bytes?.length ?? 0) / rate) * 1000;
    queue.push({ dueAt: freeAt + roundTripMs / 2, bytes });
    queued += bytes?.length ?? 0;
  };
  const wake = (): void => {
    if (!timer) deliver();
  };
  from.on('data', (bytes: Buffer) => {
    for (let at = 0; at < bytes.length; at += pieceBytes) enqueue(bytes.subarray(at, at + pieceBytes));
    if (queued >= mostQueued) from.pause();
    wake();
  });
  from.on('end', () => {
    enqueue(undefined);
    wake();
  });
  to.on('drain', wake);
}

const options = { allowHalfOpen: true, noDelay: true };
const relay = net.createServer(options, (client) => {
  let slot = 0;
  while (takenSlots.has(slot)) slot++;
  takenSlots.add(slot);
  const server = net.connect({ ...options, port: settings.targetPort, host: '127.0.0.1' });
  const lifetime =
    meanLifetimeMs && setTimeout(() => client.resetAndDestroy(), -Math.log(1 - random()) * meanLifetimeMs);
  server.on('error', () => client.destroy());
  client.on('error', () => {});
  client.on('close', () => {
    clearTimeout(lifetime);
    takenSlots.delete(slot);
    server.destroySoon();
  });
  const rate = slowSlots.includes(slot) ? bytesPerSecond / 20 : bytesPerSecond;
  const handshakeEndsAt = performance.now() + roundTripMs;
  carry(client, server, rate, handshakeEndsAt);
  carry(server, client, rate, handshakeEndsAt);
});
relay.listen(settings.port, '127.0.0.1');
