import { invalidInput } from '../../common/errors.js';

export interface Friend {
  /** What this node calls the friend: up to 64 letters, digits, dots, dashes and underscores. */
  name: string;
  /** What `blockhaul id` prints there: 64 hexadecimal digits. */
  id: string;
  /** `HOST:PORT`. A friend without one can call this node, but cannot be called. */
  address?: string | undefined;
}

/** Finds a friend by id when one calls, and by name when this node calls. Undefined means a stranger. */
export type FriendLookup = (query: { id?: string; name?: string }) => Friend | undefined | Promise<Friend | undefined>;

/** How often the friend at the other end of an open connection is looked up again. */
export const RECHECK_MS = 1000;

export function parseId(text: string): string {
  const id = text.trim().toLowerCase();
  if (/^[0-9a-f]{64}$/.test(id)) return id;
  throw invalidInput(`"${text}" is not a node's id: the 64 hexadecimal digits that "blockhaul id" prints there.`);
}

export function parseName(text: string): string {
  const name = text.trim().normalize();
  if (/^[\p{L}\p{N}_][\p{L}\p{M}\p{N}._-]{0,63}$/u.test(name)) return name;
  throw invalidInput(`"${text}" cannot be a friend's name. Use up to 64 letters, digits, dots, dashes or underscores.`);
}

export function isSameName(one: string, other: string): boolean {
  return one.normalize().toLowerCase() === other.normalize().toLowerCase();
}
