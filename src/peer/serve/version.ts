import fs from 'node:fs';
import { Refusal } from '../wire/refusal.js';

export interface OpenFile {
  fd: number;
  stats: fs.BigIntStats;
  etag: string;
}

/** The change time is part of it, since a program can set the modification time back. */
export function etagOf({ ino, size, mtimeNs, ctimeNs }: fs.BigIntStats): string {
  return `"${ino.toString(16)}-${size.toString(16)}-${mtimeNs.toString(16)}-${ctimeNs.toString(16)}"`;
}

export function fileChanged(): Refusal {
  return new Refusal(412, 'the file has changed');
}

/** Called after reading, it proves that the bytes belong to the version that was opened. */
export function assertUnchanged({ fd, stats }: OpenFile): void {
  const now = fs.fstatSync(fd, { bigint: true });
  if (now.ctimeNs !== stats.ctimeNs || now.mtimeNs !== stats.mtimeNs || now.size !== stats.size) throw fileChanged();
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
