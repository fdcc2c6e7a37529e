import { finished } from 'node:stream/promises';
import { BlockhaulError, messageOf } from '../../common/errors.js';
import { encodeFrame } from './frame-codec.js';
import type { FrameSocket } from './frame-socket.js';
import { type CallFrame, type Frame, type FrameOf, STREAMS, violation, WINDOW } from './frames.js';
import type { Handlers } from './handlers.js';
import { validate } from './message-type.js';
import { IncomingStream } from './streams.js';
import type { Channel, HandlerContext } from './types.js';

const MOST_ERROR_CHARACTERS = 2000;

class Rejection extends Error {
  readonly wireCode: string;

  constructor(wireCode: string, message: string) {
    super(message);
    this.wireCode = wireCode;
  }
}

/** The calls that the other end makes on one channel. Each gets exactly one answer. */
export class Dispatcher {
  readonly #socket: FrameSocket;
  readonly #handlers: Handlers;
  readonly #channel: Channel;
  readonly #open = new Map<number, AbortController>();
  readonly #streams = new Map<number, IncomingStream>();
  /** Calls whose answer has not left yet. */
  readonly #load = { calls: 0, bytes: 0 };
  #turn: Promise<unknown> = Promise.resolve();

  constructor(socket: FrameSocket, handlers: Handlers, channel: Channel) {
    this.#socket = socket;
    this.#handlers = handlers;
    this.#channel = channel;
  }

  get isBusy(): boolean {
    return this.#open.size > 0;
  }

  /** Handlers start in order. The next waits for that of a one-way message to end, but not for any other. */
  accept(frame: CallFrame, bytes: number): void {
    if (this.#open.has(frame.id)) throw violation(`the id ${frame.id} is in use`);
    const stop = new AbortController();
    this.#open.set(frame.id, stop);
    this.#weigh(1, bytes);
    const context = { from: this.#channel.friend, channel: this.#channel, signal: stop.signal };
    const prepared = this.#turn.then(() => this.#prepare(frame, context));
    const answered = this.#answer(
      frame.id,
      bytes,
      prepared.then((run) => run()),
    );
    this.#turn = frame.kind === 'message' ? answered : prepared.catch(() => {});
  }

  receive(frame: FrameOf<'data' | 'end' | 'cancel'>): void {
    if (frame.kind === 'cancel') this.#abort(frame.id, new BlockhaulError('CANCELLED', 'The sender gave up.'));
    else this.#streams.get(frame.id)?.receive(frame.kind === 'data' ? frame.bytes : null);
  }

  abortAll(reason: BlockhaulError): void {
    for (const id of this.#open.keys()) this.#abort(id, reason);
  }

  #abort(id: number, reason: BlockhaulError): void {
    this.#open.get(id)?.abort(reason);
    this.#streams.get(id)?.destroy(reason);
  }

  #weigh(calls: number, bytes: number): void {
    this.#load.calls += calls;
    this.#load.bytes += bytes;
    this.#socket.setReading(this.#load.calls <= WINDOW.calls && this.#load.bytes <= WINDOW.bytes);
  }

  async #prepare(frame: CallFrame, context: HandlerContext): Promise<() => Promise<unknown>> {
    context.signal.throwIfAborted();
    if (frame.kind === 'stream') return () => this.#runStream(frame, context);
    const registration = this.#handlers.forMessage(frame.type, frame.version);
    if (!registration) {
      const known = this.#handlers.versionsOf(frame.type);
      const cause = known.length > 0 ? `it handles only version ${known.join(', ')}.` : 'it has no handler for it.';
      throw new Rejection('unknown-type', cause);
    }
    const checked = await validate(registration.type.body, frame.body);
    if ('fault' in checked) throw new Rejection('invalid-body', `the body is invalid (${checked.fault}).`);
    return async () => {
      const reply = await registration.handler(checked.value, context);
      return frame.kind === 'request' && registration.type.reply ? reply : undefined;
    };
  }

  async #runStream({ id, name }: FrameOf<'stream'>, context: HandlerContext): Promise<void> {
    const handler = this.#handlers.forStream(name);
    if (!handler) throw new Rejection('unknown-type', 'it has no handler for it.');
    if (this.#streams.size >= STREAMS.most)
      throw new Rejection('too-many-streams', `${STREAMS.most} are open already.`);
    context.signal.throwIfAborted();
    const stream = new IncomingStream(id, this.#socket.send);
    this.#streams.set(id, stream);
    const read = finished(stream).catch(() => Promise.reject(new Error('it stopped reading before the end.')));
    // The handler's own error says more, so it is awaited first.
    read.catch(() => {});
    try {
      await handler(stream, context);
      await read;
    } finally {
      this.#streams.delete(id);
      stream.destroy();
    }
  }

  async #answer(id: number, bytes: number, outcome: Promise<unknown>): Promise<void> {
    let frame: Frame;
    let encoded: Buffer;
    try {
      frame = { kind: 'done', id, body: await outcome };
      encoded = encodeFrame(frame);
    } catch (error) {
      const failure = this.#open.get(id)?.signal.aborted ? 'cancelled' : 'failed';
      const code = error instanceof Rejection ? error.wireCode : failure;
      frame = { kind: 'error', id, code, message: messageOf(error).slice(0, MOST_ERROR_CHARACTERS) };
      encoded = encodeFrame(frame);
    }
    this.#open.delete(id);
    this.#socket.sendEncoded(frame, encoded, () => this.#weigh(-1, -bytes));
  }
}
