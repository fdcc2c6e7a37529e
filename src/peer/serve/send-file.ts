import { crc32 } from '../../common/crc.js';
import { KiB, MiB } from '../../common/units.js';
import { crcLine } from '../wire/protocol.js';
import { CrcNotes } from './crc-notes.js';
import type { ServerExchange } from './http-service.js';
import type { Outflow } from './outflow.js';
import { checkVersion, fileChanged, type OpenFile, readPiece } from './version.js';

const PIECE_BYTES = 512 * KiB;
/** With many answers under way, smaller pieces bound the memory that waits for slow readers. */
const CROWDED = { answers: 32, pieceBytes: 64 * KiB };
const MOST_SPARE_BUFFERS = 16;
/** A whole file up to this size has its CRC in the head, which saves asking for it. */
const MOST_SUMMED_BYTES = MiB;

const scratch = Buffer.allocUnsafeSlow(MOST_SUMMED_BYTES);
const spareBuffers: Buffer[] = [];
let answersUnderWay = 0;

/** Hears of the bytes that leave. */
export interface SendMeter {
  open: number;
  sent(fileId: string, bytes: number, isLast: boolean): void;
}

/** Files come in runs from the same second, and formatting a date is slow. */
let lastDate = { second: NaN, text: '' };

function httpDate(timeNs: bigint): string {
  const second = Math.floor(Number(timeNs / 1_000_000n) / 1000);
  if (second !== lastDate.second) lastDate = { second, text: new Date(second * 1000).toUTCString() };
  return lastDate.text;
}

/** One range as start and exclusive end. Undefined for a header that is absent or not understood: RFC 9110, 14.2. */
export function parseRange(header: string | undefined, size: number): [number, number] | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header ?? '') ?? [];
  if (!first) return last ? [Math.max(0, size - Number(last)), size] : undefined;
  if (last && Number(last) < Number(first)) return undefined;
  return [Number(first), last ? Math.min(size, Number(last) + 1) : size];
}

/** A promise only where the body leaves in several pieces. */
export function sendFile(
  file: OpenFile,
  fileId: string,
  { request, response }: ServerExchange,
  meter?: SendMeter,
): Promise<void> | void {
  const { size, etag } = file;
  const modified = httpDate(file.mtimeNs);
  let lines = `etag: ${etag}\r\nlast-modified: ${modified}\r\naccept-ranges: bytes\r\n`;
  const condition = request.headers.get('if-range') ?? etag;
  const range =
    condition === etag || condition === modified ? parseRange(request.headers.get('range'), size) : undefined;
  const [start, end] = range ?? [0, size];
  if (range && start >= end)
    return response.head(416, `${lines}content-range: bytes */${size}\r\ncontent-length: 0\r\n`);
  const status = range ? 206 : 200;
  lines += `content-length: ${end - start}\r\n`;
  if (range) lines += `content-range: bytes ${start}-${end - 1}/${size}\r\n`;

  if (request.method === 'HEAD') return response.head(status, lines);
  if (end - start === size && size <= MOST_SUMMED_BYTES) {
    const body = scratch.subarray(0, size);
    const crc = crc32(readPiece(file.fd, body, 0));
    if (!checkVersion(file) && crc32(readPiece(file.fd, body, 0)) !== crc) throw fileChanged();
    lines += crcLine(crc);
    if (size <= CROWDED.pieceBytes) {
      response.head(status, lines);
      response.outflow.put(body);
      return meter?.sent(fileId, size, true);
    }
  }
  response.head(status, lines);
  return sendPieces(file, fileId, [start, end], response.outflow, meter);
}

async function sendPieces(
  file: OpenFile,
  fileId: string,
  [start, end]: [number, number],
  outflow: Outflow,
  meter: SendMeter | undefined,
): Promise<void> {
  const isCrowded = ++answersUnderWay > CROWDED.answers;
  const buffer = spareBuffers.pop() ?? Buffer.allocUnsafeSlow(isCrowded ? CROWDED.pieceBytes : PIECE_BYTES);
  const record = file.size > MOST_SUMMED_BYTES ? CrcNotes.of(file)?.recorder() : undefined;
  if (meter) meter.open++;
  try {
    for (let position = start; position < end;) {
      const piece = readPiece(file.fd, buffer.subarray(0, Math.min(buffer.length, end - position)), position);
      if (checkVersion(file)) record?.(piece, position);
      await outflow.send(piece);
      position += piece.length;
      meter?.sent(fileId, piece.length, position === file.size);
    }
    if (buffer.length === PIECE_BYTES && spareBuffers.length < MOST_SPARE_BUFFERS) spareBuffers.push(buffer);
  } finally {
    answersUnderWay--;
    if (meter) meter.open--;
  }
}
