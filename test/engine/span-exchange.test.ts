import fs from 'node:fs';
import zlib from 'node:zlib';
import { expect, onTestFinished, test, vi } from 'vitest';
import { seededRandom } from '../../bench/support/random.js';
import { SpanExchange } from '../../src/engine/actors/span-exchange.js';
import { blockCount, blockOffset } from '../../src/plan/layout.js';
import { SpanCell } from '../../src/plan/span-cell.js';
import { createWriteLock } from '../../src/store/write-lock.js';
import { randomBytes, tempDir } from '../support/files.js';

const layout = { size: 2_050, blockSize: 100 };
const file = randomBytes(layout.size);

/** A span from `start` to the end of the file, whose response has begun. */
function beginSpan(start: number, hasBlockFiles = false) {
  const dir = tempDir();
  fs.writeFileSync(`${dir}/part`, '');
  const fd = fs.openSync(`${dir}/part`, 'r+');
  onTestFinished(() => fs.closeSync(fd));
  const first = Math.floor(start / layout.blockSize);
  const cell = new SpanCell();
  cell.advance(start, zlib.crc32(file.subarray(blockOffset(layout, first), start)));
  cell.unclaimed = blockCount(layout) - first - 1;
  const blockFolders = hasBlockFiles ? [`${dir}/blocks`] : [];
  const store = { kind: 'file', path: 'part', fd, ...layout, blockFolders, writeLock: createWriteLock() };
  const [crcs, version] = [new Uint32Array(blockCount(layout)), { size: layout.size, etag: '"a"' }];
  const onOutcome = vi.fn();
  const order = { store, layout, crcs, cell: cell.memory, version, isOneStream: false };
  const exchange = new SpanExchange({ close() {} }, order, onOutcome);
  exchange.onResponse({ content: { ...version, isRange: true, start, end: layout.size } });
  const blocks = () => fs.readdirSync(`${dir}/blocks`).sort((a, b) => Number(a) - Number(b));
  const written = () =>
    hasBlockFiles
      ? Buffer.concat(blocks().map((block) => fs.readFileSync(`${dir}/blocks/${block}`))).subarray(start % 100)
      : fs.readFileSync(`${dir}/part`).subarray(start);
  return { exchange, cell, crcs, first, onOutcome, written, dir, store };
}

test.each([false, true])('reads of any length fill a span and no stolen block (block files: %s)', (hasBlockFiles) => {
  const random = seededRandom(1);
  const upTo = (most: number) => Math.floor(random() * most);
  for (let round = 0; round < 60; round++) {
    const start = upTo(500);
    const { exchange, cell, crcs, first, written } = beginSpan(start, hasBlockFiles);
    let end = blockCount(layout);
    for (let at = start; at < layout.size;) {
      const next = random() < 0.3 ? blockOffset(layout, Math.floor(at / 100) + 1 + upTo(3)) : at + 1 + upTo(450);
      if (random() < 0.2) end -= cell.takeBack(1 + upTo(5));
      exchange.onBody(file.subarray(at, next));
      at = next;
      expect(cell.position).toBe(Math.min(at, blockOffset(layout, end)));
    }
    exchange.onEnd();
    expect(written()).toEqual(file.subarray(start, blockOffset(layout, end)));
    const crcOf = (block: number) =>
      block < first || block >= end ? 0 : zlib.crc32(file.subarray(block * 100, (block + 1) * 100));
    expect([...crcs]).toEqual(Array.from(crcs, (_, block) => crcOf(block)));
  }
});

test('a read of several blocks takes one turn at the file', () => {
  const { exchange } = beginSpan(0);
  const notify = vi.spyOn(Atomics, 'notify');
  onTestFinished(() => notify.mockRestore());
  exchange.onBody(file.subarray(0, 450));
  expect(notify).toHaveBeenCalledTimes(1);
});

test('a read that waits for its turn has its own range cached meanwhile', () => {
  const { exchange, store, written } = beginSpan(200);
  fs.ftruncateSync(store.fd, layout.size);
  store.writeLock.fill(1);
  const now = vi.spyOn(performance, 'now').mockReturnValueOnce(0).mockReturnValue(1_000);
  const read = vi.spyOn(fs, 'readSync');
  onTestFinished(() => [now, read].forEach((spy) => spy.mockRestore()));
  exchange.onBody(file.subarray(200, 650));
  expect(read.mock.calls.map(([fd, , , length, offset]) => [fd, offset, length])).toEqual([[store.fd, 200, 450]]);
  expect(written().subarray(0, 450)).toEqual(file.subarray(200, 650));
});

test('a write that fails keeps the blocks of that read which came before it', () => {
  const { exchange, cell, crcs, onOutcome, dir } = beginSpan(0, true);
  fs.mkdirSync(`${dir}/blocks/2`, { recursive: true });
  exchange.onBody(file.subarray(0, 450));
  expect(onOutcome).toHaveBeenCalledWith(expect.objectContaining({ ending: 'write-failed' }));
  expect([cell.position, crcs[1], crcs[2]]).toEqual([200, zlib.crc32(file.subarray(100, 200)), 0]);
});
