import { DEFAULT_FRAME_BYTES, Flag, Frame, PREFACE } from './frames.js';

const uint32 = (value: number): string =>
  String.fromCharCode(value >>> 24, (value >> 16) & 0xff, (value >> 8) & 0xff, value & 0xff);

/** Collects a client's frames as text whose characters stand for bytes, which needs no buffer for each. */
export class FrameWriter {
  readonly #onOutput: () => void;
  #output = '';
  /** The largest frame that the server takes. */
  frameBytes = DEFAULT_FRAME_BYTES;

  /** `onOutput` tells of the first frame since `take`. */
  constructor(onOutput: () => void) {
    this.#onOutput = onOutput;
  }

  take(): string {
    const output = this.#output;
    this.#output = '';
    return output;
  }

  preface(settings: readonly (readonly [id: number, value: number])[]): void {
    this.#append(PREFACE);
    this.#frame(Frame.SETTINGS, 0, 0, settings.map(([id, value]) => uint32(id).slice(2) + uint32(value)).join(''));
  }

  acknowledgeSettings(): void {
    this.#frame(Frame.SETTINGS, Flag.ACK, 0, '');
  }

  /** A request has no body, so its headers end the stream. */
  request(streamId: number, block: string): void {
    const { frameBytes } = this;
    for (let at = 0; at < block.length; at += frameBytes) {
      const last = at + frameBytes >= block.length ? Flag.END_HEADERS : 0;
      const fragment = block.slice(at, at + frameBytes);
      if (at === 0) this.#frame(Frame.HEADERS, Flag.END_STREAM | last, streamId, fragment);
      else this.#frame(Frame.CONTINUATION, last, streamId, fragment);
    }
  }

  windowUpdate(streamId: number, increment: number): void {
    this.#frame(Frame.WINDOW_UPDATE, 0, streamId, uint32(increment));
  }

  reset(streamId: number, code: number): void {
    this.#frame(Frame.RST_STREAM, 0, streamId, uint32(code));
  }

  ping(flags: number, payload: string): void {
    this.#frame(Frame.PING, flags, 0, payload);
  }

  goAway(code: number): void {
    this.#frame(Frame.GOAWAY, 0, 0, uint32(0) + uint32(code));
  }

  #frame(type: number, flags: number, streamId: number, payload: string): void {
    const { length } = payload;
    const header = String.fromCharCode(length >> 16, (length >> 8) & 0xff, length & 0xff, type, flags);
    this.#append(header + uint32(streamId) + payload);
  }

  #append(text: string): void {
    const wasEmpty = this.#output === '';
    this.#output += text;
    if (wasEmpty) this.#onOutput();
  }
}
