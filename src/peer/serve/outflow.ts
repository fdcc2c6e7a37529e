import type { Socket } from 'node:net';
import { KiB } from '../../common/units.js';
import { Refusal } from '../wire/refusal.js';

const SLAB_BYTES = 128 * KiB;
const MOST_SPARE_SLABS = 16;
const spareSlabs: Buffer[] = [];

/** What leaves by one socket. Small responses share a write, and a client that stops reading loses the connection. */
export class Outflow {
  readonly #socket: Socket;
  readonly #stall: NodeJS.Timeout;
  #slab: Buffer | undefined;
  #filled = 0;
  #unsent = 0;
  #timeouts = 0;
  #onSent: (() => void) | undefined;
  /** How many timeouts in a row the client may let pass. */
  patience = 1;

  constructor(socket: Socket, timeoutMs: number) {
    this.#socket = socket;
    this.#stall = setTimeout(() => {
      if (this.#unsent === 0) return;
      if (++this.#timeouts < this.patience) this.#stall.refresh();
      else socket.destroy();
    }, timeoutMs).unref();
    socket.once('close', () => {
      clearTimeout(this.#stall);
      this.#onSent?.();
    });
  }

  get unsentBytes(): number {
    return this.#unsent;
  }

  /** Copies the bytes, and sends them once the work at hand is done. Text is taken as Latin-1. */
  put(data: string | Uint8Array): void {
    if (this.#filled + data.length > SLAB_BYTES) this.flush();
    if (data.length > SLAB_BYTES)
      return this.#write(typeof data === 'string' ? Buffer.from(data, 'latin1') : Buffer.from(data));
    if (!this.#slab) process.nextTick(this.flush);
    const slab = (this.#slab ??= spareSlabs.pop() ?? Buffer.allocUnsafeSlow(SLAB_BYTES));
    if (typeof data === 'string') slab.write(data, this.#filled, 'latin1');
    else slab.set(data, this.#filled);
    this.#filled += data.length;
  }

  /** Sends without a copy. The bytes must stay as they are until it resolves. */
  send(bytes: Uint8Array): Promise<void> {
    this.flush();
    this.#write(bytes);
    return this.drained();
  }

  /** Resolves once everything has left, and rejects if the connection is gone. */
  async drained(): Promise<void> {
    this.flush();
    if (this.#unsent > 0 && !this.#socket.destroyed) await new Promise<void>((resolve) => (this.#onSent = resolve));
    if (this.#socket.destroyed) throw new Refusal(500, 'the connection closed');
  }

  readonly flush = (): void => {
    const slab = this.#slab;
    if (!slab) return;
    const bytes = slab.subarray(0, this.#filled);
    this.#slab = undefined;
    this.#filled = 0;
    this.#write(bytes, () => spareSlabs.length < MOST_SPARE_SLABS && spareSlabs.push(slab));
  };

  #write(bytes: Uint8Array, release?: () => unknown): void {
    if (this.#unsent === 0) this.#stall.refresh();
    this.#unsent += bytes.length;
    this.#socket.write(bytes, (error) => {
      this.#unsent -= bytes.length;
      this.#timeouts = 0;
      if (error) return void this.#socket.destroy();
      release?.();
      if (this.#unsent > 0) this.#stall.refresh();
      else this.#onSent?.();
    });
  }
}
