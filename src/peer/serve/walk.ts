import fs from 'node:fs';
import path from 'node:path';
import type { Entry } from '../wire/listing.js';
import { fromNative, isWorkingFile, joinPath, toNative } from '../../common/paths.js';
import { findPlace, notShared, type Place, realPath, refusalFor, type Resolver, type ShareSettings } from './share.js';
import { etagOf } from './version.js';

function describe(file: string, at: string): Entry {
  const native = toNative(file);
  try {
    const stats = fs.lstatSync(native, { bigint: true });
    const [mode, modifiedMs] = [Number(stats.mode) & 0o777, Number(stats.mtimeNs / 1000n) / 1000];
    if (stats.isDirectory()) return { kind: 'folder', path: at, mode, modifiedMs };
    if (stats.isSymbolicLink()) {
      return { kind: 'link', path: at, target: fromNative(fs.readlinkSync(native, 'buffer')), modifiedMs };
    }
    if (!stats.isFile()) return { kind: 'error', path: at, message: 'it is not a file, a folder or a link' };
    fs.accessSync(native, fs.constants.R_OK);
    return { kind: 'file', path: at, size: Number(stats.size), mode, modifiedMs, etag: etagOf(stats) };
  } catch (error) {
    return unreadable(at, error);
  }
}

function unreadable(at: string, error: unknown): Entry {
  return { kind: 'error', path: at, message: refusalFor(error).message };
}

async function namesIn(folder: string): Promise<string[]> {
  const names = await fs.promises.readdir(toNative(folder), 'buffer');
  // The folder, or one above it, may have become a link since it was described.
  if (realPath(folder) !== folder) throw notShared();
  return names.map(fromNative).sort();
}

/** Lists `fileId` and then, to `depth` levels, what is in it. A folder comes before its content; no link is followed. */
export async function* walk(
  share: ShareSettings,
  fileId: string,
  depth: number,
  resolver?: Resolver,
): AsyncGenerator<Entry> {
  const placeOf = (at: string): Promise<Place> => findPlace(share, joinPath(fileId, at), resolver);

  /** The application may withhold an entry or serve it from elsewhere. A link is listed as the link that it is. */
  async function childOf(parent: Place, name: string, at: string): Promise<Place | undefined> {
    const child = { ...parent, path: path.join(parent.path, name) };
    if (isWorkingFile(name) || !parent.allows(child.path)) return undefined;
    if (!resolver) return child;
    const chosen = await resolver(joinPath(fileId, at));
    if (chosen === undefined) return undefined;
    if (describe(child.path, at).kind === 'link') return child;
    return findPlace(share, joinPath(fileId, at), async () => chosen).catch(() => undefined);
  }

  // A stack, since nested generators would hand every entry up through each level.
  const waiting: { at: string; levels: number; find: () => Promise<Place | undefined> }[] = [];
  if (fileId === '' && share.named) {
    yield { kind: 'folder', path: '', mode: 0o755, modifiedMs: Date.now() };
    const names = depth > 0 ? [...share.named.keys()].reverse() : [];
    for (const at of names) waiting.push({ at, levels: depth - 1, find: () => placeOf(at) });
  } else {
    const root = await placeOf('');
    waiting.push({ at: '', levels: depth, find: async () => root });
  }
  for (let next = waiting.pop(); next; next = waiting.pop()) {
    const { at, levels } = next;
    try {
      const place = await next.find();
      if (!place) continue;
      const entry = describe(place.path, at);
      const names = entry.kind === 'folder' && levels > 0 ? await namesIn(place.path) : [];
      for (const name of names.reverse()) {
        const below = joinPath(at, name);
        waiting.push({ at: below, levels: levels - 1, find: () => childOf(place, name, below) });
      }
      yield entry;
    } catch (error) {
      yield unreadable(at, error);
    }
  }
}
