import { BlockhaulError, protocolError } from '../common/errors.js';
import { KiB } from '../common/units.js';
import { framingOf, notHttp, parseHead, type Head } from './head.js';

/** Counts 1xx answers with the head that follows them, and bounds trailers and chunk lines too. */
const MOST_HEAD_BYTES = 256 * KiB;
const MOST_INTERIM_ANSWERS = 100;
const START = 'HTTP/';
const LF = 10;
const HEAD_PIECE_BYTES = 512;
const FIRST_BLANK_LINE = /(?:^|\n)\r*\n/;
const LATER_BLANK_LINE = /\n\r*\n/;

export interface ResponseHandler {
  onHead(head: Head): void;
  /** The bytes are valid only during the call. */
  onBody(bytes: Buffer): void;
  onEnd(): void;
}

type State = 'head' | 'sized' | 'until-close' | 'chunk-size' | 'chunk' | 'chunk-end' | 'trailers';

/**
 * Splits the bytes of a connection into responses. It is written by hand because `node:http` copies every chunk
 * of a body into a new buffer, which nearly halves the speed of a download.
 */
export class ResponseReader {
  readonly #handler: ResponseHandler;
  #state: State = 'head';
  #text = '';
  #textBytes = 0;
  /** The line being read has nothing but CR so far. */
  #isAtLineStart = true;
  #remaining = 0;
  #interimAnswers = 0;
  /** How much of the current body has been read. */
  bodyOffset = 0;

  constructor(handler: ResponseHandler) {
    this.#handler = handler;
  }

  /** Throws a BlockhaulError on input that is not HTTP. */
  feed(bytes: Buffer): void {
    for (let at = 0; at < bytes.length;) {
      const state = this.#state;
      if (state === 'head') at = this.#readHead(bytes, at);
      else if (state === 'sized' || state === 'chunk' || state === 'until-close') at = this.#readBody(bytes, at);
      else at = this.#readLine(bytes, at);
    }
  }

  /** The other end closed in good order, which ends a body that has no other end. */
  end(): void {
    if (this.#state === 'until-close') this.#finish();
  }

  #readHead(bytes: Buffer, from: number): number {
    // Searching text is quicker than looking at each byte, above all before V8 has optimised this.
    const piece = bytes.toString('latin1', from, Math.min(bytes.length, from + HEAD_PIECE_BYTES));
    const blankLine = (this.#isAtLineStart ? FIRST_BLANK_LINE : LATER_BLANK_LINE).exec(piece);
    const length = blankLine ? blankLine.index + blankLine[0].length : piece.length;
    this.#isAtLineStart = blankLine !== null || (this.#isAtLineStart ? /(?:^|\n)\r*$/ : /\n\r*$/).test(piece);
    const hadStart = this.#text.length >= START.length;
    this.#collect(piece.slice(0, length));
    if (!hadStart && !this.#text.startsWith(START)) {
      // Some servers put an empty line after a body. Another protocol is refused at once, as it may never end a head.
      this.#text = this.#text.trimStart();
      if (!START.startsWith(this.#text.slice(0, START.length).toUpperCase())) throw notHttp();
    }
    if (blankLine) this.#begin(this.#takeText());
    return from + length;
  }

  #begin(text: string): void {
    if (text === '') return;
    const head = parseHead(text);
    if (head.status === 101) throw protocolError('a switch of protocols that was not asked for');
    if (head.status < 200) {
      if (++this.#interimAnswers <= MOST_INTERIM_ANSWERS) return;
      throw new BlockhaulError('LIMIT_EXCEEDED', `the server sent more than ${MOST_INTERIM_ANSWERS} 1xx answers`);
    }
    this.#interimAnswers = 0;
    const framing = framingOf(head);
    this.#textBytes = 0;
    this.#remaining = typeof framing === 'number' ? framing : Infinity;
    this.#state = framing === 'chunked' ? 'chunk-size' : framing === 'close' ? 'until-close' : 'sized';
    if (framing === 'close') head.isKeptAlive = false;
    this.#handler.onHead(head);
    if (framing === 0) this.#finish();
  }

  #readBody(bytes: Buffer, from: number): number {
    const to = Math.min(bytes.length, from + this.#remaining);
    this.#remaining -= to - from;
    this.bodyOffset += to - from;
    this.#textBytes = 0;
    this.#handler.onBody(from === 0 && to === bytes.length ? bytes : bytes.subarray(from, to));
    if (this.#remaining > 0) return to;
    if (this.#state === 'chunk') this.#state = 'chunk-end';
    else this.#finish();
    return to;
  }

  #readLine(bytes: Buffer, from: number): number {
    const lineFeed = bytes.indexOf(LF, from);
    const to = lineFeed < 0 ? bytes.length : lineFeed + 1;
    this.#collect(bytes.toString('latin1', from, to));
    if (lineFeed < 0) return to;

    const line = this.#takeText().trim();
    if (this.#state === 'trailers') {
      if (line === '') this.#finish();
    } else if (this.#state === 'chunk-end') {
      if (line !== '') throw protocolError('a chunk that is longer than it said');
      this.#state = 'chunk-size';
    } else {
      const digits = /^0*([0-9a-f]{1,13})[ \t]*(?:;|$)/i.exec(line)?.[1];
      if (digits === undefined) throw protocolError('an invalid chunk size');
      this.#remaining = Number.parseInt(digits, 16);
      this.#state = this.#remaining === 0 ? 'trailers' : 'chunk';
    }
    return to;
  }

  #collect(text: string): void {
    this.#textBytes += text.length;
    if (this.#textBytes > MOST_HEAD_BYTES) {
      throw new BlockhaulError('LIMIT_EXCEEDED', `the server sent more than ${MOST_HEAD_BYTES / KiB} KiB of headers`);
    }
    this.#text += text;
  }

  #takeText(): string {
    const text = this.#text;
    this.#text = '';
    return text;
  }

  #finish(): void {
    this.#state = 'head';
    this.#textBytes = this.bodyOffset = 0;
    this.#handler.onEnd();
  }
}
