import { once } from 'node:events';
import net from 'node:net';
import type { TlsSettings } from './route.js';

export interface Dialled {
  socket: net.Socket;
  /** False where Node does not honour `onread`, and the bytes come as `data` events. */
  usesOnread: boolean;
}

export interface Server {
  host: string;
  port: number;
  tls?: TlsSettings | undefined;
}

/** Connects to one host, directly or through a socket that is there already. */
export async function connect(
  { host, port, tls }: Server,
  signal: AbortSignal,
  via: { onread?: net.OnReadOpts | undefined; socket?: net.Socket } = {},
): Promise<net.Socket> {
  const secure = tls && (await import('./tls.js'));
  const options = { host, port, autoSelectFamily: true, ...via };
  const socket = secure ? secure.connectSecurely(tls, options) : net.connect(options);
  // An error between here and the caller's own listener must not end the process.
  socket.on('error', () => {});
  try {
    await once(socket, secure ? 'secureConnect' : 'connect', { signal });
    secure?.checkPinnedKey(socket as Parameters<typeof secure.checkPinnedKey>[0], tls!);
    return socket.setNoDelay(true);
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
