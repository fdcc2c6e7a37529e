import { BlockhaulError, cancelled, messageOf, type ErrorCode } from '../../common/errors.js';
import { formatDuration } from '../../common/text.js';
import { encodeFrame } from './frame-codec.js';
import { subjectOf, type CallFrame, type Frame, type FrameOf } from './frames.js';
import type { SendOptions } from './types.js';

const CODES: ReadonlyMap<string, ErrorCode> = new Map([
  ['unknown-type', 'NOT_FOUND'],
  ['invalid-body', 'INVALID_INPUT'],
  ['too-many-streams', 'LIMIT_EXCEEDED'],
]);

export type SendFrame = (frame: Frame, onWritten?: () => void) => void;

/** A message, request or stream on its way. It belongs to no channel, so that it can wait for one or change to another. */
export class Call {
  readonly frame: CallFrame;
  /** Encoded at once: the caller may change the body afterwards. */
  readonly bytes: Buffer;
  /** The body of the reply. */
  readonly answer: Promise<unknown>;
  isSettled = false;
  /** Set while a channel has sent the call and awaits its answer. */
  sendFrame: SendFrame | undefined;
  onCredit: ((bytes: number) => void) | undefined;
  readonly #to: string;
  #settle: (error: Error | undefined, body?: unknown) => void = () => {};

  constructor(to: string, frame: CallFrame, options: SendOptions) {
    const { timeoutMs } = options;
    // Node warns of more than ten listeners on one signal, and many calls may share the caller's.
    const signal = options.signal && AbortSignal.any([options.signal]);
    this.#to = to;
    this.frame = frame;
    try {
      this.bytes = encodeFrame(frame);
    } catch (error) {
      const code = error instanceof BlockhaulError ? error.code : 'INVALID_INPUT';
      const advice = code === 'INVALID_INPUT' ? 'Send plain data.' : 'Send large data through a stream.';
      throw new BlockhaulError(code, `Cannot send ${subjectOf(frame)}: ${messageOf(error)}. ${advice}`);
    }
    const abort = (): void => this.abandon(cancelled());
    const timer = timeoutMs && timeoutMs < 2 ** 31 ? setTimeout(() => this.#timeOut(timeoutMs), timeoutMs) : undefined;
    this.answer = new Promise((resolve, reject) => {
      this.#settle = (error, body) => {
        this.isSettled = true;
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
        if (error) reject(error);
        else resolve(body);
      };
    });
    if (signal?.aborted) abort();
    else signal?.addEventListener('abort', abort);
  }

  answered(frame: FrameOf<'done' | 'error'>): void {
    this.sendFrame = undefined;
    if (frame.kind === 'done') return this.#settle(undefined, frame.body);
    const message = `${this.#to} did not take ${subjectOf(this.frame)}: ${frame.message}`;
    this.#settle(new BlockhaulError(CODES.get(frame.code) ?? 'SERVER_ERROR', message, { retryable: false }));
  }

  /** The channel is gone, or never came. */
  fail(cause: BlockhaulError): void {
    const doubt = this.sendFrame ? ` It may or may not have handled ${subjectOf(this.frame)}.` : '';
    this.sendFrame = undefined;
    this.#settle(new BlockhaulError(cause.code, cause.message + doubt, { retryable: cause.retryable, cause }));
  }

  /** The caller no longer wants the answer. */
  abandon(error: Error): void {
    if (!this.isSettled) this.sendFrame?.({ kind: 'cancel', id: this.frame.id });
    this.#settle(error);
  }

  #timeOut(ms: number): void {
    const wait = formatDuration(ms / 1000);
    this.abandon(new BlockhaulError('TIMEOUT', `${this.#to} did not answer ${subjectOf(this.frame)} within ${wait}.`));
  }
}
