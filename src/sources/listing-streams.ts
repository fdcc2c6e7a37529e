import type { EngineCore } from '../engine/core.js';
import type { Connection, Multiplexer } from '../engine/transport.js';
import { http } from '../http/transport.js';
import type { Route } from '../net/route.js';
import { MISSES_TO_CONFIRM } from '../plan/stream-window.js';

/** Each may be a page that a server has to make. */
const MOST_STREAMS = 64;

/** One HTTP/2 socket on which the folders of a far server are listed, many at a time. */
export class ListingStreams {
  readonly #core: EngineCore;
  #route: Route | undefined;
  #socket: Multiplexer | undefined;
  #freePlace: (() => void) | undefined;
  #isGivenUp = false;
  #confirmedMisses = 0;

  constructor(core: EngineCore) {
    this.#core = core;
  }

  /** How many requests it takes at once. */
  get capacity(): number {
    return this.#isGivenUp ? 0 : Math.min(MOST_STREAMS, this.#socket?.capacity ?? 0);
  }

  /** Whether a stream that finds no such folder is believed. */
  get isRightAboutMisses(): boolean {
    return !this.#isGivenUp && this.#confirmedMisses >= MISSES_TO_CONFIRM;
  }

  /** Dials, unless it has a socket or the route allows none. */
  open(route: Route): void {
    const core = this.#core;
    if (this.#route || this.#isGivenUp || !route.mayMultiplex || !route.tls || !core.settings.hasUsualConnections)
      return;
    this.#route = route;
    void core.takePlace(route).then((free) => {
      if (this.#route !== route || this.#socket) return free();
      const { timeoutMs, firstByteMs } = core.settings;
      this.#freePlace = free;
      const socket = http.multiplex!(route, { timeoutMs, firstByteMs, throttle: undefined }, () => {
        this.#isGivenUp ||= socket.fault !== undefined;
        // What it still carries is asked for again.
        if (socket.capacity === 0 && socket === this.#socket) this.close();
      });
      this.#socket = socket;
    });
  }

  streamTo({ key }: Route): Connection | undefined {
    return key === this.#route?.key && this.capacity > 0 && !this.#core.isPaused(key)
      ? this.#socket!.stream()
      : undefined;
  }

  /** A request that got the `first` status on a stream has got the `second` over HTTP/1.1. */
  noteSecondOpinion(first: number, second: number): void {
    if (first !== second) this.giveUp();
    else if (first === 404) this.#confirmedMisses++;
  }

  /** The server treats streams worse than connections. */
  giveUp(): void {
    this.#isGivenUp = true;
  }

  close(): void {
    const socket = this.#socket;
    this.#freePlace?.();
    this.#route = this.#socket = this.#freePlace = undefined;
    socket?.close();
  }
}
