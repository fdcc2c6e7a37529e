import type { Socket } from 'node:net';
import type { BlockhaulError } from '../common/errors.js';
import { Batcher, PIECE_BYTES } from '../net/batcher.js';
import { dialWith } from '../net/dial.js';
import type { Inflow } from '../net/inflow.js';
import { networkError } from '../net/network-error.js';
import type { Route } from '../net/route.js';

// Every chunk is dealt with before the next read, so all the sockets of a thread share one buffer.
let readBuffer: Buffer | undefined;

/** Dials one socket, and leads its bytes into an Inflow. */
export class SocketReader {
  readonly #route: Route;
  readonly #inflow: Inflow;
  readonly #batcher: Batcher | undefined;
  #usesOnread = true;

  constructor(route: Route, inflow: Inflow) {
    this.#route = route;
    this.#inflow = inflow;
    this.#batcher = route.tls || route.dial ? new Batcher((bytes) => inflow.push(bytes)) : undefined;
  }

  async dial(signal: AbortSignal): Promise<Socket> {
    const buffer = (readBuffer ??= Buffer.allocUnsafeSlow(PIECE_BYTES));
    let filled = buffer;
    const callback = (length: number): boolean => {
      if (filled.length !== length) filled = buffer.subarray(0, length);
      this.#receive(filled);
      return true;
    };
    const { socket, usesOnread } = await dialWith(this.#route, signal, { buffer, callback });
    this.#usesOnread = usesOnread;
    return socket;
  }

  /** `onEnd` is called after the last byte has been passed on, perhaps more than once. The first call has the cause. */
  follow(socket: Socket, onEnd: (cause: 'end' | 'close' | BlockhaulError) => void): void {
    const end = (cause: 'end' | 'close' | BlockhaulError): void => {
      this.flush();
      this.#inflow.afterBacklog(() => onEnd(cause));
    };
    socket.on('error', (error) => end(networkError(error)));
    socket.on('end', () => end('end'));
    socket.on('close', () => end('close'));
    if (socket.destroyed) end('close');
    else if (!this.#usesOnread) socket.on('data', (bytes: Buffer) => this.#receive(bytes)).resume();
  }

  /** Passes on what has been read in this turn of the event loop. */
  flush(): void {
    this.#batcher?.flush();
  }

  #receive(bytes: Buffer): void {
    if (this.#batcher) this.#batcher.add(bytes);
    else this.#inflow.push(bytes);
  }
}
