import type { Duplex } from 'node:stream';
import { PeerClient } from '../client/client.js';
import type { NodeContext } from '../context.js';
import type { Friend } from '../identity/friend.js';
import { CAPABILITIES_HEADER, CHANNEL_CAPABILITIES, CHANNEL_UPGRADE, listIn } from '../wire/protocol.js';

export interface DialledChannel {
  stream: Duplex;
  capabilities: string[];
}

/** Goes through the same retry queue as the friend's files. */
export async function dialChannel(context: NodeContext, friend: Friend): Promise<DialledChannel> {
  const remote = context.directory.reach(friend);
  const client = new PeerClient(remote, context.client);
  const peerRequest = {
    target: '/channel',
    subject: `Cannot open a channel to ${friend.name}`,
    upgrade: CHANNEL_UPGRADE,
    headers: { [CAPABILITIES_HEADER]: CHANNEL_CAPABILITIES.join(', ') },
    signal: context.closing,
  };
  try {
    // A message is not worth minutes of waiting, as a file is.
    const { socket, headers } = await client.withRetries(
      context.core,
      context.closing,
      () => client.ask(peerRequest),
      false,
    );
    return { stream: socket, capabilities: listIn(headers[CAPABILITIES_HEADER]) };
  } finally {
    client.close();
  }
}
