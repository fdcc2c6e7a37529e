import type { Throttle } from './throttle.js';

interface Outlet {
  room(): number;
  take(bytes: Buffer): void;
  setFlowing(isFlowing: boolean): void;
}

/** Room is made by another thread, which sends no message for it. */
const LOOK_FOR_ROOM_EVERY_MS = 5;

/**
 * Passes a socket's bytes on no faster than the rate limit and the receiver allow. What must wait is copied,
 * since the read buffer is reused, and the socket is paused until it has gone.
 */
export class Inflow {
  readonly #throttle: Throttle | undefined;
  readonly #outlet: Outlet;
  #backlog: Buffer[] = [];
  #afterBacklog: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #paidBytes = 0;
  #paidAt = 0;
  #isStopped = false;

  constructor(throttle: Throttle | undefined, outlet: Outlet) {
    this.#throttle = throttle;
    this.#outlet = outlet;
  }

  get isHeld(): boolean {
    return this.#backlog.length > 0;
  }

  push(bytes: Buffer): void {
    const passed = this.isHeld ? 0 : this.#pass(bytes);
    if (passed === bytes.length || this.#isStopped) return;
    this.#backlog.push(Buffer.from(bytes.subarray(passed)));
    this.#outlet.setFlowing(false);
  }

  drain(): void {
    if (!this.isHeld) return;
    for (let bytes; (bytes = this.#backlog[0]); this.#backlog.shift()) {
      const passed = this.#pass(bytes);
      if (this.#isStopped) return;
      if (passed < bytes.length) return void (this.#backlog[0] = bytes.subarray(passed));
    }
    if (this.#afterBacklog) this.#afterBacklog();
    else this.#outlet.setFlowing(true);
  }

  /** Runs the first action that it is given once all bytes are passed on. */
  afterBacklog(action: () => void): void {
    if (this.isHeld) this.#afterBacklog ??= action;
    else action();
  }

  stop(): void {
    this.#isStopped = true;
    this.#backlog = [];
    clearTimeout(this.#timer);
  }

  #pass(bytes: Buffer): number {
    let at = 0;
    while (at < bytes.length && !this.#isStopped) {
      const length = this.#allowed(Math.min(bytes.length - at, this.#outlet.room()));
      if (length === 0) break;
      this.#outlet.take(length === bytes.length ? bytes : bytes.subarray(at, at + length));
      at += length;
    }
    return at;
  }

  #allowed(wanted: number): number {
    if (wanted <= 0) return this.#waitFor(LOOK_FOR_ROOM_EVERY_MS);
    if (!this.#throttle) return wanted;
    if (this.#paidBytes === 0) {
      this.#paidBytes = Math.min(wanted, this.#throttle.sliceBytes);
      this.#paidAt = performance.now() + this.#throttle.book(this.#paidBytes);
    }
    const earlyMs = this.#paidAt - performance.now();
    if (earlyMs >= 1) return this.#waitFor(earlyMs);
    const length = Math.min(wanted, this.#paidBytes);
    this.#paidBytes -= length;
    return length;
  }

  #waitFor(ms: number): 0 {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.drain(), ms);
    return 0;
  }
}
