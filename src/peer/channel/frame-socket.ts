import type { Duplex } from 'node:stream';
import { asBlockhaulError, BlockhaulError } from '../../common/errors.js';
import { formatDuration } from '../../common/text.js';
import type { SendFrame } from './call.js';
import { encodeFrame, FrameReader } from './frame-codec.js';
import { type Frame, parseFrame } from './frames.js';

/** Pings go out at every tick. Silence through all but one of them is death, so that it is found in time. */
const TICKS = 4;
/** How long the last frames may take to leave. */
const LINGER_MS = 1000;

export interface FrameSocketHooks {
  deadAfterMs: number;
  /** May throw, which counts as a fault of the other end. */
  onFrame: (frame: Frame, bytes: number) => void;
  onBroken: (cause: BlockhaulError) => void;
  trace: ((direction: 'sent' | 'received', frame: Frame, bytes: number) => void) | undefined;
}

/** Frames over a byte stream, with the pings that prove it alive. */
export class FrameSocket {
  bytesSent = 0;
  bytesReceived = 0;
  readonly #stream: Duplex;
  readonly #hooks: FrameSocketHooks;
  readonly #ticker: NodeJS.Timeout;
  #silentTicks = 0;
  #isOpen = true;

  constructor(stream: Duplex, hooks: FrameSocketHooks) {
    this.#stream = stream;
    this.#hooks = hooks;
    // Counting ticks, not time, keeps a stall of this process from being blamed on the other.
    this.#ticker = setInterval(() => this.#tick(), hooks.deadAfterMs / TICKS).unref();
    const reader = new FrameReader((value, bytes) => this.#receive(parseFrame(value), bytes));
    stream.on('data', (chunk: Buffer) => {
      this.bytesReceived += chunk.length;
      this.#silentTicks = -1;
      try {
        if (this.#isOpen) reader.push(chunk);
      } catch (error) {
        hooks.onBroken(asBlockhaulError(error));
      }
    });
    const broke = (): void => hooks.onBroken(new BlockhaulError('NETWORK', 'the connection closed'));
    stream.on('error', broke).on('end', broke).on('close', broke).resume();
  }

  readonly send: SendFrame = (frame, onWritten) => this.sendEncoded(frame, encodeFrame(frame), onWritten);

  sendEncoded(frame: Frame, bytes: Buffer, onWritten?: () => void): void {
    if (!this.#isOpen) return;
    // The frames of one turn of the event loop share a TLS record and a system call.
    if (this.#stream.writableCorked === 0) {
      this.#stream.cork();
      process.nextTick(() => this.#stream.uncork());
    }
    this.bytesSent += bytes.length;
    this.#stream.write(bytes, onWritten);
    this.#hooks.trace?.('sent', frame, bytes.length);
  }

  setReading(isReading: boolean): void {
    if (isReading) this.#stream.resume();
    else this.#stream.pause();
  }

  close(): void {
    this.#isOpen = false;
    clearInterval(this.#ticker);
    if (this.#stream.destroyed) return;
    const linger = setTimeout(() => this.#stream.destroy(), LINGER_MS);
    this.#stream.once('close', () => clearTimeout(linger));
    this.#stream.resume().end();
  }

  #receive(frame: Frame | undefined, bytes: number): void {
    if (!frame || !this.#isOpen) return;
    this.#hooks.trace?.('received', frame, bytes);
    if (frame.kind === 'ping') this.#signOfLife('pong');
    else this.#hooks.onFrame(frame, bytes);
  }

  /** Bytes that are waiting to leave will do as well, and pongs must not pile up behind them. */
  #signOfLife(kind: 'ping' | 'pong'): void {
    if (!this.#stream.writableNeedDrain) this.send({ kind });
  }

  #tick(): void {
    if (this.#stream.isPaused() || ++this.#silentTicks < TICKS - 1) return this.#signOfLife('ping');
    const limit = formatDuration(this.#hooks.deadAfterMs / 1000);
    this.#hooks.onBroken(new BlockhaulError('TIMEOUT', `no answer to pings within ${limit}`));
    this.#stream.destroy();
  }
}
