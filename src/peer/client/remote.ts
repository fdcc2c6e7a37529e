import { BlockhaulError, invalidInput } from '../../common/errors.js';
import { maskUrl } from '../../common/text.js';
import type { Route } from '../../net/route.js';
import { type Address, formatAddress, parseAddress } from '../identity/address.js';
import { type Friend, type FriendLookup, parseId } from '../identity/friend.js';
import type { Identity } from '../identity/keys.js';
import { bearerIdentity, parseTicket, TICKET_SCHEME } from '../identity/ticket.js';
import { decodePath, isPlainPath } from '../../common/paths.js';

export const PIPELINE_DEPTH = 64;

/** Another node, and how to reach it. Plain data, unless the route has `dial`. */
export interface Remote {
  name: string;
  route: Route;
  /** What to tell the user if it turns this node away. */
  whenForbidden: string;
}

/** A file or folder on another node. */
export interface Location {
  remote: Remote;
  fileId: string;
}

export function isPeerUrl(url: string): boolean {
  return /^\s*peer(\+ticket)?:/i.test(url);
}

/** Turns names and URLs into routes. */
export class Directory {
  readonly #identity: Identity;
  readonly #lookup: FriendLookup;
  readonly #proxy: string | undefined;

  constructor(identity: Identity, lookup: FriendLookup, proxy: string | undefined) {
    this.#identity = identity;
    this.#lookup = lookup;
    this.#proxy = proxy;
  }

  async friend(name: string): Promise<Friend> {
    const found = await this.#lookup({ name });
    if (found) return { ...found, id: parseId(found.id) };
    throw new BlockhaulError(
      'NOT_FOUND',
      `No friend is named ${name}. Add one: blockhaul peer add ${name} ID HOST:PORT`,
    );
  }

  reach({ name, id, address }: Friend): Remote {
    if (!address) {
      const ways = `Run "blockhaul peer discover", or give one: blockhaul peer add ${name} ${id} HOST:PORT`;
      throw new BlockhaulError('NOT_FOUND', `${name} has no address. ${ways}`);
    }
    const self = this.#identity;
    const whenForbidden = `This node is not a friend of ${name}. There, run: blockhaul peer add NAME ${self.id}`;
    return { name, route: this.#route(name, parseAddress(address), id, self), whenForbidden };
  }

  /** Everything after the host is the path: `?` and `#` are common in file names, and mean nothing else here. */
  async locate(url: string): Promise<Location> {
    const [, scheme, host, path = ''] = /^\s*(peer(?:\+ticket)?):\/\/([^/]+)(.*)$/is.exec(url) ?? [];
    if (!scheme || !host) throw invalidInput(`"${maskUrl(url)}" is not a peer's URL. Write peer://NAME/PATH.`);
    const names = decodePath(path).split('/');
    const fileId = names.filter((name) => name !== '' && name !== '.').join('/');
    if (!isPlainPath(fileId)) throw new BlockhaulError('REFUSED', `"${fileId}" is not a path inside a share.`);
    if (scheme.toLowerCase() !== TICKET_SCHEME) {
      return { remote: this.reach(await this.friend(decodePath(host))), fileId };
    }
    const ticket = parseTicket(host);
    const bearer = await bearerIdentity(ticket);
    const name = formatAddress(ticket.address);
    const route = this.#route(`ticket ${bearer.id.slice(0, 8)}`, ticket.address, ticket.serverId, bearer);
    if (ticket.alternatives.length > 0) route.alternatives = ticket.alternatives;
    const whenForbidden = `${name} does not accept this ticket. A ticket ends with the command that printed it.`;
    return { remote: { name, route, whenForbidden }, fileId };
  }

  #route(name: string, address: Address, pinnedKey: string, { key, cert }: Identity): Route {
    return {
      // With the id in it, a name that was given to another node does not inherit kept connections.
      key: `${name} (${pinnedKey.slice(0, 8)} at ${formatAddress(address)})`,
      transport: 'http',
      ...address,
      tls: { key, cert, pinnedKey },
      proxy: this.#proxy,
      pipelineDepth: PIPELINE_DEPTH,
    };
  }
}
