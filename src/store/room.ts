import fs from 'node:fs';
import path from 'node:path';
import { BlockhaulError, fileError } from '../common/errors.js';
import { formatBytes } from '../common/text.js';
import { GiB, MiB } from '../common/units.js';
import { withScratchFile, writeFully } from './files.js';

/** Linux's numbers for file systems. */
const FAT = 0x4d44;
/** FUSE, 9p, Btrfs and ZFS: their figures are those of a cache, or leave out compression. */
const MAY_HOLD_MORE = new Set([0x65735546, 0x01021997, 0x9123683e, 0x2fc12fc1]);
const MOST_TRIED_BYTES = 64 * MiB;

/** Whether this many bytes can be written beside a file. Only a write can tell: quotas and limits are in no figure. */
export function hasRoomFor(file: string, bytes: number): boolean {
  try {
    const piece = Buffer.alloc(MiB, 1);
    withScratchFile(file, (fd) => {
      for (let at = 0; at < bytes; at += MiB) writeFully(fd, piece.subarray(0, bytes - at), at);
    });
    return true;
  } catch (error) {
    return fileError(error, file).code !== 'DISK_FULL';
  }
}

/** Refuses at once a download that could only fill the disk. */
export function checkRoom(file: string, bytes: number): void {
  let room: fs.StatsFs;
  try {
    room = fs.statfsSync(path.dirname(file));
  } catch {
    return;
  }
  if (room.type === FAT && bytes >= 4 * GiB) {
    throw new BlockhaulError(
      'DISK_FULL',
      `Cannot write ${file}: FAT32 holds no file of 4 GiB or more. Save it on another disk.`,
      { retryable: false },
    );
  }
  const free = room.bfree * room.bsize;
  // A file system without blocks of its own reports none.
  if (room.blocks === 0 || bytes <= free || (MAY_HOLD_MORE.has(room.type) && bytes < 2 ** 44)) return;
  // Some mounts report next to nothing, whatever they have.
  if (free < MOST_TRIED_BYTES && hasRoomFor(file, free + MiB)) return;
  throw new BlockhaulError(
    'DISK_FULL',
    `Cannot write ${file}: the disk is too full (${formatBytes(bytes)} needed, ${formatBytes(free)} free). Make room, then run again.`,
  );
}
