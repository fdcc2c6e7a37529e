// DNS-SD (RFC 6763) over multicast DNS (RFC 6762), on IPv4.
import { once } from 'node:events';
import os from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MulticastDNS, ResponseOutgoingPacket, ResponsePacket } from 'multicast-dns';
import { BlockhaulError, invalidInput, messageOf } from '../common/errors.js';
import { type Address, formatAddress } from './identity/address.js';
import { cancelled } from './wire/protocol.js';

const SERVICE = '_blockhaul._tcp.local';
const TTL_SECONDS = 120;
/** The least time between two answers on one interface, and so between two questions. */
const PAUSE_MS = 1000;
const MOST_FOUND = 1024;

/** What a node on the local network says about itself. Anyone can say anything: only a connection proves an id. */
export interface Sighting {
  id: string;
  /** `HOST:PORT`. */
  address: string;
}

export interface DiscoverOptions {
  /** How long to listen, in milliseconds. Default 2,500. */
  durationMs?: number;
  signal?: AbortSignal;
}

function localAddresses(): string[] {
  const all = Object.values(os.networkInterfaces()).flatMap((addresses) => addresses ?? []);
  return all.filter(({ family }) => family === 'IPv4').map(({ address }) => address);
}

/** One socket for each interface, since a datagram leaves by one only. Interfaces without multicast are passed over. */
async function join(addresses: string[]): Promise<Map<string, MulticastDNS>> {
  const { default: multicastDns } = await import('multicast-dns');
  const sockets = new Map<string, MulticastDNS>();
  let cause = 'no network has an IPv4 address';
  for (const address of addresses) {
    const socket = multicastDns({ interface: address, bind: '0.0.0.0' }).on('error', () => {});
    try {
      await once(socket, 'ready');
      sockets.set(address, socket);
    } catch (error) {
      cause = messageOf(error);
      socket.destroy();
    }
  }
  if (sockets.size === 0) throw new BlockhaulError('NETWORK', `Cannot use multicast DNS: ${cause}.`);
  return sockets;
}

function leave(socket: MulticastDNS): Promise<void> {
  return new Promise((resolve) => socket.destroy(resolve));
}

function recordsFor(id: string, { host, port }: Address, ttl: number): ResponseOutgoingPacket {
  const label = `${id.slice(0, 16)}-${port}`;
  const [instance, target] = [`${label}.${SERVICE}`, `blockhaul-${label}.local`];
  return {
    answers: [{ type: 'PTR', name: SERVICE, ttl, data: instance }],
    additionals: [
      { type: 'SRV', name: instance, ttl, data: { target, port } },
      { type: 'TXT', name: instance, ttl, data: [`id=${id}`] },
      { type: 'A', name: target, ttl, data: host },
    ],
  };
}

/** Answers questions on every network where the listener can be reached, until the returned function is called. */
export async function announce(id: string, { host, port }: Address): Promise<() => Promise<void>> {
  const reachable = localAddresses().filter((address) => ['::', '0.0.0.0', address].includes(host));
  if (reachable.length === 0) throw invalidInput(`Cannot announce ${host}. Listen on an IPv4 address of this machine.`);
  const sockets = [...(await join(reachable))];
  for (const [address, socket] of sockets) {
    let answeredAt = -Infinity;
    socket.on('query', ({ questions }) => {
      if (!questions.some(({ name }) => name.toLowerCase() === SERVICE)) return;
      if (performance.now() - answeredAt < PAUSE_MS) return;
      answeredAt = performance.now();
      socket.respond(recordsFor(id, { host: address, port }, TTL_SECONDS));
    });
    socket.respond(recordsFor(id, { host: address, port }, TTL_SECONDS));
  }
  return async () => {
    for (const [address, socket] of sockets) {
      await new Promise((resolve) => socket.respond(recordsFor(id, { host: address, port }, 0), resolve));
      await leave(socket);
    }
  };
}

/** @internal */
export function sightingsIn({ answers, additionals }: Pick<ResponsePacket, 'answers' | 'additionals'>): Sighting[] {
  const records = [...answers, ...additionals];
  return records.flatMap((service) => {
    if (service.type !== 'SRV' || !service.name.endsWith(`.${SERVICE}`) || !service.ttl || !service.data.port)
      return [];
    const { target, port } = service.data;
    const texts = records.flatMap((record) =>
      record.type === 'TXT' && record.name === service.name ? record.data : [],
    );
    const id = texts.map((text) => /^id=([0-9a-f]{64})$/.exec(String(text))?.[1]).find(Boolean);
    const hosts = records.flatMap((record) => (record.type === 'A' && record.name === target ? record.data : []));
    return id ? hosts.map((host) => ({ id, address: formatAddress({ host, port }) })) : [];
  });
}

/** Asks the local networks which nodes announce themselves. A node with several addresses is found once for each. */
export async function discover({ durationMs = 2500, signal }: DiscoverOptions = {}): Promise<Sighting[]> {
  const sockets = [...(await join(localAddresses())).values()];
  const found = new Map<string, Sighting>();
  for (const socket of sockets) {
    socket.on('response', (packet) => {
      for (const sighting of sightingsIn(packet)) {
        if (found.size < MOST_FOUND) found.set(`${sighting.id} ${sighting.address}`, sighting);
      }
    });
  }
  const ask = (): void => sockets.forEach((socket) => socket.query(SERVICE, 'PTR'));
  const asking = setInterval(ask, PAUSE_MS + 100);
  ask();
  try {
    await sleep(durationMs, undefined, { signal }).catch(() => Promise.reject(cancelled()));
  } finally {
    clearInterval(asking);
    await Promise.all(sockets.map(leave));
  }
  return [...found.values()];
}
