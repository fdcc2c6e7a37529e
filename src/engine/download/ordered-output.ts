import { Readable } from 'node:stream';
import { KiB } from '../../common/units.js';
import { copyShared } from '../../store/ring.js';

/** Where a stream's bytes go, in order. */
export interface OrderedOutput {
  /** The most that it takes at once. */
  readonly pieceBytes: number;
  /** A promise while it wants nothing. */
  untilWanted?(): Promise<void> | undefined;
  /** The bytes are lent until it returns or resolves. */
  take(bytes: Buffer): Promise<void> | void;
}

/** Gives a reader copies, which it may keep. */
export class ReadableOutput implements OrderedOutput {
  readonly pieceBytes = 256 * KiB;
  readonly readable = new Readable({ highWaterMark: this.pieceBytes, read: () => this.#onRead() });
  #isWanted = false;
  #wanted: Promise<void> | undefined;
  #onWanted: (() => void) | undefined;

  untilWanted(): Promise<void> | undefined {
    return this.#isWanted ? undefined : (this.#wanted ??= new Promise((resolve) => (this.#onWanted = resolve)));
  }

  take(bytes: Buffer): void {
    const copy = Buffer.allocUnsafe(bytes.length);
    copyShared(bytes, copy, 0);
    this.#isWanted = this.readable.push(copy);
  }

  #onRead(): void {
    this.#isWanted = true;
    this.#wanted = undefined;
    this.#onWanted?.();
  }
}
