import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { promisify } from 'node:util';
import { crc32 } from '../../common/crc.js';
import { KiB, MiB } from '../../common/units.js';

export const SUM_BYTES = { crc32: 4, sha256: 32, zero: 1 } as const;
export type SumKind = keyof typeof SUM_BYTES;

const read = promisify(fs.read);

export function crcBytes(crc: number): Buffer {
  const bytes = Buffer.allocUnsafe(SUM_BYTES.crc32);
  bytes.writeUInt32BE(crc);
  return bytes;
}

type Summer = (offset: number, length: number) => Promise<Buffer | undefined>;

/** Its sum is 1 for a stretch of zeros, and 0 for any other. A first short read settles most of those. */
function zeroFinder(fd: number, buffer: Buffer): Summer {
  const zeros = Buffer.alloc(buffer.length);
  return async (offset, length) => {
    for (let done = 0; done < length;) {
      const wanted = Math.min(done === 0 ? 4 * KiB : buffer.length, length - done);
      const { bytesRead } = await read(fd, buffer, 0, wanted, offset + done);
      if (bytesRead === 0) return undefined;
      if (buffer.compare(zeros, 0, bytesRead, 0, bytesRead) !== 0) return Buffer.of(0);
      done += bytesRead;
    }
    return Buffer.of(1);
  };
}

/** Returns a function that sums stretches of a file, one at a time. It gives undefined if the file ends too soon. */
export function summer(fd: number, kind: SumKind): Summer {
  const buffer = Buffer.allocUnsafeSlow(MiB);
  if (kind === 'zero') return zeroFinder(fd, buffer);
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
