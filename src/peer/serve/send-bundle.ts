import fs from 'node:fs';
import { borrowBuffer, giveBackBuffer } from '../../common/spare-buffers.js';
import { formatCrc, MOST_BUNDLED, wantedIn } from '../wire/bundle.js';
import { CRC_HEADER } from '../wire/protocol.js';
import type { ServerExchange } from './http-service.js';
import type { SendMeter } from './send-file.js';
import { readWhole, type OpenFile } from './version.js';

/** Sends the wanted versions back to back. One that cannot be had is left out: its own request will tell why. */
export async function sendBundle(
  { request, response }: ServerExchange,
  open: (fileId: string) => OpenFile | Promise<OpenFile>,
  meter?: SendMeter,
): Promise<void> {
  const wanted = wantedIn(request.body);
  const body = borrowBuffer(MOST_BUNDLED.bytes);
  const crcs: string[] = [];
  let length = 0;
  for (const { fileId, etag } of wanted) {
    let file: OpenFile | undefined;
    let crc: number | undefined;
    try {
      const opening = open(fileId);
      file = opening instanceof Promise ? await opening : opening;
      if (file.etag === etag && length + file.size <= body.length) {
        crc = readWhole(file, body.subarray(length, length + file.size));
        length += file.size;
        meter?.sent(fileId, file.size, true);
      }
    } catch {
      // It is left out.
    } finally {
      if (file) fs.closeSync(file.fd);
    }
    crcs.push(formatCrc(crc));
  }
  response.head(200, `${CRC_HEADER}: ${crcs.join(',')}\r\ncontent-length: ${length}\r\n`);
  await response.outflow.send(body.subarray(0, length));
  giveBackBuffer(body);
}
