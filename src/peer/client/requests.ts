import * as v from 'valibot';
import { BlockhaulError } from '../../common/errors.js';
import { fingerprint, FingerprintTable } from '../../common/fingerprints.js';
import { encodePath } from '../../common/paths.js';
import type { EngineCore } from '../../engine/core.js';
import type { Receipt } from '../../engine/receipt.js';
import type { ListerOptions } from '../../engine/source.js';
import { blockCount, type Layout } from '../../plan/layout.js';
import { formatAddress } from '../identity/address.js';
import { parseJson, readJsonGroups } from '../wire/lines.js';
import { lineOfListing, type WireEntry as Entry } from '../wire/listing.js';
import {
  agreeOnVersion,
  CAPABILITIES_HEADER,
  listIn,
  peerFault,
  PREFIX_HEADER,
  PROTOCOL_HEADER,
  tooOld,
} from '../wire/protocol.js';
import { SUM_BYTES, type SumKind } from '../wire/sums.js';
import type { PeerClient } from './client.js';
import { connectionLost } from './explain.js';

export interface PingResult {
  /** One request and its answer, on a connection that is open already. */
  roundTripMs: number;
  address: string;
  /** The release of Blockhaul that the friend runs. */
  version: string;
  /** The protocol version that both ends speak. */
  protocol: number;
  /** What the friend offers: `files`, `push`, `messages`, `streams`, and others that later releases may add. */
  capabilities: string[];
}

/** The paths of a listing are remembered, so an endless one must end somewhere. */
const MOST_ENTRIES = 10_000_000;

const Hello = v.object({ version: v.string(), capabilities: v.array(v.string()) });

export function urlOf(client: PeerClient, fileId: string): string {
  return `peer://${client.remote.name}/${fileId}`;
}

export async function ping(client: PeerClient, signal: AbortSignal): Promise<PingResult> {
  const { name, route } = client.remote;
  const greet = async (): Promise<PingResult> => {
    const began = performance.now();
    const answer = await client.ask({ target: '/hello', subject: `Cannot ping ${name}`, signal });
    const roundTripMs = performance.now() - began;
    const hello = parseJson(Hello, (await client.read(answer)).toString());
    if (!hello) throw peerFault(name, 'its greeting makes no sense');
    const protocol = agreeOnVersion(answer.headers[PROTOCOL_HEADER]) ?? 1;
    return { roundTripMs, address: formatAddress(route), protocol, ...hello };
  };
  // The first one pays for the handshake.
  await greet();
  return greet();
}

/** Which of these later capabilities the peer has, with those of the first release. */
export async function capabilitiesOf(
  client: PeerClient,
  asked: readonly string[],
  signal: AbortSignal,
): Promise<string[]> {
  const { name } = client.remote;
  const headers = { [CAPABILITIES_HEADER]: asked.join(', ') };
  const answer = await client.ask({ target: '/hello', subject: `Cannot reach ${name}`, headers, signal });
  return parseJson(Hello, (await client.read(answer)).toString())?.capabilities ?? [];
}

export async function sendReceipt(
  client: PeerClient,
  fileId: string,
  json: Receipt,
  signal: AbortSignal,
): Promise<void> {
  await client.read(
    await client.ask({ target: `/receipts/${encodePath(fileId)}`, subject: urlOf(client, fileId), json, signal }),
  );
}

export interface ListingPlan extends Pick<ListerOptions, 'compare' | 'links'> {
  fileId: string;
  depth: number;
  onCapabilities?: (capabilities: string[]) => void;
}

/** One attempt at a listing. Its first entry is the thing that was asked for. */
export async function* listOnce(
  client: PeerClient,
  { fileId, depth, compare, links, onCapabilities }: ListingPlan,
  signal: AbortSignal,
): AsyncGenerator<Entry[]> {
  const { name } = client.remote;
  const wishes = [
    ...(compare === 'content'
      ? [{ capability: 'checksums', query: '&checksum=sha256', option: '--compare content' }]
      : []),
    ...(links === 'follow' ? [{ capability: 'follow', query: '&links=follow', option: '--links follow' }] : []),
  ];
  const target = `/list/${encodePath(fileId)}?depth=${depth === Infinity ? 'all' : depth}${wishes.map(({ query }) => query).join('')}`;
  const headers = compare && { [CAPABILITIES_HEADER]: 'holes, prefix' };
  const answer = await client.ask({ target, subject: urlOf(client, fileId), headers, signal });
  const capabilities = listIn(answer.headers[CAPABILITIES_HEADER]);
  const unmet = wishes.find(({ capability }) => !capabilities.includes(capability));
  if (unmet) {
    answer.destroy();
    throw tooOld(name, unmet.option);
  }
  onCapabilities?.(capabilities);
  let [hasBegun, isWhole] = [false, false];
  for await (const lines of readJsonGroups(client.chunks(answer), lineOfListing, name)) {
    const line = lines[0]!;
    if (!hasBegun && (line.kind === 'end' || line.kind === 'link' || line.path !== '')) {
      throw peerFault(name, 'a listing does not begin with the thing that was asked for');
    }
    hasBegun = true;
    const entries = lines.filter((each) => each.kind !== 'end');
    isWhole ||= entries.length < lines.length;
    yield entries;
  }
  if (!isWhole) throw connectionLost(client.remote);
}

/** A listing that outlives broken connections. What an earlier attempt brought does not come again. */
export async function* list(
  core: EngineCore,
  client: PeerClient,
  plan: ListingPlan,
  signal: AbortSignal,
): AsyncGenerator<Entry[]> {
  // The paths of earlier attempts, and of this one. Few listings break, and a list is cheaper to add to than a table.
  const earlier = new FingerprintTable();
  const brought: number[] = [];
  let count = 0;
  let groups: AsyncGenerator<Entry[]> | undefined;
  const isNews = ({ path }: Entry): boolean => {
    const key = fingerprint(path);
    if (earlier.get(key)) return false;
    brought.push(key);
    return true;
  };
  const nextNews = async (): Promise<Entry[] | undefined> => {
    for (let step; (step = await groups!.next()), !step.done;) {
      const entries = step.value.filter(isNews);
      if ((count += entries.length) > MOST_ENTRIES) {
        throw new BlockhaulError(
          'LIMIT_EXCEEDED',
          `${urlOf(client, plan.fileId)} has more than ${MOST_ENTRIES} entries. Fetch its folders one by one.`,
        );
      }
      if (entries.length > 0) return entries;
    }
    return undefined;
  };
  // An attempt ends at its first news: that is progress, and it frees the attempt's place in the connection queue.
  const begin = (): Promise<Entry[] | undefined> =>
    client.withRetries(core, signal, () => {
      for (const key of brought.splice(0)) earlier.set(key, 1);
      groups = listOnce(client, plan, signal);
      return nextNews();
    });
  const recover = (error: unknown): Promise<Entry[] | undefined> =>
    (error as { retryable?: boolean }).retryable && !signal.aborted ? begin() : Promise.reject(error);
  try {
    for (let entries = await begin(); entries; entries = await nextNews().catch(recover)) yield entries;
  } finally {
    await groups?.return(undefined);
  }
}

/** One version of a file. */
export interface FileVersion {
  fileId: string;
  etag: string;
  /** If set, the version holds while the file is only touched, or appended to. Every block must then be checked. */
  sample: string | undefined;
  /** The peer is to read the file, not to recall its sums. */
  isFresh: boolean;
}

/** The sums of all blocks of one version of a file, back to back. */
export async function blockSums(
  client: PeerClient,
  { fileId, etag, sample, isFresh }: FileVersion,
  kind: SumKind,
  layout: Layout,
  signal: AbortSignal,
): Promise<Buffer> {
  const target = `/sums/${encodePath(fileId)}?kind=${kind}&block=${layout.blockSize}${isFresh ? '&fresh' : ''}`;
  const headers = { 'if-match': etag, ...(sample && { [PREFIX_HEADER]: sample }) };
  const answer = await client.ask({ target, subject: urlOf(client, fileId), headers, signal });
  const length = blockCount(layout) * SUM_BYTES[kind];
  const sums = await client.read(answer, length);
  if (sums.length !== length) throw peerFault(client.remote.name, 'it sent too few block sums');
  return sums;
}
