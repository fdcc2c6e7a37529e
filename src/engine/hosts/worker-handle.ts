import { queueDepth } from '../../plan/connections.js';
import { isBestWrittenEarly } from '../../plan/growth.js';
import type { GroupLink } from '../actors/group-link.js';
import type { Answer, BlockWorkerSetup } from '../actors/orders.js';

let lastId = 0;

/** The coordinator's end of one block worker, and so of one socket. */
export class WorkerHandle {
  readonly id = ++lastId;
  readonly link: GroupLink;
  readonly setup: BlockWorkerSetup;
  readonly closeListeners = new Set<(worker: WorkerHandle) => void>();
  /** Hears that a lease of it has ended. */
  readonly onRelease: (worker: WorkerHandle) => void;
  /** Gives up its place in the host's queue. It has none while it is idle. */
  freePlace: (() => void) | undefined;
  /** The files of its leases. */
  load = 0;
  /** A response that may take long has it, so nothing is to wait behind that. */
  isBlocked = false;
  isOpened = false;
  isSpent = false;
  idleSince = 0;
  #closing: Promise<void> | undefined;
  #servedInARow = 0;
  #servedAt = 0;
  #msARequest = 0;
  #mayReportsWait = false;

  constructor(link: GroupLink, setup: BlockWorkerSetup, onRelease: (worker: WorkerHandle) => void) {
    this.link = link;
    this.setup = setup;
    this.onRelease = onRelease;
    link.workers++;
  }

  get host(): string {
    return this.setup.route.key;
  }

  get isReusable(): boolean {
    return !this.isSpent && !this.link.isGone;
  }

  /** How many requests it should have, of which the socket takes one at a time. */
  get depth(): number {
    return queueDepth(this.#servedInARow, this.#msARequest, this.#mayReportsWait);
  }

  open(): void {
    if (this.isOpened) return;
    this.isOpened = true;
    this.link.orders.open(this.id, this.setup);
  }

  /** A first request has ended, or has come back unsent. */
  notePace({ isStale, isKept, length }: Answer): void {
    const now = performance.now();
    this.#servedInARow = isStale ? 0 : this.#servedInARow + 1;
    this.#mayReportsWait = isKept && isBestWrittenEarly(length!);
    if (this.#servedInARow > 1)
      this.#msARequest += (now - this.#servedAt - this.#msARequest) / Math.min(this.#servedInARow - 1, 32);
    this.#servedAt = now;
  }

  /** Settles once the socket is closed. */
  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    const { link, id } = this;
    this.isSpent = true;
    link.workers--;
    this.#closing = new Promise((resolve) =>
      this.isOpened
        ? link.orders.close(
            link.expect(() => resolve()),
            id,
          )
        : resolve(),
    );
    for (const listener of this.closeListeners) listener(this);
    return this.#closing;
  }
}
