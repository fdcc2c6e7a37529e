import type { Socket } from 'node:net';
import type { Friend } from '../identity/friend.js';

export interface Visitor {
  friend: Friend;
  /** A ticket's bearer may only read the share. */
  hasTicket: boolean;
}

/** The connections that have proved a key. One friend may use them all, but only until another wants some. */
export class Visitors {
  readonly #most: number;
  readonly #byId = new Map<string, Map<Socket, Visitor>>();
  #count = 0;

  constructor(most: number) {
    this.#most = most;
  }

  /** False if there is no room. */
  admit(socket: Socket, visitor: Visitor): boolean {
    const { id } = visitor.friend;
    if (this.#count >= this.#most && !this.#makeRoom(this.#byId.get(id)?.size ?? 0)) return false;
    this.#byId.set(id, (this.#byId.get(id) ?? new Map<Socket, Visitor>()).set(socket, visitor));
    this.#count++;
    socket.once('close', () => this.#forget(id, socket));
    return true;
  }

  /** Removing a friend, or changing its limits, also ends what it has open. */
  recheck(identify: (id: string) => Promise<Visitor | undefined>): void {
    const limitsOf = (visitor: Visitor): string => JSON.stringify(visitor.friend.limits);
    for (const [id, sockets] of this.#byId) {
      const asked = [...sockets];
      const drop = (now: Visitor | undefined): void => {
        for (const [socket, before] of asked) if (!now || limitsOf(now) !== limitsOf(before)) socket.destroy();
      };
      identify(id).then(drop, () => {});
    }
  }

  /** Whoever has the most gives up the newest, if that still leaves it as many as the newcomer. */
  #makeRoom(newcomerHas: number): boolean {
    const [id, sockets] = [...this.#byId].reduce((most, other) => (other[1].size > most[1].size ? other : most));
    if (sockets.size < newcomerHas + 2) return false;
    this.#forget(id, [...sockets.keys()].at(-1)!.destroy());
    return true;
  }

  #forget(id: string, socket: Socket): void {
    const sockets = this.#byId.get(id);
    if (!sockets?.delete(socket)) return;
    this.#count--;
    if (sockets.size === 0) this.#byId.delete(id);
  }
}
