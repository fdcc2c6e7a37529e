import { nameKey, taggedName } from '../bulk/name-map.js';
import type { Link } from './link.js';

export interface NameWish {
  /** The path that is wished for, and the folder and name that a tagged one is made from. */
  path: string;
  folder: string;
  name: string;
  owner: number;
}

/** The path for each wish. A name belongs to the first URL that asked for it, in any list and on any worker. */
export async function claimNames(link: Link, wishes: readonly NameWish[]): Promise<string[]> {
  if (wishes.length === 0) return [];
  const key = link.key('names');
  const fields = wishes.map(({ path }) => nameKey(path).toString(36));
  const commands = link.redis.pipeline();
  wishes.forEach(({ owner }, index) => commands.hsetnx(key, fields[index] ?? '', owner.toString(36)));
  for (const [error] of (await commands.exec()) ?? []) if (error) throw error;
  const owners = await link.redis.hmget(key, ...fields);
  return wishes.map(({ path, folder, name, owner }, index) =>
    owners[index] === owner.toString(36) ? path : folder + taggedName(name, owner),
  );
}
