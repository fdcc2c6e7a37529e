import { once } from 'node:events';
import type { AddressInfo, Server, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { transfer } from 'comlink';
import { BlockhaulError, messageOf, systemCode } from '../../common/errors.js';
import { VERSION } from '../../common/version.js';
import type { TraceEntry } from '../../engine/options.js';
import { type Address, formatAddress } from '../identity/address.js';
import { RECHECK_MS } from '../identity/friend.js';
import { Inbox } from '../push/inbox.js';
import type { ListenerSettings, RemoteApplication } from '../thread-api.js';
import { parseJson } from '../wire/lines.js';
import { ReceiptBody } from '../wire/listing.js';
import {
  CAPABILITIES_HEADER,
  CHANNEL_UPGRADE,
  listIn,
  PUSH_CAPABILITIES,
  REVERSE_UPGRADE,
  SHARE_CAPABILITIES,
} from '../wire/protocol.js';
import { Refusal } from '../wire/refusal.js';
import { type Tracer, tracerFor } from '../wire/trace.js';
import { connectionBudget } from './descriptors.js';
import { DownloadMeter } from './downloads.js';
import { createGate } from './gate.js';
import { type ServerExchange, serveHttp, type Upgrade } from './http-service.js';
import { bridge, LINGER_MS } from './port-stream.js';
import { fileIdIn, serveShare, type ShareView } from './share-routes.js';
import { type Visitor, Visitors } from './visitors.js';

/** A flood must not reach the application's thread. */
const TURNED_AWAY_EVERY_MS = 1000;

/** One connection, and what its visitor may do. */
interface Session extends Visitor {
  address: string;
  capabilities: string[];
  view: ShareView & { meter: DownloadMeter };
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
  readonly #visitors: Visitors;
  /** By id and address, with the number of connections that use each. */
  readonly #meters = new Map<string, { meter: DownloadMeter; users: number }>();
  #turnedAwayAt = -Infinity;

  constructor(settings: ListenerSettings, host: RemoteApplication) {
    this.#settings = settings;
    this.#host = host;
    const onTrace = settings.isTracing ? (entry: TraceEntry): void => void host.onTrace(entry) : undefined;
    const { engine, share, pushBytes } = settings;
    this.#trace = tracerFor(onTrace);
    const client = { ...engine, trace: this.#trace };
    this.#inbox = new Inbox({ engine: { ...engine, onTrace }, client, secrets: share.secrets, pushBytes }, host);
    const { connections, handshakes } = connectionBudget(settings.connections);
    this.#visitors = new Visitors(connections);
    this.#server = createGate<Visitor>(
      { ...settings, handshakes },
      {
        identify: (id, address) => host.identify(id, address),
        admit: (socket, visitor) => this.#visitors.admit(socket, visitor) && (this.#serve(socket, visitor), true),
        onFull: (address, visitor) => {
          if (performance.now() - this.#turnedAwayAt < TURNED_AWAY_EVERY_MS) return;
          this.#turnedAwayAt = performance.now();
          void host.onTurnedAway({ address, friend: visitor?.friend, limit: visitor ? connections : handshakes });
        },
      },
    );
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
    setInterval(() => this.#visitors.recheck((id) => this.#host.identify(id)), RECHECK_MS);
    const { address: host, port } = this.#server.address() as AddressInfo;
    return { host, port };
  }

  async close(): Promise<void> {
    this.#server.close();
    for (const { meter } of this.#meters.values()) meter.end();
    // The last frames of channels are still on their way out.
    await Promise.all([this.#inbox.close(), Promise.race([Promise.all(this.#channels), sleep(LINGER_MS)])]);
  }

  #serve(socket: Socket, visitor: Visitor): void {
    const { friend, hasTicket } = visitor;
    const { share, hasResolver, engine } = this.#settings;
    const address = formatAddress({ host: socket.remoteAddress ?? '', port: 0 }).slice(0, -':0'.length);
    const barred = { read: 'push', send: 'files', none: '' }[friend.limits?.only ?? 'none'];
    const session: Session = {
      ...visitor,
      address,
      capabilities: this.#settings.capabilities.filter((name) => (hasTicket ? name === 'files' : name !== barred)),
      view: {
        share: { ...share, within: friend.limits?.folder },
        resolver: hasResolver ? (fileId) => this.#host.resolveFile(friend, fileId) : undefined,
        capabilities: hasTicket ? ['receipts'] : [],
        meter: this.#meterFor(socket, visitor, address),
      },
    };
    const trace = this.#trace;
    serveHttp(socket, {
      timeoutMs: engine.timeoutMs,
      onRequest: (exchange) => this.#answer(session, exchange),
      onUpgrade: (upgrade) => this.#upgrade(visitor, upgrade),
      onAnswered:
        trace &&
        (({ request: { method, target, headers }, response: { status } }) =>
          trace('served', { peer: friend.name, method, target, range: headers.get('range'), status })),
    });
  }

  #meterFor(socket: Socket, { friend }: Visitor, address: string): DownloadMeter {
    const key = `${friend.id} ${address}`;
    const shared = this.#meters.get(key) ?? {
      meter: new DownloadMeter(friend, address, (stage, facts) => void this.#host.onDownload(stage, { ...facts })),
      users: 0,
    };
    this.#meters.set(key, shared);
    shared.users++;
    socket.once('close', () => --shared.users === 0 && this.#meters.delete(key) && shared.meter.end());
    return shared.meter;
  }

  #answer(session: Session, exchange: ServerExchange): Promise<void> | void {
    const { friend, capabilities, view } = session;
    const { request, response } = exchange;
    if (request.route === 'hello') {
      const known = listIn(request.headers.get(CAPABILITIES_HEADER));
      const later = [
        ...(capabilities.includes('files') ? [...SHARE_CAPABILITIES, ...view.capabilities!] : []),
        ...(capabilities.includes('push') ? PUSH_CAPABILITIES : []),
      ].filter((name) => known.includes(name));
      return response.json(200, { version: VERSION, capabilities: [...capabilities, ...later] });
    }
    if (request.route === 'pushes') {
      if (friend.limits?.only === 'read') throw new Refusal(403, 'it lets this node read, but not send');
      if (!capabilities.includes('push')) throw new Refusal(403, 'it accepts no files. It needs "serve --inbox DIR"');
      return this.#inbox.receive(friend, exchange);
    }
    if (friend.limits?.only === 'send') throw new Refusal(403, 'it lets this node send, but not read');
    if (!capabilities.includes('files')) throw new Refusal(404, 'it shares no files. It needs "serve --share DIR"');
    return request.route === 'receipts' && session.hasTicket
      ? this.#takeReceipt(session, exchange)
      : serveShare(exchange, view);
  }

  async #takeReceipt({ address, view }: Session, { request, response }: ServerExchange): Promise<void> {
    const receipt = parseJson(ReceiptBody, String(request.body));
    if (!receipt) throw new Refusal(400, 'the receipt makes no sense');
    response.json(200, {});
    // The application may stop the listener for it.
    await response.outflow.drained().catch(() => {});
    view.meter.end();
    void this.#host.onReceipt({ ...receipt, address, path: fileIdIn(request.rest) });
  }

  #upgrade({ friend, hasTicket }: Visitor, upgrade: Upgrade): void {
    const { route, headers } = upgrade.request;
    if (hasTicket) throw new Refusal(403, 'a ticket is only for fetching files');
    if (route === 'pushes' && headers.get('upgrade') === REVERSE_UPGRADE) return this.#inbox.connect(friend, upgrade);
    if (route !== 'channel' || headers.get('upgrade') !== CHANNEL_UPGRADE) throw new Refusal(400, 'unknown upgrade');

    const socket = upgrade.accept(`${CAPABILITIES_HEADER}: ${this.#settings.capabilities.join(', ')}\r\n`);
    const { port, ended } = bridge(socket);
    this.#channels.add(ended);
    void ended.then(() => this.#channels.delete(ended));
    void this.#host.onChannel(transfer(port, [port as never]), friend, listIn(headers.get(CAPABILITIES_HEADER)));
  }
}
