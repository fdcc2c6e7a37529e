import { KiB } from '../common/units.js';
import { parseDate } from './head.js';

/** A whole file that came in one read, under a head with nothing to think about. */
export interface UsualAnswer {
  /** A view of the bytes that were read. */
  body: Uint8Array;
  modifiedMs: number | undefined;
}

const MOST_HEAD_BYTES = KiB;
const SOME_LINES = String.raw`(?:.+\r\n)*?`;
const DATE = String.raw`\w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT`;
const TELLING = 'content-(?:length|range|disposition)|last-modified|connection|transfer-encoding|set-cookie';
// The look-aheads take three values. Every line must then agree with them, or be one that tells nothing.
const USUAL_HEAD = new RegExp(
  String.raw`^HTTP/1\.1 206 [ -~]*\r\n` +
    String.raw`(?=${SOME_LINES}content-length: (\d+)\r)` +
    String.raw`(?=${SOME_LINES}content-range: (bytes 0-(\d+)/\1)\r)` +
    String.raw`(?=(?:${SOME_LINES}last-modified: (${DATE})\r)?)` +
    String.raw`(?:(?:(?!(?:${TELLING}):)[\w-]+: [ -~]*|content-length: \1|last-modified: \4|connection: keep-alive` +
    String.raw`|content-range: \2(?!\r\n${SOME_LINES}content-range:))\r\n)+\r\n`,
  'i',
);

/**
 * Recognises the answer that most small files get, in a fraction of the time that reading it in full would take.
 * It accepts nothing that `ResponseReader` and `contentOf` would read otherwise, and leaves all else to them.
 */
export function readUsualAnswer(bytes: Buffer): UsualAnswer | undefined {
  const found = USUAL_HEAD.exec(bytes.toString('latin1', 0, MOST_HEAD_BYTES));
  if (!found) return undefined;
  const size = bytes.length - found[0].length;
  if (Number(found[1]) !== size || Number(found[3]) !== size - 1) return undefined;
  return { body: bytes.subarray(found[0].length), modifiedMs: parseDate(found[4]) };
}
