import { claimantOf, nameKey, taggedName } from '../batch/naming/name-map.js';
import type { Names } from '../batch/naming/names.js';
import { nameFromUrl } from '../store/safe-name.js';
import { readJob } from './job-format.js';
import type { RedisConnection } from './redis-connection.js';

export interface NameWish {
  /** The path that is wished for, and the folder and name that a tagged one is made from. */
  path: string;
  folder: string;
  name: string;
  owner: number;
}

/** The path for each wish. A name belongs to the first URL that asked for it, in any list and on any worker. */
export async function claimNames(link: RedisConnection, wishes: readonly NameWish[]): Promise<string[]> {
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

/** Places queued jobs, which got their paths when they were added. A name that a server offers is claimed in Redis. */
export function sharedNames(link: RedisConnection): Names {
  return {
    place(job) {
      const { folder, out, renamable, checksum } = job as ReturnType<typeof readJob>;
      const { protocol, host } = new URL(job.url);
      return {
        job,
        host: protocol + host,
        folder,
        name: out.slice(folder.length),
        path: out,
        isSettled: !renamable,
        checksum,
      };
    },

    async settle(placement, name) {
      const { folder, job } = placement;
      const url = new URL(job.url);
      if (nameKey(name) === nameKey(nameFromUrl(url))) return;
      const wish = { path: folder + name, folder, name, owner: claimantOf(url).owner };
      const [path] = await link.ask(() => claimNames(link, [wish]));
      Object.assign(placement, { name, path });
    },
  };
}
