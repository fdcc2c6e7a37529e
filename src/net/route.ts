import type { LookupFunction, Socket } from 'node:net';

export interface TlsSettings {
  /** Certificates to trust instead of the built-in ones. */
  ca?: string;
  /** The client's own key and certificate, in PEM form. */
  key?: string;
  cert?: string;
  /**
   * The SHA-256, in hex, of the server's public key (SPKI, DER). It replaces the check against certificate
   * authorities, demands TLS 1.3, and is compared before any request is sent.
   */
  pinnedKey?: string;
  /** Accept any certificate, and old versions of TLS. A pinned key is checked all the same. */
  insecure?: boolean;
  /** What to offer by ALPN. Default: HTTP/1.1. */
  protocols?: string[];
}

/** How to run `ssh`, which then dials. */
export interface SshSettings {
  /** The program, with the user's own arguments. */
  command: readonly string[];
  /** Those that give the port and the user. */
  options: readonly string[];
  host: string;
  /** Shared memory, by which the threads agree on when to log in. */
  gate: Uint32Array;
}

/** How to reach a server. It is plain data, so that any thread can dial it, unless it has a function. */
export interface Route {
  /** Routes with the same key share connections and one connection budget. Shown to users as the host. */
  key: string;
  /** The name of the transport that its block workers run. */
  transport: string;
  host: string;
  port: number;
  tls?: TlsSettings;
  ssh?: SshSettings;
  /** Other places where the same server may be. All are raced. */
  alternatives?: readonly { host: string; port: number }[];
  /** Replaces `dns.lookup`. Such a route is served on the engine's own thread. */
  lookup?: LookupFunction | undefined;
  /** The URL of a proxy to go through. */
  proxy?: string;
  /** Certificates to trust for an `https:` proxy instead of the built-in ones. */
  proxyCa?: string;
  /** For a service that is built for many connections: how many it may get, unless the user has set a number. */
  mostConnections?: number;
  /** How many requests for small files may be on their way over one connection. Default 1. */
  pipelineDepth?: number;
  /** Each range costs many commands, and one that is cut short a login. */
  prefersLongSpans?: boolean;
  /** Whether the server may be asked for a protocol that runs many requests on one socket. */
  mayMultiplex?: boolean;
  /** Supplies a ready socket instead of dialling. Such a route is served on the engine's own thread. */
  dial?: (signal: AbortSignal) => Promise<Socket>;
}

/** Object stores cap each connection, and are built for many. */
const MOST_TO_A_STORE = 128;
const storeRoutes = new WeakMap<Route, Route>();

export function asStore(route: Route): Route {
  let store = storeRoutes.get(route);
  if (!store) storeRoutes.set(route, (store = { ...route, mostConnections: MOST_TO_A_STORE }));
  return store;
}
