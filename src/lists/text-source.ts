import fs from 'node:fs';
import net from 'node:net';
import { pipeline, Readable } from 'node:stream';
import { fileError, invalidInput, systemCode } from '../common/errors.js';
import { KiB } from '../common/units.js';
import { SLOW_CALL_MS } from '../store/file-calls.js';

type Chunks = AsyncIterable<Buffer>;

const PIECE_BYTES = 64 * KiB;
/** Enough to tell gzip and every byte-order mark apart. */
const SIGNATURE_BYTES = 4;
const FOREIGN_SIGNATURES: Readonly<Record<string, string>> = {
  '504b0304': 'a ZIP archive or a spreadsheet. Unpack it, or save it as CSV',
  d0cf11e0: 'a spreadsheet or a document. Save it as CSV or as plain text',
  fd377a58: 'packed with xz. Unpack it, or use gzip',
  '28b52ffd': 'packed with zstd. Unpack it, or use gzip',
  fffe0000: 'in UTF-32. Save it as UTF-8',
  '0000feff': 'in UTF-32. Save it as UTF-8',
  '00000000': 'not text',
};

/** `size` is known for a regular file. */
export function openFile(path: string): { stream: Readable; size: number | undefined } {
  try {
    // A blocking read from a silent pipe could not be interrupted, so a pipe is read as a socket.
    const isPipe = fs.statSync(path).isFIFO();
    const openedAt = performance.now();
    const fd = fs.openSync(path, fs.constants.O_RDONLY | (isPipe ? fs.constants.O_NONBLOCK : 0));
    const isQuick = performance.now() - openedAt < SLOW_CALL_MS;
    if (isPipe) return { stream: new net.Socket({ fd, writable: false }), size: undefined };
    const size = fs.fstatSync(fd).size || undefined;
    return { stream: size && isQuick ? streamOfFile(fd) : fs.createReadStream(path, { fd }), size };
  } catch (error) {
    throw readError(error, path);
  }
}

/** One blocking read a turn, for a quick disk. Node's own stream starts libuv's threads, which a run there does without. */
function streamOfFile(fd: number): Readable {
  let reading: NodeJS.Immediate | undefined;
  const stream = new Readable({
    read: () => void (reading = setImmediate(readPiece)),
    destroy(error, done) {
      clearImmediate(reading);
      fs.closeSync(fd);
      done(error);
    },
  });
  function readPiece(): void {
    const piece = Buffer.allocUnsafeSlow(PIECE_BYTES);
    let length: number;
    try {
      length = fs.readSync(fd, piece);
    } catch (error) {
      return void stream.destroy(error as Error);
    }
    stream.push(length > 0 ? piece.subarray(0, length) : null);
  }
  return stream;
}

export function readError(error: unknown, name: string): Error {
  const isGzipFault = systemCode(error)?.startsWith('Z_');
  if (isGzipFault) return invalidInput(`${name} is a damaged or incomplete gzip file, so its rest cannot be read.`);
  return invalidInput(fileError(error, name).message);
}

/** Looks at the first bytes without consuming them. */
async function peek(source: AsyncIterable<Uint8Array | string>): Promise<{ head: Buffer; chunks: Chunks }> {
  const iterator = source[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  let next;
  while (head.length < SIGNATURE_BYTES && !(next = await iterator.next()).done) {
    head = Buffer.concat([head, Buffer.from(next.value)]);
  }
  async function* replay(): Chunks {
    yield head;
    for await (const chunk of { [Symbol.asyncIterator]: () => iterator }) {
      yield Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk);
    }
  }
  return { head, chunks: replay() };
}

function markedEncoding(head: Buffer): string | undefined {
  const [a, b, c, d] = head;
  if ((a === 0xff && b === 0xfe) || (a && b === 0 && d === 0)) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || (b && a === 0 && c === 0)) return 'utf-16be';
  return a === 0xef && b === 0xbb && c === 0xbf ? 'utf-8' : undefined;
}

function decoderFor(encoding: string): InstanceType<typeof TextDecoder> {
  try {
    return new TextDecoder(encoding.replace(/^cp932$/i, 'shift_jis').replace(/^cp949$/i, 'euc-kr'));
  } catch {
    throw invalidInput(`"${encoding}" is not a known encoding. Try windows-1252, windows-1251, gbk or shift_jis.`);
  }
}

/** Unpacks gzip, and turns a marked or stated encoding into UTF-8. Other bytes pass as they are. */
export async function* textBytes(source: AsyncIterable<Uint8Array | string>, name: string, encoding?: string): Chunks {
  const stated = encoding === undefined ? undefined : decoderFor(encoding);
  let { head, chunks } = await peek(source);
  if (head[0] === 0x1f && head[1] === 0x8b) {
    const { createGunzip } = await import('node:zlib');
    // A fault of either stream surfaces where the result is read.
    ({ head, chunks } = await peek(pipeline(chunks, createGunzip(), () => {})));
  }
  const foreign = FOREIGN_SIGNATURES[head.toString('hex', 0, SIGNATURE_BYTES)];
  if (foreign) throw invalidInput(`${name} is ${foreign}.`);

  const marked = markedEncoding(head);
  const decoder = marked ? decoderFor(marked) : stated;
  if (!decoder || decoder.encoding === 'utf-8') return yield* chunks;
  for await (const chunk of chunks) yield Buffer.from(decoder.decode(chunk, { stream: true }));
  yield Buffer.from(decoder.decode());
}
