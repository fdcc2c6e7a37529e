import fs from 'node:fs';
import { homeFolder, secretsIn } from '../../common/home-folder.js';
import { decodePath, encodePath, joinPath } from '../../common/paths.js';
import type { EngineCore } from '../../engine/core.js';
import type { ConfirmableListing, Receipt } from '../../engine/receipt.js';
import {
  COMPLETE,
  type Bundler,
  type Endpoint,
  type Lister,
  type ListerOptions,
  type Source,
} from '../../engine/source.js';
import { PeerClient, type ClientSettings } from '../../peer/client/client.js';
import { Directory } from '../../peer/client/remote.js';
import { list, listOnce, sendReceipt, urlOf } from '../../peer/client/requests.js';
import { FriendBook } from '../../peer/identity/friend-book.js';
import type { FriendLookup } from '../../peer/identity/friend.js';
import { loadIdentity } from '../../peer/identity/identity.js';
import type { Identity } from '../../peer/identity/keys.js';
import { BUNDLE_CAPABILITY } from '../../peer/wire/bundle.js';
import type { WireEntry, WireFile } from '../../peer/wire/listing.js';
import { tracerFor } from '../../peer/wire/trace.js';
import { bundlerOf } from './bundler.js';
import { PeerEndpoint } from './endpoint.js';

const MOST_IDLE_CLIENTS = 16;

export interface PeerSourceParts<Finder = Pick<Directory, 'locate'>> {
  core: EngineCore;
  directory: Finder;
  client: ClientSettings;
  /** The real paths of the node's key and friends. */
  secrets: readonly string[];
}

/** The last name in a URL's path; empty for a whole share. */
export function nameIn(url: string): string {
  return (
    decodePath(url)
      .split('/')
      .slice(3)
      .findLast((name) => name !== '' && name !== '.') ?? ''
  );
}

/** `peer://NAME/PATH`, and tickets. */
export class PeerSource implements Source, Lister {
  readonly lister: Lister = this;
  readonly nameOf = nameIn;
  readonly #parts: PeerSourceParts;
  /** A listing has a client to itself. The next one of the same peer takes it over, and saves a handshake. */
  readonly #idle: PeerClient[] = [];

  constructor(parts: PeerSourceParts) {
    this.#parts = parts;
  }

  async locate(url: string): Promise<Endpoint> {
    return new PeerEndpoint(await this.#parts.directory.locate(url));
  }

  async open(url: string, { compare, links }: ListerOptions = {}): Promise<ConfirmableListing> {
    const { core, directory, client: settings } = this.#parts;
    const { remote, fileId } = await directory.locate(url);
    const at = this.#idle.findIndex((idle) => idle.remote.route.key === remote.route.key);
    const client = at < 0 ? new PeerClient(remote, settings) : this.#idle.splice(at, 1)[0]!;
    const base = url.replace(/\/$/, '');
    let wantsReceipt = false;
    let bundler: Bundler | undefined;
    const onCapabilities = (names: string[]): void => {
      wantsReceipt = names.includes('receipts');
      bundler = names.includes(BUNDLE_CAPABILITY) ? bundlerOf({ remote, fileId }) : undefined;
    };
    const confirm = async (receipt: Receipt, signal: AbortSignal): Promise<void> => {
      // The files are here, whether or not their source gets to hear of it.
      if (wantsReceipt) await sendReceipt(client, fileId, receipt, signal).catch(() => {});
    };
    return {
      hasExactTimes: true,
      // A listing that lacks its last line is an error.
      completenessOf: () => COMPLETE,
      entries: (depth, signal) => list(core, client, { fileId, depth, compare, links, onCapabilities }, signal),
      async stat(path, signal) {
        let entry: WireEntry | undefined;
        for await (const entries of listOnce(client, { fileId: joinPath(fileId, path), depth: 0, compare }, signal))
          entry ??= entries[0];
        return { ...entry!, path };
      },
      labelOf: (path) => urlOf(client, joinPath(fileId, path)),
      urlOf: (path) => `${base}/${encodePath(path)}`,
      locate: (entry) =>
        new PeerEndpoint(
          { remote, fileId: joinPath(fileId, entry.path) },
          { entry: entry as WireFile, client, compare, confirm, bundler },
        ),
      confirm,
      close: () => {
        if (core.isClosed) client.close();
        else if (this.#idle.push(client) > MOST_IDLE_CLIENTS) this.#idle.shift()!.close();
      },
    };
  }

  close(): void {
    for (const client of this.#idle.splice(0)) client.close();
  }
}

/** What a node with this key and these friends needs to reach others. `home` is a real path. */
export function peerParts(
  core: EngineCore,
  home: string,
  identity: Identity,
  lookup: FriendLookup,
): PeerSourceParts<Directory> {
  const { timeoutMs, connections } = core.settings;
  return {
    core,
    directory: new Directory(identity, lookup, core.options.proxy || undefined),
    client: { timeoutMs, connections, trace: tracerFor(core.onTrace) },
    secrets: secretsIn(home),
  };
}

/** With the key and the friends of the usual home folder. */
export async function homePeerSource(core: EngineCore): Promise<Source> {
  const home = homeFolder();
  const identity = await loadIdentity(home);
  const parts = peerParts(core, fs.realpathSync.native(home), identity, new FriendBook(home).find);
  parts.client.onRetry = (_, error) => core.tellOfListing('retry', `${error.message} Trying again…`);
  return new PeerSource(parts);
}
