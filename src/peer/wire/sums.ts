import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { promisify } from 'node:util';
import { crc32 } from '../../common/crc.js';
import { MiB } from '../../common/units.js';

export const SUM_BYTES = { crc32: 4, sha256: 32 } as const;
export type SumKind = keyof typeof SUM_BYTES;

const read = promisify(fs.read);

export function crcBytes(crc: number): Buffer {
  const bytes = Buffer.allocUnsafe(SUM_BYTES.crc32);
  bytes.writeUInt32BE(crc);
  return bytes;
}

/** Returns a function that sums stretches of a file, one at a time. It gives undefined if the file ends too soon. */
export function summer(fd: number, kind: SumKind): (offset: number, length: number) => Promise<Buffer | undefined> {
  const buffer = Buffer.allocUnsafeSlow(MiB);
  return async (offset, length) => {
    const hash = kind === 'sha256' ? createHash(kind) : undefined;
    let crc = 0;
    for (let done = 0; done < length;) {
      const { bytesRead } = await read(fd, buffer, 0, Math.min(buffer.length, length - done), offset + done);
      if (bytesRead === 0) return undefined;
      const piece = buffer.subarray(0, bytesRead);
      if (hash) hash.update(piece);
      else crc = crc32(piece, crc);
      done += bytesRead;
    }
    return hash ? hash.digest() : crcBytes(crc);
  };
}
