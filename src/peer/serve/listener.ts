import { once } from 'node:events';
import type { AddressInfo, Server, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { transfer } from 'comlink';
import { BlockhaulError, messageOf, systemCode } from '../../common/errors.js';
import { VERSION } from '../../common/version.js';
import type { EngineOptions, TraceEntry } from '../../engine/options.js';
import { type Address, formatAddress } from '../identity/address.js';
import { type Friend, RECHECK_MS } from '../identity/friend.js';
import { Inbox } from '../push/inbox.js';
import type { RemoteApplication } from '../thread-api.js';
import { CAPABILITIES_HEADER, CHANNEL_UPGRADE, listIn, REVERSE_UPGRADE } from '../wire/protocol.js';
import { Refusal } from '../wire/refusal.js';
import { type Tracer, tracerFor } from '../wire/trace.js';
import { createGate, type GateSettings } from './gate.js';
import { type ServerExchange, serveHttp, type Upgrade } from './http-service.js';
import { bridge, LINGER_MS } from './port-stream.js';
import { sendJson } from './respond.js';
import { serveShare } from './share-routes.js';
import type { ShareSettings } from './share.js';

export interface Visitor {
  friend: Friend;
  /** A ticket's bearer may only read the share. */
  hasTicket: boolean;
}

export interface ListenerSettings extends GateSettings {
  address: Address;
  capabilities: string[];
  share: ShareSettings;
  hasResolver: boolean;
  isTracing: boolean;
  pushBytes: number;
  engine: Pick<EngineOptions, 'retries' | 'limitRate'> & { connections: number; timeoutMs: number };
}

const LISTEN_CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use. Choose another, or 0 for any',
  EADDRNOTAVAIL: 'this machine has no such address',
  EACCES: 'permission denied. Choose a port above 1023',
  ENOTFOUND: 'the host name was not found',
};

/** One port for files, pushes and channels. It lives on a thread of its own, and asks `host` for every decision. */
export class Listener {
  readonly #settings: ListenerSettings;
  readonly #host: RemoteApplication;
  readonly #server: Server;
  readonly #inbox: Inbox;
  readonly #trace: Tracer | undefined;
  readonly #channels = new Set<Promise<unknown>>();
  readonly #socketsById = new Map<string, Set<Socket>>();

  constructor(settings: ListenerSettings, host: RemoteApplication) {
    this.#settings = settings;
    this.#host = host;
    const onTrace = settings.isTracing ? (entry: TraceEntry): void => void host.onTrace(entry) : undefined;
    const { engine, share, pushBytes } = settings;
    this.#trace = tracerFor(onTrace);
    const client = { ...engine, trace: this.#trace };
    this.#inbox = new Inbox({ engine: { ...engine, onTrace }, client, secrets: share.secrets, pushBytes }, host);
    this.#server = createGate<Visitor>(settings, {
      identify: (id, address) => host.identify(id, address),
      onAdmitted: (socket, visitor) => this.#serve(socket, visitor),
    });
  }

  async listen(): Promise<Address> {
    const { address } = this.#settings;
    try {
      await once(
        this.#server.listen({ port: address.port, host: address.host || undefined, backlog: 4096 }),
        'listening',
      );
    } catch (error) {
      const cause = LISTEN_CAUSES[systemCode(error) ?? ''] ?? messageOf(error);
      throw new BlockhaulError('NETWORK', `Cannot listen on ${formatAddress(address)}: ${cause}.`, {
        retryable: false,
      });
    }
    // Running out of descriptors fails one connection, not the listener.
    this.#server.on('error', () => {});
    setInterval(() => this.#dropStrangers(), RECHECK_MS);
    const { address: host, port } = this.#server.address() as AddressInfo;
    return { host, port };
  }

  async close(): Promise<void> {
    this.#server.close();
    // The last frames of channels are still on their way out.
    await Promise.all([this.#inbox.close(), Promise.race([Promise.all(this.#channels), sleep(LINGER_MS)])]);
  }

  #serve(socket: Socket, visitor: Visitor): void {
    const { id } = visitor.friend;
    const sockets = this.#socketsById.get(id) ?? new Set();
    this.#socketsById.set(id, sockets.add(socket));
    socket.once('close', () => sockets.delete(socket) && sockets.size === 0 && this.#socketsById.delete(id));
    serveHttp(socket, {
      onRequest: (exchange) => this.#answer(visitor, exchange),
      onUpgrade: (upgrade) => this.#upgrade(visitor, upgrade),
    });
  }

  /** Removing a friend also ends what it has open. */
  #dropStrangers(): void {
    for (const [id, sockets] of this.#socketsById) {
      const drop = (visitor: unknown): unknown => visitor ?? sockets.forEach((socket) => socket.destroy());
      this.#host.identify(id).then(drop, () => {});
    }
  }

  async #answer({ friend, hasTicket }: Visitor, exchange: ServerExchange): Promise<void> {
    const { request, response, route } = exchange;
    const { share, hasResolver } = this.#settings;
    const capabilities = this.#settings.capabilities.filter((name) => !hasTicket || name === 'files');
    if (this.#trace) {
      const asked = { peer: friend.name, method: request.method, target: request.url, range: request.headers.range };
      response.once('close', () => this.#trace?.('served', { ...asked, status: response.statusCode }));
    }
    if (route === 'hello') return sendJson(response, 200, { version: VERSION, capabilities });
    if (route === 'pushes') {
      if (!capabilities.includes('push')) throw new Refusal(403, 'it accepts no files. It needs "serve --inbox DIR"');
      return this.#inbox.receive(friend, exchange);
    }
    if (!capabilities.includes('files')) throw new Refusal(404, 'it shares no files. It needs "serve --share DIR"');
    return serveShare(exchange, share, hasResolver ? (fileId) => this.#host.resolveFile(friend, fileId) : undefined);
  }

  #upgrade({ friend, hasTicket }: Visitor, upgrade: Upgrade): void {
    const { request, route, accept } = upgrade;
    if (hasTicket) throw new Refusal(403, 'a ticket is only for fetching files');
    if (route === 'pushes' && request.headers.upgrade === REVERSE_UPGRADE) return this.#inbox.connect(friend, upgrade);
    if (route !== 'channel' || request.headers.upgrade !== CHANNEL_UPGRADE) throw new Refusal(400, 'unknown upgrade');

    const socket = accept({ [CAPABILITIES_HEADER]: this.#settings.capabilities.join(', ') });
    const { port, ended } = bridge(socket);
    this.#channels.add(ended);
    void ended.then(() => this.#channels.delete(ended));
    void this.#host.onChannel(transfer(port, [port as never]), friend, listIn(request.headers[CAPABILITIES_HEADER]));
  }
}
