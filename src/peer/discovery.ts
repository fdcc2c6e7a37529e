// DNS-SD (RFC 6763) over multicast DNS (RFC 6762), on IPv4.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ResponsePacket } from 'multicast-dns';
import { cancelled, invalidInput } from '../common/errors.js';
import { formatAddress, type Address } from './identity/address.js';
import { isOnLink, joinNetworks, localAddresses } from './multicast.js';
import { answersTo, packetOf, recordsFor, SERVICE, TTL_SECONDS, type DnsRecord } from './responder.js';

const MDNS_PORT = 5353;
const UNICAST_TTL_SECONDS = 10;
/** The least time between two multicasts of a record on one interface, and so between two questions. */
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
      const plain = recordsFor(id, { host: address, port }, UNICAST_TTL_SECONDS, false);
      const sentAt = new Map<DnsRecord, number>();
      socket.on('query', (query, from) => {
        if (from.port !== MDNS_PORT) {
          // An ordinary resolver, such as dig, hears only a direct reply that repeats its question.
          const answers = isOnLink(from.address, address) ? answersTo(query, plain) : [];
          const reply = { ...packetOf(answers, plain), id: query.id, questions: query.questions };
          return answers.length > 0 && socket.respond(reply, from);
        }
        const now = performance.now();
        const answers = answersTo(query, records).filter(
          (record) => now - (sentAt.get(record) ?? -Infinity) >= PAUSE_MS,
        );
        for (const record of answers) sentAt.set(record, now);
        return answers.length > 0 && socket.respond(packetOf(answers, records));
      });
      socket.respond(packetOf([records.pointer], records));
    },
    beforeLeaving(socket, address) {
      const goodbye = recordsFor(id, { host: address, port }, 0);
      return new Promise((resolve) => socket.respond(packetOf([goodbye.pointer], goodbye), resolve));
    },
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
