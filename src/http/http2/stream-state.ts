import type { BlockhaulError } from '../../common/errors.js';
import { KiB } from '../../common/units.js';
import { framingOf, type Head } from '../head.js';
import { checkTrailers, headOf } from './fields.js';
import { Code, overLimit, Violation } from './frames.js';
import type { HeaderField } from './hpack-table.js';
import { MOST_HEADER_LIST_BYTES, MOST_INTERIM_ANSWERS, MOST_STREAM_WINDOW } from './limits.js';

/** It gets one of the last three calls, unless the stream is cancelled or the connection ends. */
export interface StreamListener {
  onHead(head: Head): void;
  /** The bytes are valid only during the call. */
  onData(bytes: Buffer): void;
  onEnd(): void;
  /** The server has reset the stream before its head, or has left it out of a GOAWAY. */
  onUnanswered(code: number): void;
  onError(error: BlockhaulError): void;
}

/** How far one response has come (RFC 9113, 8.1), and its windows. What it throws is an error of this stream alone. */
export class StreamState {
  readonly id: number;
  readonly listener: StreamListener;
  isOpen = true;
  hasHead = false;
  /** Bytes that the head has announced and that have not come. Undefined while no length is known. */
  missing: number | undefined;
  /** What the server has added to our window. No DATA is ever sent, so it is only checked for overflow. */
  sendCredit = 0;
  #interimAnswers = 0;
  #windowSize: number;
  /** What the server may still send. */
  #window: number;
  /** Bytes that have been dealt with, and not yet given back to the window. */
  #consumed = 0;

  constructor(id: number, listener: StreamListener, window: number) {
    this.id = id;
    this.listener = listener;
    this.#windowSize = this.#window = window;
  }

  /** Returns the head of the response, and nothing for a 1xx answer or trailers. */
  receiveFields(fields: HeaderField[] | undefined, endsStream: boolean): Head | undefined {
    if (!fields) throw overLimit(`${MOST_HEADER_LIST_BYTES / KiB} KiB of headers`);
    if (this.hasHead) {
      if (!endsStream) throw new Violation('trailers that do not end its answer');
      checkTrailers(fields);
      return undefined;
    }
    const head = headOf(fields);
    if (head.status < 200) {
      if (head.status === 101) throw new Violation('a switch of protocols that was not asked for');
      if (endsStream) throw new Violation('nothing but a 1xx answer');
      if (++this.#interimAnswers > MOST_INTERIM_ANSWERS) throw overLimit(`${MOST_INTERIM_ANSWERS} 1xx answers`);
      return undefined;
    }
    const framing = framingOf(head);
    if (typeof framing === 'number') this.missing = framing;
    this.hasHead = true;
    return head;
  }

  /** A DATA frame begins. */
  admit(length: number, padding: number): void {
    if (!this.hasHead) throw new Violation('a body before its headers');
    if (this.missing !== undefined && length > this.missing) throw new Violation('more bytes than it announced');
    this.#window -= length + padding;
    if (this.#window < 0) throw new Violation('more bytes than its window allows', Code.FLOW_CONTROL_ERROR);
  }

  /** Returns the increment for a WINDOW_UPDATE, or 0 if none is due. */
  consume(bytes: number, mayGrow: boolean): number {
    this.#consumed += bytes;
    if (this.#consumed * 2 < this.#windowSize) return 0;
    const growth = mayGrow ? Math.min(this.#windowSize, MOST_STREAM_WINDOW - this.#windowSize) : 0;
    const increment = this.#consumed + growth;
    this.#consumed = 0;
    this.#windowSize += growth;
    this.#window += increment;
    return increment;
  }
}
