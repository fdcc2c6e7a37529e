import { addIndexed, removeIndexed } from '../../common/arrays.js';
import type { Http2Client } from './client.js';
import { Code } from './frames.js';
import type { Http2Stream } from './stream.js';

/** Room is made by another thread, which sends no message for it. */
const LOOK_FOR_ROOM_EVERY_MS = 5;

/** The streams of one socket that have a request under way. */
export class StreamSet {
  readonly all: Http2Stream[] = [];
  /** These wait for the server's settings, or for a place within its limit. */
  readonly #queued = new Set<Http2Stream>();
  /** These have bytes that their exchange has no room for. One timer serves them all. */
  readonly #held = new Set<Http2Stream>();
  #poll: NodeJS.Timeout | undefined;

  /** Some stream expects bytes from the server. */
  get isWaiting(): boolean {
    return this.all.length > this.#held.size;
  }

  get isAnswering(): boolean {
    return this.all.some((stream) => stream.isAnswering);
  }

  add(stream: Http2Stream, client: Http2Client): void {
    addIndexed(this.all, stream);
    if (this.#queued.size === 0 && client.canRequest) stream.begin(false);
    else this.#queued.add(stream);
  }

  remove(stream: Http2Stream): void {
    removeIndexed(this.all, stream);
    if (this.#queued.size > 0) this.#queued.delete(stream);
    if (this.#held.size > 0) this.#held.delete(stream);
  }

  /** Sends the requests that the server now has a place for, and gives up on those that it will never take. */
  beginQueued(client: Http2Client): void {
    if (this.#queued.size === 0) return;
    for (const stream of this.#queued) {
      if (client.isDraining) stream.onUnanswered(Code.REFUSED_STREAM);
      else if (!client.canRequest) return;
      else if (this.#queued.delete(stream)) stream.begin(true);
    }
  }

  hold(stream: Http2Stream): void {
    this.#held.add(stream);
    this.#poll ??= setInterval(() => this.#lookForRoom(), LOOK_FOR_ROOM_EVERY_MS);
  }

  #lookForRoom(): void {
    for (const stream of this.#held) {
      stream.wake();
      if (!stream.isHeld) this.#held.delete(stream);
    }
    if (this.#held.size > 0) return;
    clearInterval(this.#poll);
    this.#poll = undefined;
  }
}
