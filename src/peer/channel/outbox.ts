import type { Call } from './call.js';
import type { FrameSocket } from './frame-socket.js';
import { type FrameOf, WINDOW } from './frames.js';

/** The calls that this end makes on one channel: sent in order, and no more unanswered than the window allows. */
export class Outbox {
  readonly #socket: FrameSocket;
  /** Those from `#head` on are yet to be sent. */
  #waiting: Call[] = [];
  #head = 0;
  readonly #unanswered = new Map<number, Call>();
  #unansweredBytes = 0;

  constructor(socket: FrameSocket) {
    this.#socket = socket;
  }

  get isBusy(): boolean {
    return this.#head < this.#waiting.length || [...this.#unanswered.values()].some((call) => !call.isSettled);
  }

  add(call: Call): void {
    this.#waiting.push(call);
    this.#sendWhatFits();
  }

  receive(frame: FrameOf<'done' | 'error' | 'credit'>): void {
    const call = this.#unanswered.get(frame.id);
    if (!call) return;
    if (frame.kind === 'credit') return call.onCredit?.(frame.bytes);
    this.#unanswered.delete(frame.id);
    this.#unansweredBytes -= call.bytes.length;
    call.answered(frame);
    this.#sendWhatFits();
  }

  /** Gives up every open call, oldest first. */
  takeAll(): Call[] {
    const calls = [...this.#unanswered.values(), ...this.#waiting.splice(this.#head)];
    this.#unanswered.clear();
    return calls.filter((call) => !call.isSettled);
  }

  #sendWhatFits(): void {
    // Shifting a long array one by one would take quadratic time.
    if (this.#head * 2 > this.#waiting.length) [this.#waiting, this.#head] = [this.#waiting.slice(this.#head), 0];
    while (this.#unanswered.size < WINDOW.calls) {
      const call = this.#waiting[this.#head];
      if (!call || (!call.isSettled && this.#unansweredBytes + call.bytes.length > WINDOW.bytes)) return;
      this.#head++;
      if (call.isSettled) continue;
      this.#unanswered.set(call.frame.id, call);
      this.#unansweredBytes += call.bytes.length;
      call.sendFrame = this.#socket.send;
      this.#socket.sendEncoded(call.frame, call.bytes);
    }
  }
}
