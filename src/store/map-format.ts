// The bytes of a map file. docs/map-format.md describes them.
import { crc32 } from 'node:zlib';
import type { PartialBlock } from '../plan/block-map.js';
import { blockCount, blockLength, blockOffset, MOST_BLOCKS } from '../plan/layout.js';

export const MAP_VERSION = 1;
const MAGIC = Buffer.from('BLOCKMAP');
const PREAMBLE_BYTES = MAGIC.length + 8;
export const ENTRY_BYTES = 4;

export interface MapHeader {
  /** Names the block folders. */
  id: string;
  /** Random, so that no two maps have the same checksum. */
  nonce?: string;
  /** The name of the finished file. */
  name: string;
  /** Without its secrets, for display. */
  url: string;
  /** Tells whether a later run has the same URL. */
  urlCrc: number;
  size: number;
  blockSize: number;
  etag?: string | undefined;
  lastModified?: string | undefined;
  encoding?: string | undefined;
  checksum?: string | undefined;
  partsDirs: string[];
}

/** Where a map's entries are, and the value that ties them to its header. */
export interface EntryTable {
  offset: number;
  salt: number;
}

export interface SavedMap {
  header: MapHeader;
  table: EntryTable;
  /** The CRC-32 of each block that the map claims is done. */
  done: Map<number, number>;
  partial: PartialBlock[];
}

/** A whole map with no block done. Writing it all at once means that a full disk cannot stop later updates. */
export function encodeMap(header: MapHeader): { bytes: Buffer; table: EntryTable } {
  const json = Buffer.from(JSON.stringify(header));
  const headerEnd = PREAMBLE_BYTES + json.length;
  const bytes = Buffer.alloc(headerEnd + 4 + ENTRY_BYTES * blockCount(header));
  MAGIC.copy(bytes);
  bytes.writeUInt32BE(MAP_VERSION, MAGIC.length);
  bytes.writeUInt32BE(json.length, MAGIC.length + 4);
  json.copy(bytes, PREAMBLE_BYTES);
  const salt = crc32(bytes.subarray(0, headerEnd));
  return { bytes, table: { offset: bytes.writeUInt32BE(salt, headerEnd), salt } };
}

/** The entries of the blocks from `first` up to `end`. */
export function encodeEntries(
  { salt }: EntryTable,
  first: number,
  end: number,
  crcIfDone: (block: number) => number | undefined,
): Buffer {
  const bytes = Buffer.alloc(ENTRY_BYTES * (end - first));
  for (let block = first; block < end; block++) {
    const crc = crcIfDone(block);
    if (crc !== undefined) bytes.writeInt32BE(crc ^ salt, ENTRY_BYTES * (block - first));
  }
  return bytes;
}

/** The optional section after the entries, which has a version of its own in its mark. */
const PARTIAL_MARK = Buffer.from('PRT1');
const PARTIAL_BYTES = 16;

export function encodePartial({ salt }: EntryTable, partial: readonly PartialBlock[]): Buffer {
  const bytes = Buffer.alloc(12 + PARTIAL_BYTES * partial.length);
  let at = bytes.writeUInt32BE(partial.length, PARTIAL_MARK.copy(bytes));
  for (const { block, length, crc } of partial) {
    at = bytes.writeUInt32BE(crc, bytes.writeBigUInt64BE(BigInt(length), bytes.writeUInt32BE(block, at)));
  }
  bytes.writeUInt32BE(crc32(bytes.subarray(0, at), salt), at);
  return bytes;
}

function decodePartial({ salt }: EntryTable, bytes: Buffer): PartialBlock[] {
  if (bytes.length < 12 || !bytes.subarray(0, 4).equals(PARTIAL_MARK)) return [];
  const end = 8 + PARTIAL_BYTES * bytes.readUInt32BE(4);
  if (end + 4 > bytes.length || crc32(bytes.subarray(0, end), salt) !== bytes.readUInt32BE(end)) return [];
  const partial = new Map<number, PartialBlock>();
  for (let at = 8; at < end; at += PARTIAL_BYTES) {
    const block = bytes.readUInt32BE(at);
    partial.set(block, { block, length: Number(bytes.readBigUInt64BE(at + 4)), crc: bytes.readUInt32BE(at + 12) });
  }
  return [...partial.values()];
}

/** The stretches of the file that a map claims are there, from low to high. */
export function savedExtents({ header, done, partial }: SavedMap): [start: number, end: number][] {
  const whole = Array.from(done.keys(), (block) => ({ block, length: blockLength(header, block) }));
  const sorted = [...whole, ...partial].sort((a, b) => a.block - b.block);
  return sorted.map(({ block, length }) => [blockOffset(header, block), blockOffset(header, block) + length]);
}

export function hasSavedBytes(saved: SavedMap | 'damaged' | undefined): saved is SavedMap {
  return typeof saved === 'object' && saved.done.size + saved.partial.length > 0;
}

export function decodeMap(bytes: Buffer): SavedMap | 'damaged' | 'newer' {
  if (bytes.length < PREAMBLE_BYTES || !bytes.subarray(0, MAGIC.length).equals(MAGIC)) return 'damaged';
  const headerEnd = PREAMBLE_BYTES + bytes.readUInt32BE(MAGIC.length + 4);
  if (headerEnd + 4 > bytes.length) return 'damaged';
  const table = { offset: headerEnd + 4, salt: bytes.readUInt32BE(headerEnd) };
  if (crc32(bytes.subarray(0, headerEnd)) !== table.salt) return 'damaged';
  if (bytes.readUInt32BE(MAGIC.length) > MAP_VERSION) return 'newer';
  const header = parseHeader(bytes.toString('utf8', PREAMBLE_BYTES, headerEnd));
  if (!header) return 'damaged';

  const done = new Map<number, number>();
  const entries = Math.min(blockCount(header), Math.floor((bytes.length - table.offset) / ENTRY_BYTES));
  for (let block = 0; block < entries; block++) {
    const entry = bytes.readUInt32BE(table.offset + ENTRY_BYTES * block);
    if (entry !== 0) done.set(block, (entry ^ table.salt) >>> 0);
  }
  const tail = bytes.subarray(table.offset + ENTRY_BYTES * blockCount(header));
  const isUsable = ({ block, length }: PartialBlock): boolean =>
    !done.has(block) && length > 0 && length < blockLength(header, block);
  return { header, table, done, partial: decodePartial(table, tail).filter(isUsable) };
}

function parseHeader(json: string): MapHeader | undefined {
  try {
    const header = JSON.parse(json) as MapHeader;
    const { id, name, url, size, blockSize, partsDirs, etag = '', lastModified = '' } = header;
    const isValid =
      [id, name, url, etag, lastModified, ...partsDirs].every((text) => typeof text === 'string') &&
      /^\w+$/.test(id) &&
      Array.isArray(partsDirs) &&
      [size, blockSize].every((count) => Number.isSafeInteger(count) && count > 0) &&
      blockCount(header) <= MOST_BLOCKS;
    return isValid ? header : undefined;
  } catch {
    return undefined;
  }
}
