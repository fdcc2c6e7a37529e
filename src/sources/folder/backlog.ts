import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { ListedEntry } from '../../engine/source.js';

const GROUP_SIZE = 512;
const MOST_PLAIN_GROUPS = 8;

/**
 * Entries that wait to be read. A folder's listing cannot be paused for as long as its files take, since the server
 * would hang up. So all of it may lie here, and the far end is kept compressed.
 */
export class Backlog {
  readonly #groups: (ListedEntry[] | string)[] = [];

  get isEmpty(): boolean {
    return this.#groups.length === 0;
  }

  add(entry: ListedEntry): void {
    const groups = this.#groups;
    const last = groups.at(-1) as ListedEntry[] | undefined;
    if (last && last.length < GROUP_SIZE) return void last.push(entry);
    // As text, because the buffer is a slice of a far larger one.
    if (groups.length > MOST_PLAIN_GROUPS)
      groups[groups.length - 1] = deflateRawSync(JSON.stringify(last), { level: 1 }).toString('latin1');
    groups.push([entry]);
  }

  takeGroup(): ListedEntry[] | undefined {
    const group = this.#groups.shift();
    if (typeof group !== 'string') return group;
    return JSON.parse(inflateRawSync(Buffer.from(group, 'latin1')).toString()) as ListedEntry[];
  }
}
