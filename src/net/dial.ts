import type net from 'node:net';
import { connect, type Dialled } from './connect.js';
import { networkError } from './network-error.js';
import { raceAttempts } from './race.js';
import type { Route } from './route.js';

export async function dialWith(route: Route, signal: AbortSignal, onread?: net.OnReadOpts): Promise<Dialled> {
  try {
    if (route.alternatives?.length) {
      const places = [route, ...route.alternatives].map(({ host, port }) => ({
        ...route,
        host,
        port,
        alternatives: undefined,
      }));
      const attempts = places.map((place) => (own: AbortSignal) => dialWith(place, own, onread));
      return await raceAttempts(attempts, signal, ({ socket }) => socket.destroy());
    }
    if (route.dial) return { socket: await route.dial(signal), usesOnread: false };
    if (!route.proxy) return { socket: await connect(route, signal, { onread }), usesOnread: true };
    const { dialThroughProxy } = await import('./proxy-dial.js');
    return await dialThroughProxy(route, new URL(route.proxy), signal, onread);
  } catch (error) {
    throw networkError(error);
  }
}

/** Opens a socket along the route, with its TLS checks done. */
export async function dial(route: Route, signal: AbortSignal): Promise<net.Socket> {
  return (await dialWith(route, signal)).socket;
}
