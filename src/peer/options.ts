import { type BlockhaulError, invalidInput } from '../common/errors.js';
import type { EngineOptions } from '../engine/options.js';
import type { Receipt } from '../engine/receipt.js';
import type { Channel, ChannelEnd } from './channel/types.js';
import type { Friend, FriendLookup } from './identity/friend.js';
import type { PushDecision, PushOffer } from './push/types.js';
import type { TreeResult } from './results.js';
import type { DownloadFacts } from './serve/downloads.js';

type Answer<T> = T | undefined | Promise<T | undefined>;

/** The engine's options govern all that the node receives or pushes. Peers are dialled through `proxy` only if it is given here. */
export interface NodeOptions extends EngineOptions {
  /** The folder of the node's key and friends. Default: `$BLOCKHAUL_HOME`, else the usual config folder. */
  home?: string;
  /** Asked for every connection, and each second while one is open. Default: the `FriendBook` of `home`. */
  friends?: FriendLookup;
  /** A friend that has been silent on a channel for this long, despite pings, counts as dead. Default 15,000. */
  deadAfterMs?: number;
  /** A channel that carries nothing for this long closes. Default 120,000. */
  idleMs?: number;
}

export interface ListenOptions {
  /** Default: every address of this machine. */
  host?: string;
  /** 0 picks a free one. Default 7447. */
  port?: number;
  /** A folder, or one file, that friends may read. Nothing outside it is served, wherever links lead. */
  share?: string;
  /** @internal A shared folder lies under its own name, as a shared file does. */
  keepsName?: boolean;
  /**
   * Turns what a friend asks for into a path, or refuses with undefined. It is asked for each request and for each
   * entry of a listing. `fileId` is a relative path without `.` or `..`. With `share`, the path is taken relative
   * to that folder and must stay inside it. A ticket's bearer comes as a friend named `(ticket)`.
   */
  resolveFile?: (friend: Friend, fileId: string) => Answer<string>;
  /** The folder that friends may push into, made if need be. */
  inbox?: string;
  /** Let a sender who asks for it replace files in `inbox` that differ, or delete some. Default false. */
  overwrite?: boolean;
  /** Move whatever a sender replaces or deletes into this folder. `acceptPush` may name another. */
  backupDir?: string | undefined;
  /** A push deletes nothing if more files, links and folders than this would go. `acceptPush` may set another limit. */
  maxDelete?: number | undefined;
  /** Instead of `inbox`: decides where each push goes, or refuses it with undefined. */
  acceptPush?: (friend: Friend, offer: PushOffer) => Answer<PushDecision>;
  /** Answer multicast DNS questions with this node's id and address. Default false. */
  announce?: boolean;
  limits?: {
    /** Connections at once, of all clients together. Default 2,048, or what the limit on open files allows. */
    connections?: number;
    /** How long a client has to prove its key, in milliseconds. Default 10,000. */
    handshakeMs?: number;
    /** The total size of the files of one push. Default: no limit. */
    pushBytes?: number;
  };
}

export interface Listening {
  /** What was bound: `::` or `0.0.0.0` for every address. */
  host: string;
  port: number;
  /** The addresses by which other machines may reach it, IPv4 first. */
  addresses: string[];
  /**
   * A link with which anyone can read the share until the listener stops. It is a secret.
   * @param host The name or address that its bearer will dial, or several to race. Default: the first of `addresses`.
   */
  createTicket: (host?: string | readonly string[]) => string;
  /** Resolves once the listener has stopped, and rejects if a fault stopped it. */
  stopped: Promise<void>;
  close: () => Promise<void>;
}

export interface ListOptions {
  /** Also list what is in the folders inside. Default false. */
  recursive?: boolean;
  signal?: AbortSignal;
}

export interface IncomingPushFacts {
  from: Friend;
  names: readonly string[];
  /** The absolute path of the folder that receives them. */
  dir: string;
}

export interface NodeEvents {
  channelOpened: [{ channel: Channel }];
  channelClosed: [{ channel: Channel } & ChannelEnd];
  pushStarted: [IncomingPushFacts];
  /** With `error` if it broke off, and otherwise with `result`. */
  pushEnded: [IncomingPushFacts & { result?: TreeResult; error?: BlockhaulError }];
  /** A client has begun to fetch files from the share. */
  downloadStarted: [DownloadFacts];
  /** Up to four times a second. */
  downloadProgress: [DownloadFacts];
  /** It has gone, or asks for nothing more. */
  downloadEnded: [DownloadFacts];
  /** A ticket's bearer tells how its fetching of `path` ended. */
  receipt: [Receipt & { address: string; path: string }];
  /** A connection was closed for want of room; without `friend`, before it proved a key. At most one a second. */
  turnedAway: [{ address: string; friend: Friend | undefined; limit: number }];
  /** A listing, a push or a channel is being tried again after this error. A file's retries are its transfer's events. */
  retry: [{ peer: string; error: BlockhaulError }];
  /** A client with this id, which is no friend's, was turned away. */
  stranger: [{ id: string; address: string }];
  /** A callback threw. What it was asked about was refused. */
  warning: [{ message: string }];
}

export function checkPositive(options: Readonly<Record<string, number | undefined>>): void {
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && !(value > 0)) throw invalidInput(`${name} must be a number above 0, not ${value}.`);
  }
}
