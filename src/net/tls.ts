import { createHash } from 'node:crypto';
import net from 'node:net';
import tls from 'node:tls';
import { BlockhaulError } from '../common/errors.js';
import type { TlsSettings } from './route.js';

const MOST_CACHED_CONTEXTS = 16;
// AES-128 first, as in browsers: it takes the least CPU a byte.
const CIPHERS = `TLS_AES_128_GCM_SHA256:${tls.DEFAULT_CIPHERS}`;
const contexts = new Map<string, tls.SecureContext>();

function contextFor({ ca, key, cert, pinnedKey }: TlsSettings): tls.SecureContext {
  const isPinned = pinnedKey !== undefined;
  const cacheKey = [isPinned, ca, cert].join();
  let context = contexts.get(cacheKey);
  if (!context) {
    if (contexts.size >= MOST_CACHED_CONTEXTS) contexts.clear();
    // With a pinned key no authority counts, and naming none saves loading the built-in ones.
    const trust = isPinned ? ({ ca: [], minVersion: 'TLSv1.3' } satisfies tls.SecureContextOptions) : { ca };
    context = tls.createSecureContext({ key, cert, ciphers: CIPHERS, ...trust });
    contexts.set(cacheKey, context);
  }
  return context;
}

export function connectSecurely(
  settings: TlsSettings,
  options: tls.ConnectionOptions & net.ConnectOpts & { host: string },
): tls.TLSSocket {
  return tls.connect({
    ...options,
    secureContext: contextFor(settings),
    servername: net.isIP(options.host) ? undefined : options.host,
    ALPNProtocols: ['http/1.1'],
    rejectUnauthorized: settings.pinnedKey === undefined,
  });
}

export function checkPinnedKey(socket: tls.TLSSocket, { pinnedKey }: TlsSettings): void {
  if (pinnedKey === undefined) return;
  const key = socket.getPeerX509Certificate()?.publicKey.export({ type: 'spki', format: 'der' });
  if (!key || createHash('sha256').update(key).digest('hex') !== pinnedKey) {
    throw new BlockhaulError('UNTRUSTED', 'the other end has the wrong key, so it is not the expected peer');
  }
}
