import { BlockhaulError, toFailure } from '../../common/errors.js';
import { borrowBuffer, giveBackBuffer } from '../../common/spare-buffers.js';
import { atEndOfTurn } from '../../common/turn.js';
import { KiB } from '../../common/units.js';
import { isWholeFile, type Content } from '../../plan/version.js';
import type { Connection, Exchange, FileResponse } from '../transport.js';
import type { BufferOrder, BufferOutcome } from './orders.js';

/** A body this short is read to its end though it is not the whole file, which keeps the connection. */
const TRIFLE_BYTES = KiB;
/** Bounds what is taken in before anyone knows where it goes. It must fit the smallest window of a stream. */
const LOOK_AHEAD_BYTES = 64 * KiB;

const SLOW_MS = 1_000;
const NOTHING = new Uint8Array();

/** A request whose answer is not yet part of a known file: the first one, or a sample. */
export class BufferedExchange implements Exchange {
  readonly #connection: Connection;
  readonly #order: BufferOrder;
  #resolve: ((outcome: BufferOutcome) => void) | undefined;
  #response: FileResponse | undefined;
  #content: Content | undefined;
  #body: Uint8Array = NOTHING;
  #length = 0;
  #firstBytesAt: number | undefined;
  #mostBytes: number;
  #replayEnding: ((successor: Exchange) => void) | undefined;
  #successor: Exchange | undefined;

  constructor(connection: Connection, order: BufferOrder, resolve: (outcome: BufferOutcome) => void) {
    this.#connection = connection;
    this.#order = order;
    this.#resolve = resolve;
    this.#mostBytes = order.gatherBytes;
  }

  /** Gives a held answer, from its head on, to the exchange that will write it. */
  handOver(successor: Exchange): void {
    this.#successor = successor;
    successor.onResponse(this.#response!);
    if (this.#length > 0) successor.onBody(Buffer.from(this.#body.buffer, 0, this.#length));
    giveBackBuffer(this.#body);
    this.#replayEnding?.(successor);
    this.#connection.wake();
  }

  room(): number {
    if (this.#successor) return this.#successor.room();
    return this.#resolve ? Math.max(LOOK_AHEAD_BYTES, this.#order.gatherBytes) : 0;
  }

  onResponse(response: FileResponse): void {
    this.#response = response;
    const content = (this.#content = response.content);
    // The body of a refusal is of no use; waiting for it pays only if it is here already.
    if (!content) return void setImmediate(() => this.#resolve && this.#giveUp());
    const { gatherBytes, mayHold, upTo } = this.#order;
    if (upTo !== undefined) return upTo - content.start > gatherBytes ? this.#giveUp() : undefined;
    if (content.end === undefined) return;
    const length = content.end - content.start;
    const isWanted = length <= gatherBytes && (!mayHold || length <= TRIFLE_BYTES || isWholeFile(content));
    if (isWanted) this.#mostBytes = length;
    // A page is looked into before it is believed.
    else if (content.isPage && mayHold) this.#mostBytes = Math.min(gatherBytes, LOOK_AHEAD_BYTES, length - 1);
    else this.#holdOrGiveUp();
  }

  onBody(bytes: Buffer): void {
    if (this.#successor) return this.#successor.onBody(bytes);
    if (!this.#content) return;
    this.#keep(bytes);
    if (!this.#resolve) return;
    if (this.#content.start + this.#length > (this.#order.upTo ?? Infinity)) this.#giveUp(this.#received);
    else if (this.#length > this.#mostBytes) this.#holdOrGiveUp();
    else if (this.#length < this.#mostBytes && this.#order.mayHold && this.#isSlow()) this.#holdOrGiveUp();
  }

  onEnd(): void {
    if (this.#successor) return this.#successor.onEnd();
    this.#replayEnding = (successor) => successor.onEnd();
    if (!this.#resolve) return;
    const content = this.#content;
    if (!content) return this.#settle();
    if (content.end !== undefined && content.end - content.start !== this.#length) {
      return this.#settle(undefined, { failure: toFailure(new BlockhaulError('NETWORK', 'the answer ended early')) });
    }
    this.#settle(this.#received);
  }

  onBreak(error: BlockhaulError, isStale: boolean): void {
    if (this.#successor) return this.#successor.onBreak(error, isStale);
    this.#replayEnding = (successor) => successor.onBreak(error, isStale);
    const isRefusal = this.#response && !this.#content;
    this.#settle(undefined, isRefusal ? {} : { failure: toFailure(error), isStale });
  }

  /** Then it is better off in a file, where it shows its progress and survives an interruption. */
  #isSlow(): boolean {
    const now = performance.now();
    return now - (this.#firstBytesAt ??= now) > SLOW_MS;
  }

  get #received(): Uint8Array {
    return this.#body.length === this.#length ? this.#body : this.#body.subarray(0, this.#length);
  }

  #keep(bytes: Buffer): void {
    const length = this.#length + bytes.length;
    if (length > this.#body.length) {
      const { start, end } = this.#content!;
      const isSized = this.#resolve && end !== undefined && end - start === this.#mostBytes;
      const body = borrowBuffer(isSized ? Math.max(length, this.#mostBytes) : 2 * length);
      if (this.#length > 0) body.set(this.#received);
      giveBackBuffer(this.#body);
      this.#body = body;
    }
    this.#body.set(bytes, this.#length);
    this.#length = length;
  }

  #holdOrGiveUp(): void {
    if (this.#order.mayHold)
      this.#settle(undefined, {
        isHeld: true,
        isReusable: false,
        beginning: this.#content!.isPage ? this.#received.slice(0, LOOK_AHEAD_BYTES) : undefined,
      });
    else this.#giveUp();
  }

  #giveUp(body?: Uint8Array): void {
    this.#settle(body, { isReusable: false });
    this.#connection.close();
  }

  #settle(body?: Uint8Array, details?: Partial<BufferOutcome>): void {
    const resolve = this.#resolve;
    if (!resolve) return;
    this.#resolve = undefined;
    const { isOpen, latencyMs } = this.#connection;
    const outcome: BufferOutcome = { response: this.#response, body, isReusable: isOpen, latencyMs };
    if (details) Object.assign(outcome, details);
    if (outcome.isHeld) resolve(outcome);
    else atEndOfTurn(() => resolve(outcome));
  }
}
