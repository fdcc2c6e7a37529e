import fs from 'node:fs';
import path from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { fromNative, isWorkingFile, joinPath, toNative } from '../../common/paths.js';
import type { WireEntry } from '../wire/listing.js';
import { addChecksum, describe, unreadable, type FileWishes } from './describe.js';
import { findPlace, notShared, type Place, realPath, type Resolver, type ShareSettings } from './share.js';

/** A group leaves when it has this many entries, or is this old. */
const GROUP = { entries: 256, ms: 50 };

export interface ListingWishes extends FileWishes {
  depth: number;
  followsLinks: boolean;
  withChecksums: boolean;
}

/** A folder that is being listed. The top of a share of named things has no place. */
interface OpenFolder {
  place: Place | undefined;
  at: string;
  /** Those that are still to come, the next one last. */
  names: string[];
}

async function namesIn(folder: string): Promise<string[]> {
  let names = await fs.promises.readdir(toNative(folder));
  if (names.some((name) => name.includes('\ufffd'))) {
    names = (await fs.promises.readdir(toNative(folder), 'buffer')).map(fromNative);
  }
  // The folder, or one above it, may have become a link since it was described.
  if (realPath(folder) !== folder) throw notShared();
  return names.sort().reverse();
}

/** Lists `fileId` and then what is in it, each folder before its content. A group may be empty. */
export async function* walk(
  share: ShareSettings,
  fileId: string,
  wishes: ListingWishes,
  resolver?: Resolver,
): AsyncGenerator<WireEntry[]> {
  const placeOf = (at: string): Promise<Place> => findPlace(share, joinPath(fileId, at), resolver);
  const selection = fileId === '' ? share.selection : undefined;
  // A stack, since nested generators would hand every entry up through each level.
  const open: OpenFolder[] = [];
  const group: WireEntry[] = [];
  const add = (entry: WireEntry): unknown => group.push(entry);
  let sentAt = performance.now();

  /** The application may withhold an entry or serve it from elsewhere. A link is listed as the link that it is. */
  async function resolved(child: Place, at: string): Promise<Place | undefined> {
    const id = joinPath(fileId, at);
    const chosen = await resolver!(joinPath(share.within ?? '', id));
    if (chosen === undefined) return undefined;
    if (describe(child, at).kind === 'link') return child;
    return findPlace(share, id, async () => chosen).catch(() => undefined);
  }

  /** Where a link leads, unless that is outside, nowhere, or round in a circle. */
  async function followed(at: string): Promise<Place | undefined> {
    const target = await placeOf(at).catch(() => undefined);
    const isAbove = ({ place }: OpenFolder): boolean =>
      place !== undefined && path.join(place.path, '/').startsWith(path.join(target!.path, '/'));
    return target && !open.some(isAbove) ? target : undefined;
  }

  let root: Place | undefined;
  if (fileId === '' && share.named && !share.within) {
    add({ kind: 'folder', path: '', mode: 0o755, modifiedMs: Date.now() });
    open.push({ place: undefined, at: '', names: wishes.depth > 0 ? [...share.named.keys()].reverse() : [] });
  } else {
    root = await placeOf('');
  }
  while (root || open.length > 0) {
    const parent = open.at(-1);
    const name = parent ? parent.names.pop() : '';
    if (name === undefined) open.pop();
    if (name === undefined || isWorkingFile(name)) continue;
    const at = joinPath(parent?.at ?? '', name);
    let entry: WireEntry;
    try {
      let place: Place | undefined = root ?? (parent!.place ? childOf(parent!.place, name) : await placeOf(at));
      root = undefined;
      if (place && resolver && parent?.place) place = await resolved(place, at);
      if (!place) continue;
      entry = describe(place, at, wishes);
      const target = entry.kind === 'link' && wishes.followsLinks && (await followed(at));
      if (target) entry = describe((place = target), at, wishes);
      if (entry.kind === 'folder' && open.length < wishes.depth && !selection?.excludes(at)) {
        open.push({ place, at, names: await namesIn(place.path) });
      } else if (entry.kind === 'file' && wishes.withChecksums && (selection?.wants(at, false) ?? true)) {
        for (const _ of addChecksum(place, entry)) {
          if (performance.now() - sentAt < GROUP.ms) continue;
          yield group.splice(0);
          await nextTurn();
          sentAt = performance.now();
        }
      }
    } catch (error) {
      entry = unreadable(at, error);
    }
    if (selection) selection.offer(entry, add);
    else add(entry);
    if (group.length < GROUP.entries && performance.now() - sentAt < GROUP.ms) continue;
    yield group.splice(0);
    sentAt = performance.now();
  }
  yield group;
}

function childOf({ path: folder, allows }: Place, name: string): Place | undefined {
  const file = folder.endsWith(path.sep) ? folder + name : folder + path.sep + name;
  return allows(file) ? { path: file, allows } : undefined;
}
