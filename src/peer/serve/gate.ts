import { constants } from 'node:crypto';
import type { Socket } from 'node:net';
import tls from 'node:tls';
import { formatAddress } from '../identity/address.js';
import { type Identity, idOf } from '../identity/keys.js';

export interface GateSettings {
  identity: Identity;
  /** The most connections at once that have not proved a key. */
  handshakes: number;
  handshakeMs: number;
}

export interface GateHooks<Visitor> {
  /** Undefined for a stranger. */
  identify: (id: string, address: string) => Promise<Visitor | undefined>;
  /** False if there is no room for it. */
  admit: (socket: tls.TLSSocket, visitor: Visitor) => boolean;
  onFull: (address: string, visitor?: Visitor) => void;
}

// AES-128 costs a quarter less CPU a byte than the AES-256 that OpenSSL would choose.
const CIPHERS = 'TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256';
/** All that a stranger ever gets. It is sent unasked, and names no product or version. */
const FORBIDDEN = 'HTTP/1.1 403 Forbidden\r\nConnection: close\r\nContent-Length: 0\r\n\r\n';
const FULL_BODY = '{"error":"it is at its cap of connections"}\n';
const FULL = `HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nContent-Length: ${FULL_BODY.length}\r\n\r\n${FULL_BODY}`;
/** A handshake older than this gives its place to a newcomer when the listener is full. */
const LOITERING_MS = 1000;

function addressOf(socket: Socket): string {
  return formatAddress({ host: socket.remoteAddress ?? '', port: socket.remotePort ?? 0 });
}

/** The same for a TCP socket and the TLS socket on top of it. */
function endsOf(socket: Socket): string {
  return `${socket.localAddress} ${addressOf(socket)}`;
}

/** A TLS server that lets nothing be read from a connection until its key has been recognised. */
export function createGate<Visitor>(settings: GateSettings, hooks: GateHooks<Visitor>): tls.Server {
  const server = tls.createServer({
    key: settings.identity.key,
    cert: settings.identity.cert,
    minVersion: 'TLSv1.3',
    ciphers: CIPHERS,
    honorCipherOrder: true,
    // Every connection proves its key afresh.
    secureOptions: constants.SSL_OP_NO_TICKET,
    requestCert: true,
    rejectUnauthorized: false,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: 30_000,
  });
  const unproven = new Map<string, { socket: Socket; host: string; since: number; deadline: NodeJS.Timeout }>();
  const countByHost = new Map<string, number>();

  function forget(ends: string): void {
    const found = unproven.get(ends);
    if (!found) return;
    clearTimeout(found.deadline);
    unproven.delete(ends);
    const count = countByHost.get(found.host)! - 1;
    if (count > 0) countByHost.set(found.host, count);
    else countByHost.delete(found.host);
  }

  /** A host with more than half of the places gives one up at once, so that its flood keeps nobody else out. */
  function makeRoom({ remoteAddress }: Socket): boolean {
    const [oldest] = unproven;
    const [ends, { socket, since, host }] = oldest!;
    const isFlooding = host !== remoteAddress && countByHost.get(host)! > unproven.size / 2;
    if (!isFlooding && performance.now() - since < LOITERING_MS) return false;
    hooks.onFull(addressOf(socket));
    socket.destroy();
    forget(ends);
    return true;
  }

  server.on('connection', (socket: Socket) => {
    if (unproven.size >= settings.handshakes && !makeRoom(socket)) {
      hooks.onFull(addressOf(socket));
      return void socket.destroy();
    }
    const ends = endsOf(socket);
    // Node's own handshake timeout measures silence, which a byte now and then would defeat.
    const deadline = setTimeout(() => socket.destroy(), settings.handshakeMs);
    const host = socket.remoteAddress ?? '';
    forget(ends);
    countByHost.set(host, (countByHost.get(host) ?? 0) + 1);
    unproven.set(ends, { socket, host, since: performance.now(), deadline });
    socket.once('close', () => {
      if (unproven.get(ends)?.socket === socket) forget(ends);
    });
  });

  async function admit(socket: tls.TLSSocket): Promise<void> {
    const ends = endsOf(socket);
    const certificate = socket.getPeerX509Certificate();
    const visitor = certificate && (await hooks.identify(idOf(certificate.publicKey), addressOf(socket)));
    if (socket.destroyed) return;
    // What a stranger sends is thrown away unseen; left unread, it would turn the close into a reset.
    if (visitor === undefined) return void socket.resume().end(FORBIDDEN);
    if (hooks.admit(socket, visitor)) return forget(ends);
    hooks.onFull(addressOf(socket), visitor);
    socket.resume().end(FULL);
  }

  server.on('secureConnection', (socket) => {
    socket.on('error', () => socket.destroy());
    admit(socket).catch(() => socket.destroy());
  });
  return server;
}
