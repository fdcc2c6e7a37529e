// Which records answer a question: DNS-SD (RFC 6763, section 12) and multicast DNS (RFC 6762, sections 6 and 7).
import type { QueryPacket, ResponseOutgoingPacket } from 'multicast-dns';
import type { Address } from './identity/address.js';

export const SERVICE = '_blockhaul._tcp.local';
const ALL_SERVICES = '_services._dns-sd._udp.local';
export const TTL_SECONDS = 120;

export type DnsRecord = ResponseOutgoingPacket['answers'][number] & { ttl: number; data: unknown };
type Records = Record<'pointer' | 'service' | 'text' | 'address' | 'kind' | 'noOther', DnsRecord>;

/** `flush` marks the records that are this node's alone. */
export function recordsFor(id: string, { host, port }: Address, ttl: number, flush = true): Records {
  const label = `${id.slice(0, 16)}-${port}`;
  const [instance, target] = [`${label}.${SERVICE}`, `blockhaul-${label}.local`];
  return {
    pointer: { type: 'PTR', name: SERVICE, ttl, data: instance },
    service: { type: 'SRV', name: instance, ttl, flush, data: { target, port } },
    text: { type: 'TXT', name: instance, ttl, flush, data: [`id=${id}`] },
    address: { type: 'A', name: target, ttl, flush, data: host },
    kind: { type: 'PTR', name: ALL_SERVICES, ttl, data: SERVICE },
    noOther: { type: 'NSEC', name: target, ttl, flush, data: { nextDomain: target, rrtypes: ['A'] } },
  };
}

export function answersTo(
  { questions, answers: known }: Pick<QueryPacket, 'questions' | 'answers'>,
  records: Records,
): DnsRecord[] {
  const { noOther, ...positive } = records;
  const answers = questions.flatMap(({ name, type }) => {
    const named = Object.values(positive).filter((record) => record.name === name.toLowerCase());
    const typed = named.filter((record) => record.type === type || (type as string) === 'ANY');
    // Whoever asks for an IPv6 address need not wait for one.
    return typed.length === 0 && named.includes(records.address) ? [noOther] : typed;
  });
  const isKnown = (record: DnsRecord): boolean =>
    known.some((each) => each.type === 'PTR' && each.data === record.data && (each.ttl ?? 0) >= record.ttl / 2);
  return [...new Set(answers)].filter((record) => !isKnown(record));
}

/** The answers, with the records that the asker would want next. */
export function packetOf(answers: DnsRecord[], { pointer, service, text, address }: Records): ResponseOutgoingPacket {
  const next = answers.includes(pointer) ? [service, text, address] : answers.includes(service) ? [address] : [];
  return { answers, additionals: next.filter((record) => !answers.includes(record)) };
}
