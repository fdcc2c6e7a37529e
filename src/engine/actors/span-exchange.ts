import { crc32 } from '../../common/crc.js';
import { fileError, toFailure, type BlockhaulError, type Failure } from '../../common/errors.js';
import { blockOffset } from '../../plan/layout.js';
import { SpanCell } from '../../plan/span-cell.js';
import { fits, type Content } from '../../plan/version.js';
import { cacheWarmer, openBlockIo, type BlockIo } from '../../store/block-io.js';
import type { Hasher } from '../../store/checksum.js';
import type { Draft } from '../../store/drafts/draft.js';
import { isUnsupported } from '../../store/files.js';
import { withWriteLock } from '../../store/write-lock.js';
import type { Exchange, ExchangeSocket, FileResponse } from '../transport.js';
import type { SpanEnding, SpanOrder, SpanOutcome, SpanTarget } from './orders.js';

/** Checks an answer against the file that it should be part of, and only then writes it. */
export class SpanExchange implements Exchange {
  readonly #connection: ExchangeSocket;
  readonly #order: SpanOrder;
  readonly #writer: SpanWriter;
  readonly #start: number;
  #resolve: ((outcome: SpanOutcome) => void) | undefined;
  #hash: Hasher | undefined;
  #response: FileResponse | undefined;
  #content: Content | undefined;
  /** The offset in the file of the body's next byte. */
  #offset = 0;
  #skippedCrc = 0;

  constructor(connection: ExchangeSocket, order: SpanOrder, resolve: (outcome: SpanOutcome) => void) {
    this.#connection = connection;
    this.#order = order;
    this.#resolve = resolve;
    this.#writer = new SpanWriter(order);
    this.#start = this.#writer.position;
  }

  room(): number {
    return this.#writer.room + Math.max(0, this.#start - this.#offset);
  }

  onResponse(response: FileResponse): void {
    const { version, isOneStream } = this.#order;
    const { content } = (this.#response = response);
    if (!content || !fits(version, content, this.#start, isOneStream)) return this.#abandon('rejected');
    this.#content = content;
    this.#offset = content.start;
  }

  /** Takes what a draft holds as the beginning of the body. */
  continueFrom(draft: Draft): void {
    const { isDraftAdopted, takesDigest } = this.#order;
    this.#writer.isRereading = isDraftAdopted === true && draft.isSpilled;
    try {
      if (draft.length > 0) for (const piece of draft.pieces()) this.onBody(piece);
    } catch (error) {
      this.#abandon('write-failed', toFailure(fileError(error, draft.name!)));
    }
    this.#writer.isRereading = false;
    if (takesDigest) this.#hash = draft.hash;
  }

  onBody(bytes: Buffer): void {
    if (!this.#resolve) return;
    const end = this.#content!.end ?? this.#order.layout.size;
    const toSkip = Math.min(bytes.length, Math.max(0, this.#start - this.#offset));
    this.#offset += bytes.length;
    if (this.#offset > end) return this.#abandon('overran');
    if (toSkip > 0 && !this.#skip(bytes.subarray(0, toSkip))) return this.#abandon('differs');
    try {
      this.#writer.write(toSkip > 0 ? bytes.subarray(toSkip) : bytes);
    } catch (error) {
      return this.#abandon(
        isUnsupported((error as Error).cause) && this.#start > 0 ? 'cannot-seek' : 'write-failed',
        toFailure(error),
      );
    }
    this.#hash?.update(bytes);
    // A thief has the rest, or the server sends more than was asked: only closing stops it.
    if (this.#writer.isFull && this.#offset < end) this.#abandon('ended');
  }

  onEnd(): void {
    const content = this.#content;
    const isEndOfFile = content && (!content.isRange || this.#offset === content.size);
    if (!isEndOfFile) this.#settle('ended');
    else if (this.#offset < this.#start) this.#settle('differs');
    // Bytes past a span that was cut short are hashed, but not written.
    else
      this.#settle('end-of-file', {
        digest: this.#writer.position === this.#offset ? this.#hash?.digest('hex') : undefined,
      });
  }

  onBreak(error: BlockhaulError, isStale: boolean): void {
    this.#settle('broken', { failure: toFailure(error), isStale });
  }

  /** One stream that starts over must repeat what was written, which proves that it is the same file. */
  #skip(bytes: Buffer): boolean {
    if (!this.#order.isOneStream || this.#content!.start > 0) return true;
    this.#skippedCrc = crc32(bytes, this.#skippedCrc);
    return this.#offset < this.#start || this.#skippedCrc === this.#writer.crc;
  }

  #abandon(ending: SpanEnding, failure?: Failure): void {
    this.#settle(ending, { failure, isReusable: false });
    this.#connection.close();
  }

  #settle(ending: SpanEnding, details?: Partial<SpanOutcome>): void {
    const resolve = this.#resolve;
    if (!resolve) return;
    this.#resolve = undefined;
    this.#writer.close();
    const { isOpen, latencyMs } = this.#connection;
    resolve({ ending, response: this.#response, isReusable: isOpen, latencyMs, ...details });
  }
}

/** Writes a span's bytes in order, takes each block's CRC-32, and claims the next block as it reaches it. */
class SpanWriter {
  readonly #target: SpanTarget;
  readonly #io: BlockIo;
  readonly #cell: SpanCell;
  /** A window's blocks are never read back. Only one stream that starts over is held against its CRC. */
  readonly #takesCrc: boolean;
  #block: number;
  position: number;
  /** The CRC-32 of what is written of the current block. */
  crc: number;
  /** Every block of the span is written. */
  isFull = false;
  /** The bytes are in the store already, and only lack their CRCs. */
  isRereading = false;

  constructor(target: SpanTarget) {
    this.#target = target;
    this.#io = openBlockIo(target.store);
    this.#takesCrc = target.store.kind === 'file' || target.isOneStream === true;
    this.#cell = new SpanCell(target.cell);
    this.position = this.#cell.position;
    this.crc = this.#cell.crc;
    this.#block = Math.floor(this.position / target.layout.blockSize);
  }

  get room(): number {
    return this.isFull ? Infinity : this.#io.roomAt(this.position);
  }

  /** Bytes past the end of the span are dropped. */
  write(bytes: Buffer): void {
    if (bytes.length === 0) return;
    const { store } = this.#target;
    const written: Buffer[] = [];
    const write = (): void => this.#writeBlocks(bytes, written);
    try {
      if (store.kind !== 'file' || !store.writeLock || this.isRereading) write();
      else withWriteLock(store.writeLock, write, cacheWarmer(store, this.position, bytes.length));
    } finally {
      // After the write, which has brought the bytes into the processor's cache: before it, the CRC takes twice as long.
      for (const piece of written) this.#record(piece);
    }
  }

  close(): void {
    this.#io.close();
  }

  #writeBlocks(bytes: Buffer, written: Buffer[]): void {
    for (let at = 0; at < bytes.length && !this.isFull;) {
      const position = this.position + at;
      const leftInBlock = blockOffset(this.#target.layout, this.#block + written.length + 1) - position;
      const piece = at === 0 && bytes.length <= leftInBlock ? bytes : bytes.subarray(at, at + leftInBlock);
      if (!this.isRereading) this.#io.write(piece, position);
      written.push(piece);
      at += piece.length;
      if (piece.length === leftInBlock) this.isFull = !this.#cell.claimNextBlock();
    }
  }

  #record(piece: Buffer): void {
    const crc = this.#takesCrc ? crc32(piece, this.crc) : 0;
    this.position += piece.length;
    const isBlockDone = this.position === blockOffset(this.#target.layout, this.#block + 1);
    if (isBlockDone) this.#target.crcs[this.#block++] = crc;
    this.crc = isBlockDone ? 0 : crc;
    this.#cell.advance(this.position, this.crc);
  }
}
