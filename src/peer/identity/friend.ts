import { invalidInput } from '../../common/errors.js';
import { isPlainPath } from '../../common/paths.js';

/** Chat and messages are not affected. */
export interface FriendLimits {
  /** `read`: it may not push. `send`: it may not list or fetch. */
  only?: 'read' | 'send' | undefined;
  /** To this friend, this subfolder of the share is the whole share, and that of the inbox the whole inbox. */
  folder?: string | undefined;
}

export interface Friend {
  /** What this node calls the friend: up to 64 letters, digits, dots, dashes and underscores. */
  name: string;
  /** What `blockhaul id` prints there: 64 hexadecimal digits. */
  id: string;
  /** `HOST:PORT`. A friend without one can call this node, but cannot be called. */
  address?: string | undefined;
  /** Default: it may read all of the share, and send to all of the inbox. */
  limits?: FriendLimits | undefined;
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

/** Undefined where nothing is limited. */
export function parseLimits(limits: FriendLimits | undefined): FriendLimits | undefined {
  const { only, folder: given = '' } = limits ?? {};
  if (only !== undefined && only !== 'read' && only !== 'send')
    throw invalidInput('A friend can be limited to "read" or "send".');
  const folder = given.replace(/^\.(\/+|$)|(?<=.)\/+$/g, '');
  if (!isPlainPath(folder)) throw invalidInput(`"${given}" is not a subfolder. Write a relative path without "..".`);
  return only || folder ? { ...(only && { only }), ...(folder && { folder }) } : undefined;
}

export function isSameName(one: string, other: string): boolean {
  return one.normalize().toLowerCase() === other.normalize().toLowerCase();
}
