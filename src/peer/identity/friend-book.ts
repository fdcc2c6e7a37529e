import fs from 'node:fs/promises';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as v from 'valibot';
import { BlockhaulError, fileError, invalidInput, messageOf, systemCode } from '../../common/errors.js';
import { decodeText } from '../../common/text-file.js';
import { formatAddress, parseAddress } from './address.js';
import { type Friend, type FriendLookup, isSameName, parseId, parseLimits, parseName } from './friend.js';
import { FRIENDS_FILE, homeFolder } from '../../common/home-folder.js';
import { newerFormat, readIfPresent, writePrivately } from './home.js';

const FORMAT = 1;
const ABANDONED_LOCK_MS = 10_000;

const Versioned = v.object({ format: v.number() });
const Limits = v.strictObject({ only: v.optional(v.picklist(['read', 'send'])), folder: v.optional(v.string()) });
const Friends = v.array(
  v.object({ name: v.string(), id: v.string(), address: v.nullish(v.string()), limits: v.optional(Limits) }),
);
// Those with limits stand apart, so that a release which knows no limits takes them for strangers.
const Book = v.pipe(
  v.object({ friends: Friends, limitedFriends: v.optional(Friends, []) }),
  v.transform(({ friends, limitedFriends }) => [...friends, ...limitedFriends]),
);

/** The friends that `blockhaul peer` manages. Every call reads the file, so a change counts at once. */
export class FriendBook {
  readonly #file: string;

  /** @param home Default: `$BLOCKHAUL_HOME`, else the usual config folder. */
  constructor(home?: string) {
    this.#file = path.join(homeFolder(home), FRIENDS_FILE);
  }

  /** Names match whatever their case. */
  readonly find: FriendLookup = async ({ id, name }) =>
    (await this.list()).find((friend) => (name === undefined ? friend.id === id : isSameName(friend.name, name)));

  async list(): Promise<Friend[]> {
    const bytes = await readIfPresent(this.#file);
    if (bytes === undefined) return [];
    let format = FORMAT;
    try {
      const stored: unknown = JSON.parse(decodeText(bytes));
      ({ format } = v.parse(Versioned, stored));
      if (format <= FORMAT) return v.parse(Book, stored).map(tidy);
    } catch (error) {
      throw invalidInput(
        `${this.#file} is damaged (${messageOf(error)}). Mend it, or delete it and add friends again.`,
      );
    }
    throw newerFormat(this.#file, format, FORMAT);
  }

  /** Adds a friend, or gives a known one a new address or new limits; `limits: {}` lifts them. A name keeps its id. */
  async add(friend: Friend): Promise<void> {
    const added = tidy(friend);
    await this.#change((friends) => {
      const known = friends.find(({ name, id }) => isSameName(name, added.name) || id === added.id);
      if (known === undefined) return [...friends, added];
      if (known.id === added.id && isSameName(known.name, added.name)) {
        return friends.with(
          friends.indexOf(known),
          tidy({ ...known, ...added, limits: friend.limits ?? known.limits }),
        );
      }
      const clash = known.id === added.id ? 'has this id already' : 'is a friend already, with another id';
      throw invalidInput(`${known.name} ${clash}. To replace it, first run: blockhaul peer remove ${known.name}`);
    });
  }

  async remove(name: string): Promise<void> {
    await this.#change((friends) => {
      const others = friends.filter((friend) => !isSameName(friend.name, name));
      if (others.length < friends.length) return others;
      throw new BlockhaulError('NOT_FOUND', `No friend is named ${name}. "blockhaul peer list" shows them all.`);
    });
  }

  async #change(edit: (friends: Friend[]) => Friend[]): Promise<void> {
    const lock = `${this.#file}.lock`;
    await takeLock(lock).catch((error: unknown) => Promise.reject(fileError(error, this.#file)));
    try {
      const all = edit(await this.list());
      const [friends, limited] = [all.filter(({ limits }) => !limits), all.filter(({ limits }) => limits)];
      const text = JSON.stringify(
        { format: FORMAT, friends, ...(limited.length > 0 && { limitedFriends: limited }) },
        undefined,
        2,
      );
      await writePrivately(this.#file, `${text}\n`, fs.rename);
    } finally {
      await fs.rm(lock, { force: true });
    }
  }
}

function tidy({
  name,
  id,
  address,
  limits: given,
}: Omit<Friend, 'address'> & { address?: string | null | undefined }): Friend {
  const limits = parseLimits(given);
  return {
    name: parseName(name),
    id: parseId(id),
    ...(address && { address: formatAddress(parseAddress(address)) }),
    ...(limits && { limits }),
  };
}

/** Keeps two edits at once from losing one of them. */
async function takeLock(lock: string): Promise<void> {
  await fs.mkdir(path.dirname(lock), { recursive: true, mode: 0o700 });
  for (;;) {
    try {
      return await fs.writeFile(lock, '', { flag: 'wx' });
    } catch (error) {
      if (systemCode(error) !== 'EEXIST') throw error;
    }
    const held = await fs.stat(lock).catch(() => undefined);
    if (held && Math.abs(Date.now() - held.mtimeMs) > ABANDONED_LOCK_MS) await fs.rm(lock, { force: true });
    await sleep(10);
  }
}
