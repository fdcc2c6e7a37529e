import type { Duplex } from 'node:stream';
import { BlockhaulError } from '../../common/errors.js';
import type { Friend } from '../identity/friend.js';
import type { Tracer } from '../wire/trace.js';
import type { Call } from './call.js';
import { Dispatcher } from './dispatcher.js';
import { FrameSocket } from './frame-socket.js';
import type { Frame, FrameOf } from './frames.js';
import type { Handlers } from './handlers.js';
import { Outbox } from './outbox.js';
import type { Channel, ChannelEnd } from './types.js';

export type ChannelFacts = Pick<Channel, 'friend' | 'direction' | 'capabilities'>;

export interface ChannelSettings {
  handlers: Handlers;
  deadAfterMs: number;
  idleMs: number;
  trace: Tracer | undefined;
}

/** `unhandled` are calls that the other end is known not to have seen, so another channel may carry them. */
type OnEnd = (end: ChannelEnd, unhandled: Call[]) => void;

export class OpenChannel implements Channel {
  readonly friend: Friend;
  readonly direction: Channel['direction'];
  readonly capabilities: readonly string[];
  isOpen = true;
  /** When it opened, or the friend last called on it. */
  heardAt = performance.now();
  readonly #socket: FrameSocket;
  readonly #outbox: Outbox;
  readonly #dispatcher: Dispatcher;
  readonly #idleTimer: NodeJS.Timeout;
  readonly #onEnd: OnEnd;

  constructor(stream: Duplex, facts: ChannelFacts, settings: ChannelSettings, onEnd: OnEnd) {
    const { trace, deadAfterMs, idleMs } = settings;
    this.friend = facts.friend;
    this.direction = facts.direction;
    this.capabilities = facts.capabilities;
    this.#onEnd = onEnd;
    this.#idleTimer = setTimeout(() => this.#closeIfIdle(), Math.min(idleMs, 2 ** 31 - 1)).unref();
    this.#socket = new FrameSocket(stream, {
      deadAfterMs,
      onFrame: (frame, bytes) => this.#receive(frame, bytes),
      onBroken: (cause) => this.fail(cause),
      trace:
        trace &&
        ((direction, frame, bytes) => trace('frame', { peer: this.friend.name, direction, ...outline(frame), bytes })),
    });
    this.#outbox = new Outbox(this.#socket);
    this.#dispatcher = new Dispatcher(this.#socket, settings.handlers, this);
  }

  get bytesSent(): number {
    return this.#socket.bytesSent;
  }

  get bytesReceived(): number {
    return this.#socket.bytesReceived;
  }

  get hasCallsOnTheirWay(): boolean {
    return this.#outbox.isBusy;
  }

  carry(call: Call): void {
    // It would ignore the frame, and the call would wait for ever.
    if (call.frame.kind === 'stream' && !this.capabilities.includes('streams')) {
      return call.fail(new BlockhaulError('REFUSED', `${this.friend.name} does not have the capability "streams".`));
    }
    this.#idleTimer.refresh();
    this.#outbox.add(call);
  }

  close(): void {
    this.#socket.send({ kind: 'close', reason: 'closed' });
    this.#end('closed', new BlockhaulError('CANCELLED', `The channel to ${this.friend.name} was closed.`));
  }

  /** `cause` has a clause for its message. */
  fail({ code, message, retryable }: BlockhaulError): void {
    this.#socket.send({ kind: 'close', reason: 'failed', message });
    this.#end(
      'failed',
      new BlockhaulError(code, `The channel to ${this.friend.name} failed: ${message}.`, { retryable }),
    );
  }

  #receive(frame: Frame, bytes: number): void {
    if (frame.kind === 'ping' || frame.kind === 'pong') return;
    this.#idleTimer.refresh();
    switch (frame.kind) {
      case 'message':
      case 'request':
      case 'stream':
        this.heardAt = performance.now();
        return this.#dispatcher.accept(frame, bytes);
      case 'data':
      case 'end':
      case 'cancel':
        return this.#dispatcher.receive(frame);
      case 'close':
        return this.#closedByFriend(frame);
      default:
        return this.#outbox.receive(frame);
    }
  }

  #closedByFriend({ reason, message }: FrameOf<'close'>): void {
    const error = new BlockhaulError(
      'NETWORK',
      `${this.friend.name} closed the channel${message ? `: ${message}` : ''}.`,
    );
    this.#end(reason === 'idle' || reason === 'failed' ? reason : 'closed', error, reason === 'idle');
  }

  #closeIfIdle(): void {
    if (this.#outbox.isBusy || this.#dispatcher.isBusy) return void this.#idleTimer.refresh();
    this.#socket.send({ kind: 'close', reason: 'idle' });
    this.#end('idle', new BlockhaulError('CANCELLED', `The channel to ${this.friend.name} was idle.`));
  }

  #end(reason: ChannelEnd['reason'], error: BlockhaulError, canResend = false): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    clearTimeout(this.#idleTimer);
    this.#socket.close();
    const calls = this.#outbox.takeAll();
    for (const call of calls) {
      if (canResend) call.sendFrame = undefined;
      else call.fail(error);
    }
    this.#dispatcher.abortAll(error);
    this.#onEnd({ reason, error: reason === 'failed' ? error : undefined }, canResend ? calls : []);
  }
}

/** A frame for the trace: never its body. */
function outline(frame: Frame): object {
  const { kind, id, type, version, name, code, reason } = frame as Record<string, unknown>;
  return { frame: kind, id, type, version, name, code, reason };
}
