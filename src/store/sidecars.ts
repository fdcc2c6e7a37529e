import path from 'node:path';
import { crc32 } from 'node:zlib';
import { cutToBytes, MOST_NAME_BYTES } from './safe-name.js';

/** The suffixes are Blockhaul's own, so that no file of the user's or of another tool is taken for one. */
export type Sidecar = 'part' | 'map' | 'tmp';

export const MAP_SUFFIX = '.blockhaul-map';
const LONGEST_STEM = MOST_NAME_BYTES - '.blockhaul-part'.length;

function shortTag(text: string): string {
  return crc32(text).toString(16).padStart(8, '0');
}

export function sidecarOf(file: string, kind: Sidecar): string {
  if (file.length * 3 <= LONGEST_STEM) return `${file}.blockhaul-${kind}`;
  const nameStart = file.lastIndexOf(path.sep) + 1;
  const name = file.slice(nameStart);
  if (Buffer.byteLength(name) <= LONGEST_STEM) return `${file}.blockhaul-${kind}`;
  return `${file.slice(0, nameStart)}${cutToBytes(name, LONGEST_STEM - 9)}~${shortTag(name)}.blockhaul-${kind}`;
}

/** The folders that hold one download's block files. The id is its map's, so no two downloads share one. */
export function blockFoldersOf(partsDirs: readonly string[], id: string): string[] {
  return partsDirs.map((dir) => path.join(dir, `${id}.blockhaul-blocks`));
}
