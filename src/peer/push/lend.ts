import { Filters, type FilterOptions } from '../../batch/filter.js';
import { Selection } from '../../batch/tree/selection.js';
import { PeerClient } from '../client/client.js';
import type { Remote } from '../client/remote.js';
import { serveHttp } from '../serve/http-service.js';
import { serveShare, type ShareView } from '../serve/share-routes.js';
import type { ShareSettings } from '../serve/share.js';
import { REVERSE_UPGRADE } from '../wire/protocol.js';

const MOST_LENT = 512;

export interface LenderSettings {
  remote: Remote;
  share: ShareSettings;
  /** What it leaves out is not served, whatever the receiver asks for. */
  filter: FilterOptions;
  timeoutMs: number;
}

/** The sender's thread. Returns a function that opens one more connection and serves the offer over it. */
export async function lender({
  remote,
  share,
  filter,
  timeoutMs,
}: LenderSettings): Promise<(push: string) => Promise<void>> {
  const view: ShareView = { share: { ...share, selection: new Selection(await Filters.of(filter), 1) } };
  const client = new PeerClient(remote, { timeoutMs, connections: Infinity });
  let lent = 0;
  return async (push) => {
    if (lent >= MOST_LENT) return;
    lent++;
    try {
      const { socket } = await client.ask({
        target: `/pushes/${push}`,
        subject: remote.name,
        upgrade: REVERSE_UPGRADE,
      });
      serveHttp(socket, { onRequest: (exchange) => serveShare(exchange, view), timeoutMs });
      await new Promise((resolve) => socket.once('close', resolve));
    } catch {
      // The receiver's engine counts a connection that does not come as a failed attempt, and asks again.
    }
    lent--;
  };
}
