const QUIET_MS = 2_000;
const QUIET_ROUND_TRIPS = 4;
/** Leaves TCP the time to send a lost packet again, several times over. */
const ANSWER_MS = 3_000;
const ANSWER_ROUND_TRIPS = 8;
/** A longer one more likely shows that this thread was blocked. */
const MOST_ROUND_TRIP_MS = 1_000;
/** Servers take frequent PINGs for abuse, so each that finds one merely slow makes the next wait this much longer. */
const BACK_OFF = 4;

/** Decides when to send PING, and when its silence shows that the connection is dead. It is told how time passes. */
export class Liveness {
  #roundTripMs = 0;
  #silentMs = 0;
  #hasHeard = false;
  #isPinging = false;
  #patience = 1;

  measured(roundTripMs: number): void {
    this.#roundTripMs = Math.min(roundTripMs, MOST_ROUND_TRIP_MS);
  }

  /** Any byte has come. */
  heard(): void {
    this.#hasHeard = true;
  }

  /** A response has come forward. */
  progressed(): void {
    this.#patience = 1;
  }

  /** `isWaiting`: a stream expects bytes, and the socket is being read. */
  advance(elapsedMs: number, isWaiting: boolean): 'wait' | 'ping' | 'dead' {
    if (this.#hasHeard || !isWaiting) {
      this.#hasHeard = this.#isPinging = false;
      this.#silentMs = 0;
      return 'wait';
    }
    this.#silentMs += elapsedMs;
    if (this.#isPinging) return this.#silentMs < ANSWER_MS + ANSWER_ROUND_TRIPS * this.#roundTripMs ? 'wait' : 'dead';
    if (this.#silentMs < this.#patience * (QUIET_MS + QUIET_ROUND_TRIPS * this.#roundTripMs)) return 'wait';
    this.#isPinging = true;
    this.#silentMs = 0;
    this.#patience *= BACK_OFF;
    return 'ping';
  }
}
