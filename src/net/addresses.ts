import type { LookupAddress } from 'node:dns';
import net, { type LookupFunction } from 'node:net';

/** The system tells no time to live, so this is a short one. */
const FRESH_MS = 30_000;
const MOST_NAMES = 4_096;

/** The addresses of one name, and which of them have worked. */
export class AddressList {
  readonly #all: readonly LookupAddress[];
  /** Those that failed, or lost a race in which they had a head start. */
  readonly #slow = new Set<string>();
  #turn = 0;

  constructor(all: readonly LookupAddress[]) {
    this.#all = all;
  }

  /** The order for one connection. Each begins at another address of the best family, and families take turns. */
  next(): string[] {
    const ranked = this.#all.toSorted((a, b) => Number(this.#slow.has(a.address)) - Number(this.#slow.has(b.address)));
    const { family } = ranked[0]!;
    const best = ranked.filter((each) => each.family === family && !this.#slow.has(each.address));
    best.push(...best.splice(0, this.#turn++ % Math.max(1, best.length)));
    const rest = ranked.filter((each) => !best.includes(each));
    const order: string[] = [];
    while (best.length + rest.length > 0)
      for (const list of [best, rest]) if (list.length > 0) order.push(list.shift()!.address);
    return order;
  }

  noteWinner(order: readonly string[], winner: string): void {
    for (const address of order.slice(0, order.indexOf(winner))) this.#slow.add(address);
    this.#slow.delete(winner);
  }
}

type Cache = Map<string, { list: Promise<AddressList>; until: number }>;
const caches = new WeakMap<object, Cache>();

function lookUp(host: string, lookup: LookupFunction): Promise<AddressList> {
  return new Promise((resolve, reject) =>
    lookup(host, { all: true }, (error, found) => {
      const all = typeof found === 'string' ? [{ address: found, family: net.isIP(found) }] : found;
      if (error || !all?.length) reject(error ?? Object.assign(new Error('no address'), { code: 'ENOTFOUND' }));
      else resolve(new AddressList(all));
    }),
  );
}

/** Lookups share libuv's few threads, so each name is asked for once, however many connections it gets. */
export function addressesOf(
  host: string,
  lookup: LookupFunction = process.getBuiltinModule('node:dns').lookup as LookupFunction,
): Promise<AddressList> {
  const cache: Cache = caches.get(lookup) ?? new Map();
  caches.set(lookup, cache);
  const known = cache.get(host);
  if (known && known.until > performance.now()) return known.list;
  if (cache.size >= MOST_NAMES) cache.clear();
  const list = lookUp(host, lookup);
  cache.set(host, { list, until: performance.now() + FRESH_MS });
  list.catch(() => cache.delete(host));
  return list;
}

/** After every address has failed: the name may have moved. */
export function forgetAddresses(host: string, lookup: object = process.getBuiltinModule('node:dns').lookup): void {
  caches.get(lookup)?.delete(host);
}
