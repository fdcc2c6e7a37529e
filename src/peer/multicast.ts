import { once } from 'node:events';
import { BlockList } from 'node:net';
import os from 'node:os';
import type { MulticastDNS } from 'multicast-dns';
import { BlockhaulError, messageOf } from '../common/errors.js';

/** Node has no event for a network that comes or goes. */
const LOOK_EVERY_MS = 1000;

export interface Membership {
  /** Which of this machine's IPv4 addresses to use. */
  wants(address: string): boolean;
  onJoin(socket: MulticastDNS, address: string): void;
  /** The last word on a network that is still there. */
  beforeLeaving?(socket: MulticastDNS, address: string): Promise<unknown>;
}

export function localAddresses(): string[] {
  return ipv4Interfaces().map(({ address }) => address);
}

/** Whether `other` is in the subnet of this machine's address `own`. */
export function isOnLink(other: string, own: string): boolean {
  const subnet = new BlockList();
  const bits = ipv4Interfaces()
    .find(({ address }) => address === own)
    ?.cidr?.split('/')[1];
  subnet.addSubnet(own, Number(bits ?? 32));
  return subnet.check(other);
}

function destroy(socket: MulticastDNS): Promise<void> {
  return new Promise((resolve) => socket.destroy(resolve));
}

/**
 * Keeps one socket on each network, since a datagram leaves by one only, until the returned function is called.
 * Networks that come up later are joined too: a service often starts before its network.
 */
export async function joinNetworks(presence: Membership): Promise<() => Promise<void>> {
  const { default: multicastDns } = await import('multicast-dns');
  const sockets = new Map<string, MulticastDNS>();
  let cause = 'no network has an IPv4 address';

  const join = async (address: string): Promise<void> => {
    const socket = multicastDns({ interface: address, bind: '0.0.0.0' }).on('error', () => {});
    try {
      await once(socket, 'ready');
    } catch (error) {
      cause = messageOf(error);
      return destroy(socket);
    }
    sockets.set(address, socket);
    presence.onJoin(socket, address);
  };
  const follow = async (): Promise<void> => {
    const addresses = localAddresses().filter((address) => presence.wants(address));
    for (const [address, socket] of sockets) {
      if (!addresses.includes(address) && sockets.delete(address)) await destroy(socket);
    }
    for (const address of addresses) if (!sockets.has(address)) await join(address);
  };

  await follow();
  if (sockets.size === 0) throw new BlockhaulError('NETWORK', `Cannot use multicast DNS: ${cause}.`);
  let following = Promise.resolve();
  // A look that fails, for want of a descriptor say, is made up for by the next.
  const timer = setInterval(() => void (following = following.then(follow).catch(() => {})), LOOK_EVERY_MS);
  return async () => {
    clearInterval(timer);
    await following;
    for (const [address, socket] of sockets) {
      await presence.beforeLeaving?.(socket, address);
      await destroy(socket);
    }
  };
}

/** This machine's IPv4 addresses on networks that are running. */
export function ipv4Interfaces(): os.NetworkInterfaceInfo[] {
  const all = Object.values(os.networkInterfaces()).flatMap((addresses) => addresses ?? []);
  return all.filter(({ family }) => family === 'IPv4');
}
