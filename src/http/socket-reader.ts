import type { OnReadOpts, Socket } from 'node:net';
import type { BlockhaulError } from '../common/errors.js';
import { IS_NODE } from '../common/runtime.js';
import { MiB } from '../common/units.js';
import { Batcher, LARGE_BATCH_BYTES, PIECE_BYTES } from '../net/batcher.js';
import { dialWith } from '../net/dial.js';
import type { Inflow } from '../net/inflow.js';
import { networkError } from '../net/network-error.js';
import { hiddenReset } from '../net/reset.js';
import type { Route } from '../net/route.js';

// Every chunk is dealt with before the next read, so all the sockets of a thread share one buffer.
let readBuffer: Buffer | undefined;
/** Each read has the kernel open the window and take in more, so a fast stream costs a third less CPU in few reads. */
const LARGE_READ_BYTES = 4 * MiB;

/** Dials one socket, and leads its bytes into an Inflow. */
export class SocketReader {
  readonly #route: Route;
  readonly #inflow: Inflow;
  readonly #batcher: Batcher | undefined;
  #usesOnread = true;

  /** `bodyOffset`: how much of the current body has come. */
  constructor(route: Route, inflow: Inflow, bodyOffset?: () => number) {
    this.#route = route;
    this.#inflow = inflow;
    this.#batcher = route.tls || route.dial ? new Batcher((bytes) => this.#passBatch(bytes), bodyOffset) : undefined;
  }

  async dial(signal: AbortSignal): Promise<Socket> {
    const { socket, usesOnread } = await dialWith(this.#route, signal, this.#reads());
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
    socket.on('end', () => {
      const reset = hiddenReset(socket);
      end(reset ? networkError(reset) : 'end');
    });
    socket.on('close', () => end('close'));
    if (socket.destroyed) end('close');
    else if (!this.#usesOnread) socket.on('data', (bytes: Buffer) => this.#receive(bytes)).resume();
  }

  /** Passes on what has been read in this turn of the event loop. */
  flush(): void {
    this.#batcher?.flush();
  }

  #reads(): OnReadOpts {
    // Its memory is touched only as far as reads fill it.
    const large = (readBuffer ??= Buffer.allocUnsafeSlow(LARGE_READ_BYTES));
    const usual = large.subarray(0, PIECE_BYTES);
    let filled = usual;
    const callback = (length: number): boolean => {
      if (filled.length !== length) filled = large.subarray(0, length);
      this.#receive(filled);
      return true;
    };
    const next = (): Buffer => (this.#isKeptUpWith ? large : usual);
    // TLS yields one record at a time.
    return { buffer: this.#route.tls || !IS_NODE ? usual : next, callback };
  }

  /** What a receiver cannot take is copied, so it must show that it keeps up before it gets much at once. */
  get #isKeptUpWith(): boolean {
    return this.#inflow.unhinderedBytes >= LARGE_READ_BYTES;
  }

  #passBatch(bytes: Buffer): void {
    this.#inflow.push(bytes);
    this.#batcher!.size = this.#isKeptUpWith ? LARGE_BATCH_BYTES : PIECE_BYTES;
  }

  #receive(bytes: Buffer): void {
    if (this.#batcher) this.#batcher.add(bytes);
    else this.#inflow.push(bytes);
  }
}
