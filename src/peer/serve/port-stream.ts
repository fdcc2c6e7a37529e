import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { MessageChannel, type MessagePort } from 'node:worker_threads';

/** How long a socket may take to deliver its last bytes. */
export const LINGER_MS = 1000;

type Note = Uint8Array | 'taken';

/** One end of a byte stream between two threads, with back-pressure. A socket itself cannot change threads. */
export class PortStream extends Duplex {
  readonly #port: MessagePort;
  #onTaken: (() => void) | undefined;
  #owesReceipt = false;

  constructor(port: MessagePort) {
    super({ allowHalfOpen: false });
    this.#port = port;
    port.on('message', (note: Note) => {
      if (note === 'taken') return this.#taken();
      this.#owesReceipt = true;
      if (this.push(Buffer.from(note.buffer, note.byteOffset, note.length))) this._read();
    });
    port.once('close', () => {
      this.push(null);
      this.#taken();
    });
  }

  #taken(): void {
    const callback = this.#onTaken;
    this.#onTaken = undefined;
    callback?.();
  }

  override _read(): void {
    if (this.#owesReceipt) this.#port.postMessage('taken');
    this.#owesReceipt = false;
  }

  override _writev(chunks: { chunk: Buffer }[], callback: () => void): void {
    const joined = new Uint8Array(chunks.reduce((sum, { chunk }) => sum + chunk.length, 0));
    chunks.reduce((offset, { chunk }) => (joined.set(chunk, offset), offset + chunk.length), 0);
    this.#onTaken = callback;
    this.#port.postMessage(joined, [joined.buffer]);
  }

  override _final(callback: () => void): void {
    this.#port.close();
    callback();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#port.close();
    callback(error);
  }
}

/** Joins a socket to a port, which another thread can open as a `PortStream`. Each end delivers what it has before it closes. */
export function bridge(socket: Socket): { port: MessagePort; ended: Promise<unknown> } {
  const { port1, port2 } = new MessageChannel();
  const stream = new PortStream(port1).on('error', () => {});
  socket.pipe(stream).pipe(socket);
  socket.once('close', () => stream.end());
  stream.once('close', () => socket.destroySoon());
  port1.once('close', () => setTimeout(() => socket.destroy(), LINGER_MS));
  return { port: port2, ended: new Promise((resolve) => socket.once('close', resolve)) };
}
