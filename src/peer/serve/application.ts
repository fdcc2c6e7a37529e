import type { EventEmitter } from 'node:events';
import { checkMaxDelete } from '../../batch/options.js';
import { absolutePath } from '../../common/absolute-path.js';
import { fromFailure, messageOf } from '../../common/errors.js';
import { printable } from '../../common/text.js';
import type { TraceEntry } from '../../engine/options.js';
import { checkBackupDir } from '../../engine/settings.js';
import type { ChannelRegistry } from '../channel/channel-registry.js';
import type { Channel } from '../channel/types.js';
import { parseLimits, type FriendLookup } from '../identity/friend.js';
import type { ListenOptions, NodeEvents } from '../options.js';
import type { Application } from '../thread-api.js';
import { PortStream } from './port-stream.js';

export interface ApplicationParts {
  events: EventEmitter<NodeEvents>;
  lookup: FriendLookup;
  channelRegistry: ChannelRegistry;
  onTrace: ((entry: TraceEntry) => void) | undefined;
}

export interface Guests {
  /** The ids that the bearers of tickets prove. */
  tickets: ReadonlySet<string>;
  /** The open channels that came through this listener. */
  channels: Set<Channel>;
}

/** The application's side of a listener. */
export function createApplication(
  parts: ApplicationParts,
  options: ListenOptions,
  { tickets, channels }: Guests,
): Application {
  const { events, lookup, channelRegistry, onTrace } = parts;
  const { inbox, overwrite } = options;
  const acceptPush: NonNullable<ListenOptions['acceptPush']> =
    options.acceptPush ?? (() => (inbox === undefined ? undefined : { dir: inbox, overwrite, keepLinks: true }));
  // Comlink would carry a listener's error to the other thread, and end that.
  const later = queueMicrotask;

  async function refuseOnError<T>(what: string, ask: () => T): Promise<Awaited<T> | undefined> {
    try {
      return await ask();
    } catch (error) {
      later(() => events.emit('warning', { message: printable(`Refused ${what}: ${messageOf(error)}`) }));
      return undefined;
    }
  }

  return {
    async identify(id, address) {
      if (tickets.has(id)) return { friend: { name: '(ticket)', id }, hasTicket: true };
      const found = await (address === undefined
        ? lookup({ id })
        : refuseOnError('a connection', () => lookup({ id })));
      // A lookup that ignores the peerRequest must not let everyone in.
      if (found?.id.toLowerCase() === id) {
        // Only these fields cross to the other thread: an application's own may not survive that.
        const limits = parseLimits(found.limits);
        const friend = {
          name: found.name,
          id,
          ...(found.address && { address: found.address }),
          ...(limits && { limits }),
        };
        return { friend, hasTicket: false };
      }
      if (address !== undefined) later(() => events.emit('stranger', { id, address }));
      return undefined;
    },
    async resolveFile(friend, fileId) {
      const file = await refuseOnError(`"${fileId}"`, () => options.resolveFile?.(friend, fileId));
      return typeof file === 'string' && (file !== '' || options.share !== undefined) ? file : undefined;
    },
    decide: (friend, offer) =>
      refuseOnError(`a push from ${friend.name}`, async () => {
        const decision = await acceptPush(friend, offer);
        if (!decision) return undefined;
        const { backupDir = options.backupDir, maxDelete = options.maxDelete } = decision;
        checkBackupDir(backupDir);
        checkMaxDelete(maxDelete);
        return {
          dir: absolutePath(decision.dir),
          overwrite: decision.overwrite === true,
          keepLinks: decision.keepLinks === true,
          backupDir: backupDir && absolutePath(backupDir),
          maxDelete,
        };
      }),
    onPushStarted: ({ friend, names, dir }) => later(() => events.emit('pushStarted', { from: friend, names, dir })),
    onPushEnded({ friend, names, dir }, ending) {
      const facts = { from: friend, names, dir };
      if ('error' in ending)
        return later(() => events.emit('pushEnded', { ...facts, error: fromFailure(ending.error) }));
      const failures = ending.result.failures.map((failure) => ({ ...failure, error: fromFailure(failure.error) }));
      later(() => events.emit('pushEnded', { ...facts, result: { ...ending.result, failures } }));
    },
    onChannel(port, friend, capabilities) {
      const channel = channelRegistry.adopt(new PortStream(port), { friend, direction: 'incoming', capabilities });
      channels.add(channel);
      port.once('close', () => channels.delete(channel));
    },
    onDownload: (stage, facts) => later(() => events.emit(stage, facts)),
    onReceipt: (receipt) => later(() => events.emit('receipt', receipt)),
    onTurnedAway: (facts) => later(() => events.emit('turnedAway', facts)),
    onTrace: (entry) => later(() => onTrace?.(entry)),
  };
}
