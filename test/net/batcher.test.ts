import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { KiB, MiB } from '../../src/common/units.js';
import { ResponseReader } from '../../src/http/response-reader.js';
import { Batcher, LARGE_BATCH_BYTES, PIECE_BYTES } from '../../src/net/batcher.js';

function* recordsOf(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

test('the batches of each response end at round offsets of its body', async () => {
  const body = randomBytes(MiB + 5);
  const response = Buffer.concat([Buffer.from(`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n`), body]);
  const pieces = [];
  const reader = new ResponseReader({ onHead() {}, onBody: (bytes) => pieces.push(Buffer.from(bytes)), onEnd() {} });
  const batcher = new Batcher(
    (bytes) => reader.feed(bytes),
    () => reader.bodyOffset,
  );
  for (let round = 0; round < 2; round++) {
    for (const record of recordsOf(response, 16 * KiB)) batcher.add(record);
    await nextTurn();
    // The first batch has the head too, which the second makes up for.
    expect(pieces[0].length + pieces[1].length).toBe(2 * PIECE_BYTES);
    expect(pieces.slice(2).map(({ length }) => length)).toEqual([PIECE_BYTES, PIECE_BYTES, 5]);
    expect(Buffer.concat(pieces.splice(0)).equals(body)).toBe(true);
  }
});

test.each([1_000, 16 * KiB, PIECE_BYTES, MiB + 1])(
  'two sockets that read %i bytes in turn keep their own',
  async (size) => {
    const sockets = [0, 1].map(() => {
      const [sent, received] = [randomBytes(3 * MiB), []];
      const batcher = new Batcher((bytes) => received.push(Buffer.from(bytes)));
      return { sent, received, batcher, records: [...recordsOf(sent, size)] };
    });
    while (sockets[0].records.length > 0)
      for (const { batcher, records } of sockets) for (const record of records.splice(0, 2)) batcher.add(record);
    await nextTurn();
    for (const { sent, received } of sockets) expect(Buffer.concat(received).equals(sent)).toBe(true);
  },
);

test('batches stay long while the receiver is stuck just before a round offset', () => {
  const lengths = [];
  const batcher = new Batcher(
    ({ length }) => lengths.push(length),
    () => PIECE_BYTES - 1,
  );
  for (const record of recordsOf(Buffer.alloc(MiB), 16 * KiB)) batcher.add(record);
  expect(lengths).toEqual([PIECE_BYTES + 1, PIECE_BYTES + 1, PIECE_BYTES + 1]);
  batcher.flush();
});

test.each([0, 7, PIECE_BYTES - 1])('large batches from offset %i fit the buffer, and end at round offsets', (start) => {
  const [sent, received, ends] = [randomBytes(4 * MiB), [], [start]];
  const batcher = new Batcher(
    (bytes) => (received.push(Buffer.from(bytes)), ends.push(ends.at(-1) + bytes.length)),
    () => ends.at(-1),
  );
  batcher.size = LARGE_BATCH_BYTES;
  for (const record of recordsOf(sent, 16 * KiB)) batcher.add(record);
  expect(ends.slice(1).map((end) => end % PIECE_BYTES)).toEqual(received.map(() => 0));
  expect(received[1].length).toBe(LARGE_BATCH_BYTES);
  batcher.flush();
  expect(Buffer.concat(received).equals(sent)).toBe(true);
});
