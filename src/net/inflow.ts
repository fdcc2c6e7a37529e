import { poolThreadId } from '../common/pool-thread.js';
import { MiB } from '../common/units.js';
import { Throttle, type ThrottleState } from './throttle.js';

/** It is plain data. */
export interface InflowSettings {
  throttle: ThrottleState | undefined;
  /** The calling thread has no caller whose event loop must stay free. */
  ownsThread?: boolean | undefined;
}

interface Outlet {
  room(): number;
  take(bytes: Buffer): void;
  setFlowing(isFlowing: boolean): void;
}

/** Room is made by another thread, which sends no message for it. */
const LOOK_FOR_ROOM_EVERY_MS = 5;
/**
 * Node reads a busy socket 32 times in a row, which would hold up the event loop. But the bytes push the coordinator's
 * code out of the processor's caches, so it is cheaper in long turns, in which several files end.
 */
const BYTES_A_TURN = { shared: 2 * MiB, owned: 16 * MiB };
const NOTHING = Buffer.alloc(0);

let bytesThisTurn = 0;
const waitingForNextTurn = new Set<Inflow>();

/**
 * Passes a socket's bytes on no faster than the rate limit, the receiver and the event loop allow. What must wait
 * is copied, since the read buffer is reused, and the socket is paused until it has gone.
 */
export class Inflow {
  readonly #throttle: Throttle | undefined;
  readonly #bytesATurn: number;
  readonly #outlet: Outlet;
  /** Holds the backlog, and is kept for the next: a fresh copy each time piles up as garbage. */
  #spare = NOTHING;
  #backlog = NOTHING;
  #afterBacklog: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #paidBytes = 0;
  #paidAt = 0;
  #isStopped = false;
  /** How many bytes have passed since any had to wait. */
  unhinderedBytes = 0;

  constructor({ throttle, ownsThread }: InflowSettings, outlet: Outlet) {
    this.#throttle = throttle && new Throttle(throttle);
    this.#bytesATurn = ownsThread ? BYTES_A_TURN.owned : BYTES_A_TURN.shared;
    this.#outlet = outlet;
  }

  get isHeld(): boolean {
    return this.#backlog.length > 0;
  }

  push(bytes: Buffer): void {
    const passed = this.isHeld ? 0 : this.#pass(bytes);
    if (this.#isStopped) return;
    this.unhinderedBytes = passed < bytes.length ? 0 : this.unhinderedBytes + passed;
    if (passed < bytes.length) this.#hold(bytes.subarray(passed));
    else if (poolThreadId === 0) this.#takeTurns(passed);
  }

  drain(): void {
    if (!this.isHeld) return;
    const passed = this.#pass(this.#backlog);
    this.#backlog = this.#backlog.subarray(passed);
    if (this.isHeld || this.#isStopped) return;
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
    this.#spare = this.#backlog = NOTHING;
    clearTimeout(this.#timer);
  }

  #hold(bytes: Buffer): void {
    const length = this.#backlog.length + bytes.length;
    if (length > this.#spare.length) this.#spare = Buffer.allocUnsafeSlow(2 ** Math.ceil(Math.log2(length)));
    bytes.copy(this.#spare, this.#backlog.copy(this.#spare));
    this.#backlog = this.#spare.subarray(0, length);
    this.#outlet.setFlowing(false);
  }

  #takeTurns(bytes: number): void {
    if (bytesThisTurn === 0) setImmediate(() => Inflow.#nextTurn());
    bytesThisTurn += bytes;
    if (bytesThisTurn < this.#bytesATurn || waitingForNextTurn.has(this)) return;
    waitingForNextTurn.add(this);
    this.#outlet.setFlowing(false);
  }

  static #nextTurn(): void {
    bytesThisTurn = 0;
    for (const inflow of waitingForNextTurn) if (!inflow.isHeld && !inflow.#isStopped) inflow.#outlet.setFlowing(true);
    waitingForNextTurn.clear();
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
    if (!this.#throttle || this.#throttle.sliceBytes === Infinity) return wanted;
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
