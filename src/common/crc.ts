import zlib from 'node:zlib';
import { noteFallback } from './fallbacks.js';
import { requireInstalled, whyUnavailable } from './installed.js';
import { KiB, MiB } from './units.js';

type Crc32 = (bytes: Uint8Array, crc: number) => number;

/** The addon is over twice as fast as zlib, but loading it takes as long as zlib does for this much. */
const WORTH_THE_ADDON_BYTES = 32 * MiB;
/** For less, calling it costs more than it saves. */
const SMALLEST_FOR_THE_ADDON = 8 * KiB;

let bytesSoFar = 0;
let fastest: Crc32 | undefined;

function loadAddon(): Crc32 {
  try {
    return requireInstalled<{ crc32: Crc32 }>('@node-rs/crc32').crc32;
  } catch (error) {
    noteFallback(`Working without the native CRC, which takes more CPU: ${whyUnavailable(error, '--allow-addons')}.`);
    return zlib.crc32;
  }
}

/** The CRC-32 of a file's bytes, continued from that of the bytes before them. */
export function crc32(bytes: Uint8Array, crc: number = 0): number {
  if (bytes.length < SMALLEST_FOR_THE_ADDON) return zlib.crc32(bytes, crc);
  if (!fastest && (bytesSoFar += bytes.length) > WORTH_THE_ADDON_BYTES) fastest = loadAddon();
  return (fastest ?? zlib.crc32)(bytes, crc);
}
