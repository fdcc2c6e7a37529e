import { asBlockhaulError, BlockhaulError } from '../../common/errors.js';
import { IdTable } from '../../common/id-table.js';
import type { Head } from '../head.js';
import { Http2FrameReader, type FrameHandler } from './frame-reader.js';
import { FrameWriter } from './frame-writer.js';
import {
  Code,
  DEFAULT_FRAME_BYTES,
  DEFAULT_WINDOW,
  Flag,
  Frame,
  LARGEST_FRAME_BYTES,
  MAX_31_BITS,
  nameIn,
  overLimit,
  Setting,
  Violation,
} from './frames.js';
import { HpackDecoder } from './hpack-decoder.js';
import { HpackEncoder } from './hpack-encoder.js';
import {
  CONNECTION_WINDOW,
  MOST_FRAME_BYTES,
  MOST_HEADER_LIST_BYTES,
  MOST_IDLE_FRAMES,
  MOST_STREAMS,
} from './limits.js';
import { StreamState, type StreamListener } from './stream-state.js';

const PING_PAYLOAD = 'anybody?';
const MOST_REASON_BYTES = 100;

export interface ClientListener {
  /** `takeOutput` has something new. */
  onOutput(): void;
  onSettings(): void;
  /** The server has acknowledged our SETTINGS or a PING. */
  onAcknowledged(): void;
  /** No more streams can be opened. Those that are open go on. */
  onDraining(): void;
}

export interface ClientOptions {
  isSecure: boolean;
  streamWindow: number;
  firstStreamId?: number;
}

/** The client's end of an HTTP/2 connection (RFC 9113), with no socket and no clock. Listeners may call back into it. */
export class Http2Client implements FrameHandler {
  readonly #listener: ClientListener;
  readonly #reader = new Http2FrameReader(this);
  readonly #writer: FrameWriter;
  readonly #decoder = new HpackDecoder();
  readonly #encoder: HpackEncoder;
  readonly #streams = new IdTable<StreamState>();
  readonly #streamWindow: number;
  #nextStreamId: number;
  /** The stream of the DATA frame that is being read. */
  #receiving: StreamState | undefined;
  /** Bytes not yet given back to the connection's window. */
  #received = 0;
  #sendWindow = DEFAULT_WINDOW;
  #streamSendWindow = DEFAULT_WINDOW;
  #idleFrames = 0;
  #statedLimit = MOST_STREAMS;
  /** How many streams may be open at once. 0 until the server's settings have come. */
  streamLimit = 0;
  isDraining = false;

  constructor(listener: ClientListener, { isSecure, streamWindow, firstStreamId = 1 }: ClientOptions) {
    this.#listener = listener;
    this.#encoder = new HpackEncoder(isSecure);
    this.#streamWindow = streamWindow;
    this.#nextStreamId = firstStreamId;
    this.#writer = new FrameWriter(() => listener.onOutput());
    this.#writer.preface([
      [Setting.ENABLE_PUSH, 0],
      [Setting.INITIAL_WINDOW_SIZE, streamWindow],
      [Setting.MAX_FRAME_SIZE, MOST_FRAME_BYTES],
      [Setting.MAX_HEADER_LIST_SIZE, MOST_HEADER_LIST_BYTES],
    ]);
    this.#writer.windowUpdate(0, CONNECTION_WINDOW - DEFAULT_WINDOW);
  }

  get canRequest(): boolean {
    return !this.isDraining && this.#streams.size < this.streamLimit;
  }

  /** What it throws ends the connection: call `close` with it. */
  feed(bytes: Buffer): void {
    this.#reader.feed(bytes);
  }

  /** The bytes to send, as text whose characters stand for them. */
  takeOutput(): string {
    return this.#writer.take();
  }

  /** Only while `canRequest`. `text` is the request as for HTTP/1.1. The last stream id sets `isDraining`. */
  request(text: string, listener: StreamListener): StreamState {
    const stream = new StreamState(this.#nextStreamId, listener, this.#streamWindow);
    this.#streams.add(stream);
    this.#writer.request(stream.id, this.#encoder.encode(text));
    this.#idleFrames = 0;
    this.#nextStreamId += 2;
    if (this.#nextStreamId > MAX_31_BITS) this.isDraining = true;
    return stream;
  }

  /** Lets the server send as many bytes again. `mayGrow`: the receiver keeps up, so a larger window would help. */
  consume(stream: StreamState, bytes: number, mayGrow: boolean): void {
    const increment = stream.isOpen ? stream.consume(bytes, mayGrow) : 0;
    if (increment > 0) this.#writer.windowUpdate(stream.id, increment);
  }

  cancel(stream: StreamState, code: number = Code.CANCEL): void {
    if (!stream.isOpen) return;
    this.#forget(stream);
    this.#writer.reset(stream.id, code);
  }

  ping(): void {
    this.#writer.ping(0, PING_PAYLOAD);
  }

  /** Call it now and then: idle frames that are spread over a long time are no flood. */
  forgetIdleFrames(): void {
    this.#idleFrames = 0;
  }

  /** No listener of a stream is called after this. */
  close(error?: BlockhaulError): void {
    this.isDraining = true;
    this.#reader.stop();
    for (const stream of this.#streams.values()) this.#forget(stream);
    this.#writer.goAway(error instanceof Violation ? error.wireCode : Code.NO_ERROR);
  }

  onDataBegin(streamId: number, length: number, padding: number): void {
    const stream = (this.#receiving = this.#find(streamId));
    if (length === 0) this.#countIdleFrame();
    else if (stream) this.#idleFrames = 0;
    // Half of this window is always left, which is more than a frame, so the server cannot overrun it.
    this.#received += length + padding;
    if (this.#received * 2 >= CONNECTION_WINDOW) {
      this.#writer.windowUpdate(0, this.#received);
      this.#received = 0;
    }
    if (!stream) return;
    try {
      stream.admit(length, padding);
    } catch (error) {
      return this.#fail(stream, error);
    }
    if (padding > 0) this.consume(stream, padding, false);
  }

  onData(bytes: Buffer): void {
    const stream = this.#receiving;
    if (!stream?.isOpen) return;
    if (stream.missing !== undefined) stream.missing -= bytes.length;
    stream.listener.onData(bytes);
  }

  onDataEnd(endsStream: boolean): void {
    const stream = this.#receiving;
    this.#receiving = undefined;
    if (endsStream && stream?.isOpen) this.#end(stream, !stream.missing);
  }

  onHeaderBlock(streamId: number, endsStream: boolean, bytes: Buffer, from: number, to: number): void {
    const stream = this.#find(streamId);
    // The block of a stream that we have reset changes the table too.
    const fields = this.#decoder.decode(bytes, from, to);
    if (!stream) return this.#countIdleFrame();
    let head: Head | undefined;
    try {
      head = stream.receiveFields(fields, endsStream);
    } catch (error) {
      return this.#fail(stream, error);
    }
    this.#idleFrames = 0;
    if (head) stream.listener.onHead(head);
    if (endsStream && stream.isOpen) this.#end(stream, !stream.missing);
  }

  onControlFrame(type: number, flags: number, streamId: number, payload: Buffer): void {
    this.#countIdleFrame();
    if (type === Frame.RST_STREAM) this.#onReset(this.#find(streamId), payload.readUInt32BE(0));
    else if (type === Frame.WINDOW_UPDATE) this.#onWindowUpdate(streamId, payload.readUInt32BE(0) & MAX_31_BITS);
    else if (type === Frame.GOAWAY) this.#onGoAway(payload);
    else if (type === Frame.PUSH_PROMISE) throw new Violation('a push, which was turned off');
    else if (type !== Frame.SETTINGS && type !== Frame.PING) return;
    else if (flags & Flag.ACK) this.#listener.onAcknowledged();
    else if (type === Frame.PING) this.#writer.ping(Flag.ACK, payload.toString('latin1'));
    else this.#onSettings(payload);
  }

  #onSettings(payload: Buffer): void {
    for (let at = 0; at < payload.length; at += 6) this.#apply(payload.readUInt16BE(at), payload.readUInt32BE(at + 2));
    for (const { sendCredit } of this.#streams.values()) this.#checkWindow(this.#streamSendWindow + sendCredit);
    this.streamLimit = Math.min(this.#statedLimit, MOST_STREAMS);
    this.#writer.acknowledgeSettings();
    this.#listener.onSettings();
  }

  #apply(setting: number, value: number): void {
    if (setting === Setting.HEADER_TABLE_SIZE) this.#encoder.limitTable(value);
    else if (setting === Setting.MAX_CONCURRENT_STREAMS) this.#statedLimit = value;
    else if (setting === Setting.INITIAL_WINDOW_SIZE) this.#checkWindow((this.#streamSendWindow = value));
    else if (setting === Setting.ENABLE_PUSH && value !== 0) throw new Violation('a setting that is only for clients');
    else if (setting === Setting.MAX_FRAME_SIZE) {
      if (value < DEFAULT_FRAME_BYTES || value > LARGEST_FRAME_BYTES)
        throw new Violation('an invalid limit for frames');
      this.#writer.frameBytes = value;
    }
  }

  #onWindowUpdate(streamId: number, increment: number): void {
    if (streamId === 0) return this.#checkWindow((this.#sendWindow += increment), increment);
    const stream = this.#find(streamId);
    if (!stream) return;
    try {
      this.#checkWindow(this.#streamSendWindow + (stream.sendCredit += increment), increment);
    } catch (error) {
      this.#fail(stream, error);
    }
  }

  #checkWindow(size: number, increment?: number): void {
    if (increment === 0) throw new Violation('an empty WINDOW_UPDATE');
    if (size > MAX_31_BITS) throw new Violation('a window that is too large', Code.FLOW_CONTROL_ERROR);
  }

  #onReset(stream: StreamState | undefined, code: number): void {
    if (!stream) return;
    // Without a length, only END_STREAM shows that a body is whole.
    if (stream.hasHead) return this.#end(stream, stream.missing === 0);
    this.#forget(stream);
    stream.listener.onUnanswered(code);
  }

  #onGoAway(payload: Buffer): void {
    const lastStreamId = payload.readUInt32BE(0) & MAX_31_BITS;
    const code = payload.readUInt32BE(4);
    const reason = payload.toString('utf8', 8, 8 + MOST_REASON_BYTES);
    this.isDraining = true;
    this.#listener.onDraining();
    for (const stream of this.#streams.values())
      if (stream.id > lastStreamId) this.#onReset(stream, Code.REFUSED_STREAM);
    if (code === Code.NO_ERROR) return;
    throw new BlockhaulError(
      'PROTOCOL',
      `the server ended HTTP/2 with ${nameIn(Code, code)}${reason && ` (${reason})`}`,
    );
  }

  /** Undefined for a stream that is closed, whose frames may have been on their way. */
  #find(streamId: number): StreamState | undefined {
    const stream = this.#streams.get(streamId);
    if (stream || (streamId % 2 === 1 && streamId < this.#nextStreamId)) return stream;
    throw new Violation('an answer that was not asked for');
  }

  #countIdleFrame(): void {
    if (++this.#idleFrames > MOST_IDLE_FRAMES)
      throw overLimit(`${MOST_IDLE_FRAMES} frames in a row with no answer in them`);
  }

  #end(stream: StreamState, isWhole: boolean): void {
    this.#forget(stream);
    if (isWhole) return stream.listener.onEnd();
    stream.listener.onError(new BlockhaulError('NETWORK', 'the server closed the stream in the middle of its answer'));
  }

  #fail(stream: StreamState, error: unknown): void {
    this.cancel(stream, error instanceof Violation ? error.wireCode : Code.PROTOCOL_ERROR);
    stream.listener.onError(asBlockhaulError(error));
  }

  #forget(stream: StreamState): void {
    stream.isOpen = false;
    this.#streams.take(stream.id);
  }
}
