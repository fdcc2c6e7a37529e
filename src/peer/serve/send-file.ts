import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { crc32 } from '../../common/crc.js';
import { KiB, MiB } from '../../common/units.js';
import { CRC_HEADER } from '../wire/protocol.js';
import { CrcNotes } from './crc-notes.js';
import { write } from './respond.js';
import { assertUnchanged, type OpenFile, readPiece } from './version.js';

const PIECE_BYTES = 512 * KiB;
/** With many answers under way, smaller pieces bound the memory that waits for slow readers. */
const CROWDED = { answers: 32, pieceBytes: 64 * KiB };
const MOST_SPARE_BUFFERS = 16;
/** A whole file up to this size has its CRC in the head, which saves asking for it. */
const MOST_SUMMED_BYTES = MiB;

const scratch = Buffer.allocUnsafeSlow(MOST_SUMMED_BYTES);
const spareBuffers: Buffer[] = [];
let answersUnderWay = 0;

/** One range as start and exclusive end. Undefined for a header that is absent or not understood: RFC 9110, 14.2. */
export function parseRange(header: string | undefined, size: number): [number, number] | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header ?? '') ?? [];
  if (!first) return last ? [Math.max(0, size - Number(last)), size] : undefined;
  if (last && Number(last) < Number(first)) return undefined;
  return [Number(first), last ? Math.min(size, Number(last) + 1) : size];
}

export async function sendFile(file: OpenFile, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const size = Number(file.stats.size);
  const { etag } = file;
  const modified = file.stats.mtime.toUTCString();
  const headers: OutgoingHttpHeaders = { etag, 'last-modified': modified, 'accept-ranges': 'bytes' };
  const isCurrent = [etag, modified].includes(String(request.headers['if-range'] ?? etag));
  const range = isCurrent ? parseRange(request.headers.range, size) : undefined;
  const [start, end] = range ?? [0, size];
  if (range && start >= end) {
    response.writeHead(416, { ...headers, 'content-range': `bytes */${size}`, 'content-length': 0 }).end();
    return;
  }
  const status = range ? 206 : 200;
  headers['content-length'] = end - start;
  if (range) headers['content-range'] = `bytes ${start}-${end - 1}/${size}`;

  if (request.method === 'HEAD') return void response.writeHead(status, headers).end();
  if (end - start === size && size <= MOST_SUMMED_BYTES) {
    const isOnePiece = size <= CROWDED.pieceBytes;
    const body = readPiece(file.fd, isOnePiece ? Buffer.allocUnsafe(size) : scratch.subarray(0, size), 0);
    headers[CRC_HEADER] = crc32(body).toString(16).padStart(8, '0');
    assertUnchanged(file);
    if (isOnePiece) return void response.writeHead(status, headers).end(body);
  }
  response.writeHead(status, headers);
  await sendPieces(file, start, end, response, size > MOST_SUMMED_BYTES ? CrcNotes.of(etag, file.stats) : undefined);
  response.end();
}

async function sendPieces(
  file: OpenFile,
  start: number,
  end: number,
  response: ServerResponse,
  notes: CrcNotes | undefined,
): Promise<void> {
  const isCrowded = ++answersUnderWay > CROWDED.answers;
  const buffer = spareBuffers.pop() ?? Buffer.allocUnsafeSlow(isCrowded ? CROWDED.pieceBytes : PIECE_BYTES);
  const record = notes?.recorder();
  try {
    for (let position = start; position < end;) {
      const piece = readPiece(file.fd, buffer.subarray(0, Math.min(buffer.length, end - position)), position);
      assertUnchanged(file);
      record?.(piece, position);
      await write(response, piece);
      position += piece.length;
    }
    if (buffer.length === PIECE_BYTES && spareBuffers.length < MOST_SPARE_BUFFERS) spareBuffers.push(buffer);
  } finally {
    answersUnderWay--;
  }
}
