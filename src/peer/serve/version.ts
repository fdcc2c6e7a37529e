import fs from 'node:fs';
import { crc32 } from '../../common/crc.js';
import { KiB } from '../../common/units.js';
import { listIn, PREFIX_HEADER } from '../wire/protocol.js';
import { Refusal } from '../wire/refusal.js';

const SAMPLE_BYTES = 4 * KiB;
const ETAG = /^"([\da-f]+)-([\da-f]{1,13})-(-?)([\da-f]{1,18})-[\da-f-]+"$/;
const scratch = Buffer.allocUnsafeSlow(SAMPLE_BYTES);

/** An open file, and the version of it that is being served. */
export interface OpenFile {
  fd: number;
  /** As it was opened. */
  stats: fs.BigIntStats;
  etag: string;
  size: number;
  mtimeNs: bigint;
  /** Set if the client checks every block at the end, so that the file may be touched, or grow past this sample. */
  sample?: string;
  /** It was not that very version any more when it was opened. */
  isTouched?: boolean;
}

/** The change time is part of it, since a program can set the modification time back. */
export function etagOf({ ino, size, mtimeNs, ctimeNs }: fs.BigIntStats): string {
  return `"${ino.toString(16)}-${size.toString(16)}-${mtimeNs.toString(16)}-${ctimeNs.toString(16)}"`;
}

export function fileChanged(): Refusal {
  return new Refusal(412, 'the file has changed');
}

/** Both ends of a file's first `size` bytes, which tell a file that was appended to from one that was written anew. */
export function sampleOf(fd: number, size: number): string {
  const piece = scratch.subarray(0, size);
  const first = crc32(readPiece(fd, piece, 0));
  return crc32(readPiece(fd, piece, size - piece.length), first).toString(16);
}

/** Narrows a file to the version that a request asks for. Throws if that is gone. */
export function pinVersion(file: OpenFile, headers: ReadonlyMap<string, string>): OpenFile {
  const wanted = headers.get('if-match') ?? '*';
  const sample = (file.sample = headers.get(PREFIX_HEADER));
  if (wanted === file.etag || listIn(wanted).some((etag) => etag === '*' || etag === file.etag)) return file;
  const [, ino, size, sign, time] = ETAG.exec(wanted) ?? [];
  if (sample === undefined || ino !== file.stats.ino.toString(16)) throw fileChanged();
  const mtimeNs = BigInt(`0x${time}`) * (sign ? -1n : 1n);
  const pinned = { ...file, etag: wanted, size: parseInt(size!, 16), mtimeNs, isTouched: true };
  if (!holdsVersion(pinned, file.stats)) throw fileChanged();
  return pinned;
}

function holdsVersion({ fd, size, mtimeNs, sample }: OpenFile, now: fs.BigIntStats): boolean {
  if (sample === undefined || now.size < size) return false;
  return now.size > size ? sampleOf(fd, size) === sample : now.mtimeNs === mtimeNs;
}

/**
 * Called after reading, it throws unless the version is still there. True proves that the bytes belong to it; false
 * means that the file was touched, and only reading them again can tell.
 */
export function checkVersion(file: OpenFile): boolean {
  const { fd, stats, isTouched } = file;
  const now = fs.fstatSync(fd, { bigint: true });
  if (now.ctimeNs === stats.ctimeNs && now.mtimeNs === stats.mtimeNs && now.size === stats.size) return !isTouched;
  if (holdsVersion(file, now)) return false;
  throw fileChanged();
}

/** Fills `piece` from `position`. */
export function readPiece(fd: number, piece: Buffer, position: number): Buffer {
  for (let filled = 0; filled < piece.length;) {
    const read = fs.readSync(fd, piece, filled, piece.length - filled, position + filled);
    if (read === 0) throw fileChanged();
    filled += read;
  }
  return piece;
}
