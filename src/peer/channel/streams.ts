import { Readable, Writable } from 'node:stream';
import { cancelled } from '../../common/errors.js';
import type { Call, SendFrame } from './call.js';
import { STREAMS, violation } from './frames.js';

type Done = (error?: Error | null) => void;

/** The writing end. It sends only what the reader has given credit for, in pieces that messages can pass between. */
export class OutgoingStream extends Writable {
  /** Resolves with the first credit, which tells that a handler has the stream. */
  readonly accepted: Promise<unknown>;
  readonly #call: Call;
  #credit = 0;
  #onCredit: (() => void) | undefined;

  constructor(call: Call) {
    super();
    this.#call = call;
    const firstCredit = new Promise<void>((resolve) => (this.#onCredit = resolve));
    this.accepted = Promise.race([firstCredit, call.answer]);
    call.onCredit = (bytes) => {
      this.#credit += bytes;
      const resume = this.#onCredit;
      this.#onCredit = undefined;
      resume?.();
    };
    // A refusal before the first credit is reported by `accepted` alone: nobody listens to the stream yet.
    firstCredit.then(() => call.answer).catch((error: Error) => this.destroy(error));
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, done: Done): void {
    if (chunk.length === 0 || this.destroyed) return done();
    const { sendFrame, frame, answer } = this.#call;
    if (!sendFrame)
      return void answer.then(() => done(violation('The reader confirmed a stream before its end.')), done);
    const length = Math.min(chunk.length, this.#credit, STREAMS.pieceBytes);
    const sendRest = (): void => this._write(chunk.subarray(length), _encoding, done);
    if (length === 0) return void (this.#onCredit = sendRest);
    this.#credit -= length;
    sendFrame({ kind: 'data', id: frame.id, bytes: chunk.subarray(0, length) }, sendRest);
  }

  override _final(done: Done): void {
    this.#call.sendFrame?.({ kind: 'end', id: this.#call.frame.id });
    this.#call.answer.then(() => done(), done);
  }

  override _destroy(error: Error | null, done: Done): void {
    this.#call.abandon(error ?? cancelled());
    done(error);
  }
}

/** The reading end. Credit is given as the reader consumes, so a slow reader slows the writer and nothing else. */
export class IncomingStream extends Readable {
  readonly #id: number;
  readonly #sendFrame: SendFrame;
  #credit = 0;
  #hasEnded = false;

  constructor(id: number, sendFrame: SendFrame) {
    super();
    this.#id = id;
    this.#sendFrame = sendFrame;
    this._read();
  }

  /** Null is the end. */
  receive(bytes: Uint8Array | null): void {
    this.#credit -= bytes?.length ?? 0;
    if (this.#credit < 0 || this.#hasEnded) throw violation('a stream went past its credit or its end');
    this.#hasEnded = bytes === null;
    this.push(bytes);
  }

  override _read(): void {
    if (this.#credit > STREAMS.windowBytes * 0.75) return;
    this.#sendFrame({ kind: 'credit', id: this.#id, bytes: STREAMS.windowBytes - this.#credit });
    this.#credit = STREAMS.windowBytes;
  }
}
