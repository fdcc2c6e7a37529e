import type net from 'node:net';
import { BlockhaulError } from '../common/errors.js';
import { Batcher, PIECE_BYTES } from '../net/batcher.js';
import { hiddenReset } from '../net/reset.js';

// Every chunk is dealt with before the next read, so all the sockets of a thread share one buffer.
let readBuffer: Buffer | undefined;

/** Hands on the bytes of one data connection. They are valid only during the call. */
export class DataReader {
  /** For a socket without TLS, which can read into a given buffer. */
  readonly onread: { buffer: Buffer; callback: (length: number) => boolean };
  readonly #onData: (bytes: Buffer) => void;

  constructor(onData: (bytes: Buffer) => void) {
    const buffer = (readBuffer ??= Buffer.allocUnsafeSlow(PIECE_BYTES));
    this.onread = { buffer, callback: (length) => (onData(buffer.subarray(0, length)), true) };
    this.#onData = onData;
  }

  /** Resolves with the error, if the server did not end the connection in order. */
  readToEnd(socket: net.Socket, usesOnread: boolean): Promise<Error | undefined> {
    const batcher = new Batcher(this.#onData);
    if (!usesOnread) socket.on('data', (bytes: Buffer) => batcher.add(bytes)).resume();
    return new Promise((resolve) => {
      const end = (error?: Error): void => (batcher.flush(), socket.destroy(), resolve(error));
      socket.on('error', end).on('end', () => end(hiddenReset(socket)));
      socket.on('close', () => end(new BlockhaulError('NETWORK', 'the data connection broke')));
    });
  }
}
