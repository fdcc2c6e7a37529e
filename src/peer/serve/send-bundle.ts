import fs from 'node:fs';
import { crc32 } from '../../common/crc.js';
import { borrowBuffer, giveBackBuffer } from '../../common/spare-buffers.js';
import { LEFT_OUT_HEADER, MOST_BUNDLED, wantedIn } from '../wire/bundle.js';
import { crcLine } from '../wire/protocol.js';
import type { ServerExchange } from './http-service.js';
import type { SendMeter } from './send-file.js';
import { checkVersion, fileChanged, readPiece, type OpenFile } from './version.js';

/** Sends the wanted versions back to back. One that cannot be had is left out: its own request will tell why. */
export async function sendBundle(
  { request, response }: ServerExchange,
  open: (fileId: string) => OpenFile | Promise<OpenFile>,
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

/** Closes the file, and gives its size. Throws unless it is that version, and fits. */
function readInto(room: Uint8Array, file: OpenFile, etag: string): number {
  try {
    if (file.etag !== etag || file.size > room.length) throw fileChanged();
    readPiece(file.fd, room.subarray(0, file.size), 0);
    if (!checkVersion(file)) throw fileChanged();
    return file.size;
  } finally {
    fs.closeSync(file.fd);
  }
}
