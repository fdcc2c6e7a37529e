import { once } from 'node:events';
import net from 'node:net';
import type { TLSSocket } from 'node:tls';
import { addressesOf, forgetAddresses } from './addresses.js';
import { raceAttempts } from './race.js';
import type { Route } from './route.js';

export interface Dialled {
  socket: net.Socket;
  /** False where Node does not honour `onread`, and the bytes come as `data` events. */
  usesOnread: boolean;
}

export type Server = Pick<Route, 'host' | 'port' | 'tls' | 'lookup'>;

interface Via {
  onread?: net.OnReadOpts | undefined;
  /** Gives a tunnel to the server, in place of a connection of its own. */
  tunnel?: () => Promise<net.Socket>;
}

let tlsModule: typeof import('./tls.js') | undefined;

async function opened<Socket extends net.Socket>(socket: Socket, event: string, signal: AbortSignal): Promise<Socket> {
  // An error between here and the caller's own listener must not end the process.
  socket.on('error', () => {});
  try {
    await once(socket, event, { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** `open` makes the socket for one address. Only a socket that Node dials itself honours `onread`, so each does. */
async function reach(
  { host, lookup }: Server,
  signal: AbortSignal,
  open: (address: string) => net.Socket,
): Promise<net.Socket> {
  if (net.isIP(host)) return opened(open(host), 'connect', signal);
  const addresses = await addressesOf(host, lookup);
  signal.throwIfAborted();
  const order = addresses.next();
  const attempts = order.map((address) => async (own: AbortSignal) => ({
    address,
    socket: await opened(open(address), 'connect', own),
  }));
  try {
    const { address, socket } = await raceAttempts(attempts, signal, (loser) => loser.socket.destroy());
    addresses.noteWinner(order, address);
    return socket;
  } catch (error) {
    forgetAddresses(host, lookup);
    throw error;
  }
}

/** Connects to one host, with its TLS checks done. */
export async function connect(server: Server, signal: AbortSignal, { onread, tunnel }: Via = {}): Promise<net.Socket> {
  const { port, tls } = server;
  if (!tls)
    return tunnel
      ? tunnel()
      : (await reach(server, signal, (host) => net.connect({ host, port, onread }))).setNoDelay(true);
  const { Handshake } = (tlsModule ??= await import('./tls.js'));
  for (;;) {
    const handshake = new Handshake(server);
    const socket = tunnel
      ? handshake.open({ socket: await tunnel() })
      : await reach(server, signal, (host) => handshake.open({ host, port, onread }));
    try {
      await opened(socket, 'secureConnect', signal);
    } catch (error) {
      if (handshake.findsTrust()) continue;
      throw error;
    }
    handshake.checkPinnedKey(socket as TLSSocket);
    return socket.setNoDelay(true);
  }
}
