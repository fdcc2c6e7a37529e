import { lookup } from 'node:dns/promises';
import type net from 'node:net';
import { addAbortSignal } from 'node:stream';
import { BlockhaulError, messageOf, protocolError } from '../common/errors.js';
import { KiB } from '../common/units.js';
import { bareHost, basicAuthorization, credentialsOf } from '../common/url.js';
import { connect, type Dialled } from './connect.js';
import { networkError } from './network-error.js';
import type { Route } from './route.js';

const DEFAULT_PORTS: Readonly<Record<string, number>> = { 'http:': 80, 'https:': 443 };
const SOCKS_PORT = 1080;
const MOST_HEAD_BYTES = 64 * KiB;

export async function dialThroughProxy(
  route: Route,
  proxy: URL,
  signal: AbortSignal,
  onread: net.OnReadOpts | undefined,
): Promise<Dialled> {
  const hop = {
    host: bareHost(proxy),
    port: Number(proxy.port) || (DEFAULT_PORTS[proxy.protocol] ?? SOCKS_PORT),
    tls: proxy.protocol === 'https:' ? { ca: route.proxyCa } : undefined,
    lookup: route.lookup,
  };
  const isSocks = proxy.protocol.startsWith('socks');
  const atProxy = (thrown: unknown): never => {
    const { code, message, retryable } = networkError(thrown);
    throw new BlockhaulError(code, `at the proxy ${proxy.host}, ${message}`, { retryable });
  };
  // An HTTP proxy takes plain requests as they are, with the whole URL as their target.
  if (!isSocks && !route.tls)
    return { socket: await connect(hop, signal, { onread }).catch(atProxy), usesOnread: true };
  const tunnel = async (): Promise<net.Socket> => {
    const socket = addAbortSignal(signal, await connect(hop, signal).catch(atProxy));
    await (isSocks ? askSocksProxy(socket, route, proxy) : askHttpProxy(socket, route, proxy)).catch(
      (error: unknown) => {
        socket.destroy();
        atProxy(error);
      },
    );
    return socket;
  };
  return { socket: await connect(route, signal, { tunnel }), usesOnread: false };
}

async function askHttpProxy(socket: net.Socket, { host, port }: Route, proxy: URL): Promise<void> {
  const authority = `${host.includes(':') ? `[${host}]` : host}:${port}`;
  const credentials = credentialsOf(proxy);
  const authorization = credentials ? `Proxy-Authorization: ${basicAuthorization(credentials)}\r\n` : '';
  socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n${authorization}\r\n`);

  // The server speaks only after our TLS greeting, so nothing of the tunnel can follow the head yet.
  let text = '';
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    text += (chunk as Buffer).toString('latin1');
    if (/\n\r?\n/.test(text) || text.length > MOST_HEAD_BYTES) break;
  }
  if (text === '') throw new BlockhaulError('NETWORK', 'the connection closed before an answer');
  const status = Number(/^HTTP\/1\.\d\s+(\d{3})/i.exec(text)?.[1]);
  if (!status) throw protocolError('an answer that is not HTTP/1');
  if (status >= 200 && status < 300) return;
  const advice = status === 401 || status === 407 ? '. Check the user and password in the proxy URL' : '';
  throw new BlockhaulError(status >= 500 ? 'NETWORK' : 'REFUSED', `the tunnel was refused with ${status}${advice}`);
}

/** Only one address can be tried, and every proxy has IPv4. A name that is unknown here may be known there. */
async function resolveHere(host: string): Promise<string> {
  const addresses = await lookup(host, { all: true }).catch(() => []);
  return (addresses.find(({ family }) => family === 4) ?? addresses[0])?.address ?? host;
}

async function askSocksProxy(socket: net.Socket, { host, port }: Route, proxy: URL): Promise<void> {
  const { SocksClient } = await import('socks');
  const credentials = credentialsOf(proxy);
  const destination = { host: proxy.protocol === 'socks5:' ? await resolveHere(host) : host, port };
  try {
    await SocksClient.createConnection({
      command: 'connect',
      existing_socket: socket,
      // The engine's own timeout ends the wait, by closing the socket.
      timeout: 2 ** 31 - 1,
      destination,
      proxy: { type: 5, host: bareHost(proxy), port: 0, userId: credentials?.user, password: credentials?.password },
    });
  } catch (error) {
    // Only the message goes on: the error itself carries the password.
    const message = messageOf(error);
    throw new BlockhaulError(/auth|NotAllowed/i.test(message) ? 'REFUSED' : 'NETWORK', message);
  }
}
