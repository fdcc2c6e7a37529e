import fs from 'node:fs';
import { crc32 } from '../../common/crc.js';
import { borrowBuffer, giveBackBuffer } from '../../common/spare-buffers.js';
import { LEFT_OUT_HEADER, MOST_BUNDLED, wantedIn } from '../wire/bundle.js';
import { crcLine } from '../wire/protocol.js';
import type { ServerExchange } from './http-service.js';
import type { SendMeter } from './send-file.js';
import { etagOf, fileChanged } from './version.js';

/** Sends the wanted versions back to back. One that cannot be had is left out: its own request will tell why. */
export async function sendBundle(
  { request, response }: ServerExchange,
  open: (fileId: string) => number | Promise<number>,
  meter?: SendMeter,
): Promise<void> {
  const wanted = wantedIn(request.body);
  const body = borrowBuffer(MOST_BUNDLED.bytes);
  const leftOut: number[] = [];
  let length = 0;
  for (let index = 0; index < wanted.length; index++) {
    const { fileId, etag } = wanted[index]!;
    try {
      const opening = open(fileId);
      const size = readInto(body.subarray(length), opening instanceof Promise ? await opening : opening, etag);
      meter?.sent(fileId, size, true);
      length += size;
    } catch {
      leftOut.push(index);
    }
  }
  const bytes = body.subarray(0, length);
  const gaps = leftOut.length > 0 ? `${LEFT_OUT_HEADER}: ${leftOut.join(', ')}\r\n` : '';
  response.head(200, `${gaps}${crcLine(crc32(bytes))}content-length: ${length}\r\n`);
  await response.outflow.send(bytes);
  giveBackBuffer(body);
}

/** Closes the file, and gives its size. Throws unless it fits, and still has the listed ETag after it has been read. */
function readInto(room: Uint8Array, fd: number, etag: string): number {
  try {
    const size = fs.readSync(fd, room, 0, room.length, 0);
    const stats = fs.fstatSync(fd, { bigint: true });
    if (!stats.isFile() || Number(stats.size) !== size || etagOf(stats) !== etag) throw fileChanged();
    return size;
  } finally {
    fs.closeSync(fd);
  }
}
