import type { Duplex } from 'node:stream';
import { asBlockhaulError, BlockhaulError, cancelled } from '../../common/errors.js';
import { isSameName, RECHECK_MS, type Friend } from '../identity/friend.js';
import type { Call } from './call.js';
import { OpenChannel, type ChannelFacts, type ChannelSettings } from './channel.js';
import type { DialledChannel } from './dial-channel.js';
import type { Channel, ChannelEnd } from './types.js';

export interface SwitchboardHooks extends ChannelSettings {
  /** Rejects for a stranger. */
  findFriend: (name: string) => Promise<Friend>;
  isFriend: (id: string) => Promise<boolean>;
  dial: (friend: Friend) => Promise<DialledChannel>;
  onOpened: (channel: Channel) => void;
  onClosed: (channel: Channel, end: ChannelEnd) => void;
}

interface Opening {
  name: string;
  calls: Call[];
  channel: Promise<OpenChannel>;
}

/** A node's channels: finds the one for a friend, and opens it if there is none. */
export class ChannelRegistry {
  readonly channels = new Set<OpenChannel>();
  readonly #openings = new Set<Opening>();
  readonly #hooks: SwitchboardHooks;
  readonly #closing: AbortSignal;

  constructor(hooks: SwitchboardHooks, closing: AbortSignal) {
    this.#hooks = hooks;
    this.#closing = closing;
    const recheck = setInterval(() => void this.#dropStrangers(), RECHECK_MS).unref();
    closing.addEventListener('abort', () => {
      clearInterval(recheck);
      for (const channel of this.channels) channel.close();
    });
  }

  /** Synchronous, so that calls keep the order in which they were made. */
  carry(to: string | Channel, call: Call): void {
    if (typeof to !== 'string') {
      if (to instanceof OpenChannel && to.isOpen) return to.carry(call);
      return call.fail(new BlockhaulError('NETWORK', `This channel to ${to.friend.name} has closed.`));
    }
    const line = this.#lineTo(to);
    if (line instanceof OpenChannel) line.carry(call);
    else line.calls.push(call);
  }

  async connect(name: string): Promise<Channel> {
    const line = this.#lineTo(name);
    return line instanceof OpenChannel ? line : line.channel;
  }

  adopt(stream: Duplex, facts: ChannelFacts, waiting: Call[] = []): OpenChannel {
    const { trace, onOpened, onClosed } = this.#hooks;
    const about = { peer: facts.friend.name, direction: facts.direction };
    const channel: OpenChannel = new OpenChannel(stream, facts, this.#hooks, (end, unhandled) => {
      const { bytesSent, bytesReceived } = channel;
      this.channels.delete(channel);
      trace?.('channel', {
        ...about,
        event: 'closed',
        reason: end.reason,
        error: end.error?.message,
        bytesSent,
        bytesReceived,
      });
      for (const call of unhandled) this.carry(facts.friend.name, call);
      // A listener that throws must not unwind the channel's own work.
      queueMicrotask(() => onClosed(channel, end));
    });
    this.channels.add(channel);
    trace?.('channel', { ...about, event: 'opened' });
    queueMicrotask(() => onOpened(channel));
    for (const call of waiting) channel.carry(call);
    if (this.#closing.aborted) channel.close();
    return channel;
  }

  /** The listener does the same for the connections that it took. */
  async #dropStrangers(): Promise<void> {
    for (const channel of this.channels) {
      if (channel.direction === 'incoming' || (await this.#hooks.isFriend(channel.friend.id).catch(() => true)))
        continue;
      channel.close();
    }
  }

  #lineTo(name: string): OpenChannel | Opening {
    const pending = [...this.#openings].find((opening) => isSameName(opening.name, name));
    return pending ?? this.#best((friend) => isSameName(friend.name, name)) ?? this.#open(name);
  }

  /** A friend may run several processes. Order needs the channel that is in use; otherwise the last to speak gets it. */
  #best(matches: (friend: Friend) => boolean): OpenChannel | undefined {
    const found = [...this.channels].filter(({ friend }) => matches(friend));
    if (found.length < 2) return found[0];
    return found.find((channel) => channel.hasCallsOnTheirWay) ?? found.sort((a, b) => b.heardAt - a.heardAt)[0];
  }

  #open(name: string): Opening {
    const calls: Call[] = [];
    const opening: Opening = { name, calls, channel: this.#dial(name, calls, () => this.#openings.delete(opening)) };
    this.#openings.add(opening);
    opening.channel.catch(() => {});
    return opening;
  }

  /** `stopWaiting` runs in the same turn as the calls are handed over, so that no later call can pass them. */
  async #dial(name: string, calls: Call[], stopWaiting: () => void): Promise<OpenChannel> {
    try {
      const friend = await this.#hooks.findFriend(name);
      if (this.#closing.aborted) throw cancelled();
      const existing = this.#best(({ id }) => id === friend.id);
      if (existing) {
        for (const call of calls) existing.carry(call);
        return existing;
      }
      const { stream, capabilities } = await this.#hooks.dial(friend);
      return this.adopt(stream, { friend, direction: 'outgoing', capabilities }, calls);
    } catch (thrown) {
      const error = asBlockhaulError(thrown);
      for (const call of calls) call.fail(error);
      throw error;
    } finally {
      stopWaiting();
    }
  }
}
