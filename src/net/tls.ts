import { constants, createHash } from 'node:crypto';
import net from 'node:net';
import tls from 'node:tls';
import { BlockhaulError, invalidInput, messageOf } from '../common/errors.js';
import type { Server } from './connect.js';
import type { TlsSettings } from './route.js';
import { systemAuthoritiesFor } from './system-store.js';

const MOST_CACHED_CONTEXTS = 16;
const MOST_SESSIONS = 1_024;
// AES-128 first, as in browsers: it takes the least CPU a byte.
const CIPHERS = `TLS_AES_128_GCM_SHA256:${tls.DEFAULT_CIPHERS}`;
const OLD_PROTOCOLS = {
  minVersion: 'TLSv1',
  ciphers: `${CIPHERS}:@SECLEVEL=0`,
  secureOptions: constants.SSL_OP_LEGACY_SERVER_CONNECT,
} as const;

/** A session stands for the checks of its handshake, so it is resumed only under the same settings. */
interface Client {
  context: tls.SecureContext;
  sessions: Map<string, Buffer>;
}

const clients = new Map<string, Client>();
/** The authorities of the system's store that servers have been found to need, by host and port. */
const systemTrust = new Map<string, string>();

function clientFor({ key, cert, pinnedKey, insecure }: TlsSettings, ca: string | undefined): Client {
  const isPinned = pinnedKey !== undefined;
  const cacheKey = `${isPinned} ${insecure} ${ca} ${cert}`;
  let client = clients.get(cacheKey);
  if (client) return client;
  if (clients.size >= MOST_CACHED_CONTEXTS) clients.clear();
  // With a pinned key no authority counts, and naming none saves loading the built-in ones.
  const trust: tls.SecureContextOptions = isPinned
    ? { ca: [], minVersion: 'TLSv1.3' }
    : insecure
      ? { ca: [], ...OLD_PROTOCOLS }
      : { ca, allowPartialTrustChain: ca !== undefined };
  try {
    client = { context: tls.createSecureContext({ key, cert, ciphers: CIPHERS, ...trust }), sessions: new Map() };
  } catch (error) {
    const cause = (error as { reason?: string }).reason ?? messageOf(error);
    throw invalidInput(
      `the client certificate and its key cannot be used (${cause}). Give a matching pair in PEM form, without a passphrase`,
    );
  }
  clients.set(cacheKey, client);
  return client;
}

/** One try at a TLS connection. */
export class Handshake {
  readonly #host: string;
  readonly #name: string;
  readonly #settings: TlsSettings;
  #rejectedChain: Buffer[] | undefined;

  constructor({ host, port, tls: settings }: Server) {
    this.#host = host;
    this.#name = `${host} ${port}`;
    this.#settings = settings!;
  }

  open(options: tls.ConnectionOptions & net.ConnectOpts): tls.TLSSocket {
    const [host, name] = [this.#host, this.#name];
    const { ca, pinnedKey, insecure, protocols = ['http/1.1'] } = this.#settings;
    const { context, sessions } = clientFor(this.#settings, ca ?? systemTrust.get(name));
    const socket = tls.connect({
      host,
      session: sessions.get(name),
      ...options,
      secureContext: context,
      servername: net.isIP(host) ? undefined : host,
      ALPNProtocols: protocols,
      rejectUnauthorized: pinnedKey === undefined && !insecure,
    });
    // A peer proves its key afresh each time.
    if (pinnedKey !== undefined) return socket;
    socket.on('session', (session: Buffer) => {
      if (sessions.size >= MOST_SESSIONS) sessions.clear();
      sessions.set(name, session);
    });
    socket.once('error', () => sessions.delete(name));
    // By the time of the error, the certificates are gone.
    if (ca === undefined && !insecure)
      socket.prependOnceListener('secure', () => (this.#rejectedChain = rejectedChainOf(socket)));
    return socket;
  }

  /** After a failure: whether the system's store has an authority for the server, so that another try is worth it. */
  findsTrust(): boolean {
    if (!this.#rejectedChain || systemTrust.has(this.#name)) return false;
    const authorities = systemAuthoritiesFor(this.#rejectedChain);
    if (authorities) systemTrust.set(this.#name, authorities);
    return authorities !== '';
  }

  checkPinnedKey(socket: tls.TLSSocket): void {
    const { pinnedKey } = this.#settings;
    if (pinnedKey === undefined) return;
    const key = socket.getPeerX509Certificate()?.publicKey.export({ type: 'spki', format: 'der' });
    if (key && createHash('sha256').update(key).digest('hex') === pinnedKey) return;
    socket.destroy();
    throw new BlockhaulError('UNTRUSTED', 'the other end has the wrong key, so it is not the expected peer');
  }
}

function rejectedChainOf(socket: tls.TLSSocket): Buffer[] | undefined {
  const { ssl } = socket as { ssl?: { verifyError?(): unknown } };
  if (ssl?.verifyError && !ssl.verifyError()) return undefined;
  const chain = new Set<tls.DetailedPeerCertificate>();
  for (let each = socket.getPeerCertificate(true); each?.raw && !chain.has(each); each = each.issuerCertificate)
    chain.add(each);
  return Array.from(chain, ({ raw }) => raw);
}
