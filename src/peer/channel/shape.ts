// The MessagePack decoder allocates whatever a header announces, and nests without end. This walk comes first.
import { BlockhaulError } from '../../common/errors.js';

/** Arrays and maps inside one another, the frame's own map included. */
export const MOST_DEPTH = 32;

/** From the format 0xc0 on, the bytes that follow the first one; -1 where a count says that. */
const FIXED = [0, -1, 0, 0, -1, -1, -1, -1, -1, -1, 4, 8, 1, 2, 4, 8, 1, 2, 4, 8, 2, 3, 5, 9, 17];

/** For the formats that state a count: how wide the count is, and what it counts. */
const COUNTED: Readonly<Record<number, [width: number, of: 'bytes' | 'extension' | 'items' | 'pairs']>> = {
  0xc4: [1, 'bytes'],
  0xc5: [2, 'bytes'],
  0xc6: [4, 'bytes'],
  0xc7: [1, 'extension'],
  0xc8: [2, 'extension'],
  0xc9: [4, 'extension'],
  0xd9: [1, 'bytes'],
  0xda: [2, 'bytes'],
  0xdb: [4, 'bytes'],
  0xdc: [2, 'items'],
  0xdd: [4, 'items'],
  0xde: [2, 'pairs'],
  0xdf: [4, 'pairs'],
};

export function malformed(): BlockhaulError {
  return new BlockhaulError('PROTOCOL', 'a frame is not one MessagePack value', { retryable: false });
}

/** Where the value that begins at `start` ends. Allocates nothing. */
export function endOfValue(bytes: Buffer, start: number, depth = 0): number {
  const first = bytes[start];
  if (first === undefined) throw malformed();
  let at = start + 1;
  if (first < 0x80 || first >= 0xe0) return at;
  if (first < 0x90) return endOfValues(bytes, at, (first & 0x0f) * 2, depth);
  if (first < 0xa0) return endOfValues(bytes, at, first & 0x0f, depth);
  if (first < 0xc0) return at + (first & 0x1f);
  const fixed = FIXED[first - 0xc0] ?? -1;
  if (fixed >= 0) return at + fixed;
  const counted = COUNTED[first];
  if (!counted || at + counted[0] > bytes.length) throw malformed();
  const count = bytes.readUIntBE(at, counted[0]);
  at += counted[0];
  if (counted[1] === 'bytes') return at + count;
  if (counted[1] === 'extension') return at + 1 + count;
  return endOfValues(bytes, at, counted[1] === 'pairs' ? count * 2 : count, depth);
}

function endOfValues(bytes: Buffer, start: number, count: number, depth: number): number {
  if (depth >= MOST_DEPTH) throw new BlockhaulError('LIMIT_EXCEEDED', `a frame nests deeper than ${MOST_DEPTH} levels`);
  let at = start;
  for (let left = count; left > 0; left--) at = endOfValue(bytes, at, depth + 1);
  return at;
}
