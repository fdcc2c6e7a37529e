import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { dial } from '../../net/dial.js';
import type { Route } from '../../net/route.js';

export function offeringHttp2(route: Route): Route {
  return route.tls ? { ...route, tls: { ...route.tls, protocols: ['h2', 'http/1.1'] } } : route;
}

/** Undefined if the server has chosen none. */
export const protocolOf = (socket: Socket): string | undefined => (socket as TLSSocket).alpnProtocol || undefined;

/** Finds out with a TLS handshake, and sends no request. */
export async function choosesHttp2(route: Route, signal: AbortSignal): Promise<boolean> {
  const socket = await dial(offeringHttp2(route), signal);
  const protocol = protocolOf(socket);
  socket.destroy();
  return protocol === 'h2';
}
