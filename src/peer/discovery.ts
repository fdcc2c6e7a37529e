// DNS-SD (RFC 6763) over multicast DNS (RFC 6762), on IPv4.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ResponseOutgoingPacket, ResponsePacket } from 'multicast-dns';
import { cancelled, invalidInput } from '../common/errors.js';
import { formatAddress, type Address } from './identity/address.js';
import { joinNetworks, localAddresses } from './multicast.js';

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
  const wants = (address: string): boolean => ['::', '0.0.0.0', address].includes(host);
  if (!localAddresses().some(wants)) {
    throw invalidInput(`Cannot announce ${host}. Listen on an IPv4 address of this machine.`);
  }
  return joinNetworks({
    wants,
    onJoin(socket, address) {
      const records = recordsFor(id, { host: address, port }, TTL_SECONDS);
      let answeredAt = -Infinity;
      socket.on('query', ({ questions }) => {
        if (!questions.some(({ name }) => name.toLowerCase() === SERVICE)) return;
        if (performance.now() - answeredAt < PAUSE_MS) return;
        answeredAt = performance.now();
        socket.respond(records);
      });
      socket.respond(records);
    },
    beforeLeaving: (socket, address) =>
      new Promise((resolve) => socket.respond(recordsFor(id, { host: address, port }, 0), resolve)),
  });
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
  const found = new Map<string, Sighting>();
  const timers: NodeJS.Timeout[] = [];
  const leave = await joinNetworks({
    wants: () => true,
    onJoin(socket) {
      socket.on('response', (packet) => {
        for (const sighting of sightingsIn(packet)) {
          if (found.size < MOST_FOUND) found.set(`${sighting.id} ${sighting.address}`, sighting);
        }
      });
      const ask = (): void => socket.query(SERVICE, 'PTR');
      timers.push(setInterval(ask, PAUSE_MS + 100));
      ask();
    },
  });
  try {
    await sleep(durationMs, undefined, { signal }).catch(() => Promise.reject(cancelled()));
  } finally {
    await leave();
    timers.forEach(clearInterval);
  }
  return [...found.values()];
}
