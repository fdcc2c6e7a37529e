// The Huffman code of RFC 7541, appendix B.
import { badCompression } from './frames.js';

/** The length of each symbol's code as a digit in base 36. The code is canonical, so the lengths define it. */
const CODE_LENGTHS =
  'dnsssssssoussussssssssusssssssss6aacd68baa8b8666555666666678f6ca' +
  'd67777777777777777777777878djde6f56565666577666567655677777fbeds' +
  'kmkkmmmnmnnnnnonoomnonnnnlmnmnnomlkmmnnlnmmolmnnllmlnmnnkmmmnmmn' +
  'qqkjmnmpqqqrrqopjlqrrqrollqqsrrrkoklmllnmmppooqnqrqqrrrrrsrrrrrqu';
const END_OF_STRING = 256;
const SHORTEST_CODE = 5;
const LONGEST_CODE = 30;
const SCRATCH_BYTES = 4_096;

interface Tables {
  /** By the next 8 bits: a symbol times 16 plus the length of its code, or 0 where the code is longer. */
  short: Uint16Array;
  /** By length: the first code that is too large for it, and what leads from a code to its place in `symbols`. */
  ends: Int32Array;
  offsets: Int32Array;
  symbols: Uint16Array;
  scratch: Buffer;
}

let tables: Tables | undefined;

function buildTables(): Tables {
  const short = new Uint16Array(256);
  const ends = new Int32Array(LONGEST_CODE + 1);
  const offsets = new Int32Array(LONGEST_CODE + 1);
  const symbols = new Uint16Array(CODE_LENGTHS.length);
  for (let length = SHORTEST_CODE, code = 0, count = 0; length <= LONGEST_CODE; length++, code *= 2) {
    const digit = length.toString(36);
    offsets[length] = count - code;
    for (let symbol = -1; (symbol = CODE_LENGTHS.indexOf(digit, symbol + 1)) >= 0; code++) {
      symbols[count++] = symbol;
      if (length <= 8) short.fill(symbol * 16 + length, code << (8 - length), (code + 1) << (8 - length));
    }
    ends[length] = code;
  }
  return { short, ends, offsets, symbols, scratch: Buffer.allocUnsafeSlow(SCRATCH_BYTES) };
}

/** Gives text whose characters stand for bytes. */
export function decodeHuffman(bytes: Buffer, from: number, to: number): string {
  const { short, ends, offsets, symbols, scratch } = (tables ??= buildTables());
  const most = ((to - from) * 8) / SHORTEST_CODE;
  const text = most <= SCRATCH_BYTES ? scratch : Buffer.allocUnsafe(Math.ceil(most));
  let written = 0;
  // The low `count` bits of `bits` are read and not yet decoded.
  let bits = 0;
  let count = 0;
  for (let at = from; ;) {
    if (count < 8 && at < to) {
      bits = ((bits & 0xff) << 8) | bytes[at++]!;
      count += 8;
    }
    const entry = short[(count >= 8 ? bits >> (count - 8) : bits << (8 - count)) & 0xff]!;
    if (entry !== 0 && (entry & 15) <= count) {
      text[written++] = entry >> 4;
      count -= entry & 15;
      continue;
    }
    if (count < 8) break;
    // Letters, digits and the usual marks never get here.
    let code = 0;
    let length = 0;
    do {
      if (count === 0) {
        if (at === to) throw badCompression('invalid Huffman padding');
        bits = bytes[at++]!;
        count = 8;
      }
      code = (code << 1) | ((bits >> --count) & 1);
    } while (code >= ends[++length]!);
    const symbol = symbols[code + offsets[length]!]!;
    if (symbol === END_OF_STRING) throw badCompression('the Huffman symbol EOS');
    text[written++] = symbol;
  }
  if ((~bits & ((1 << count) - 1)) !== 0) throw badCompression('invalid Huffman padding');
  return text.toString('latin1', 0, written);
}
