import { constants } from 'node:crypto';
import type { Socket } from 'node:net';
import tls from 'node:tls';
import { formatAddress } from '../identity/address.js';
import { type Identity, idOf } from '../identity/keys.js';

export interface GateSettings {
  identity: Identity;
  connections: number;
  handshakeMs: number;
}

export interface GateHooks<Visitor> {
  /** Undefined for a stranger. */
  identify: (id: string, address: string) => Promise<Visitor | undefined>;
  onAdmitted: (socket: tls.TLSSocket, visitor: Visitor) => void;
}

// AES-128 costs a quarter less CPU a byte than the AES-256 that OpenSSL would choose.
const CIPHERS = 'TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256';
/** All that a stranger ever gets. It is sent unasked, and names no product or version. */
const FORBIDDEN = 'HTTP/1.1 403 Forbidden\r\nConnection: close\r\nContent-Length: 0\r\n\r\n';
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
  const unproven = new Map<string, { socket: Socket; since: number; deadline: NodeJS.Timeout }>();
  let open = 0;

  function forget(ends: string): void {
    clearTimeout(unproven.get(ends)?.deadline);
    unproven.delete(ends);
  }

  function makeRoom(): boolean {
    const [oldest] = unproven;
    if (!oldest || performance.now() - oldest[1].since < LOITERING_MS) return false;
    oldest[1].socket.destroy();
    forget(oldest[0]);
    return true;
  }

  server.on('connection', (socket: Socket) => {
    if (open >= settings.connections && !makeRoom()) return void socket.destroy();
    const ends = endsOf(socket);
    // Node's own handshake timeout measures silence, which a byte now and then would defeat.
    const deadline = setTimeout(() => socket.destroy(), settings.handshakeMs);
    unproven.set(ends, { socket, since: performance.now(), deadline });
    open++;
    socket.once('close', () => {
      open--;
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
    forget(ends);
    hooks.onAdmitted(socket, visitor);
  }

  server.on('secureConnection', (socket) => {
    socket.on('error', () => socket.destroy());
    admit(socket).catch(() => socket.destroy());
  });
  return server;
}
