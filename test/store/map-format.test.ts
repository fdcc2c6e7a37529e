import fs from 'node:fs';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeMap, encodeEntries, encodeMap } from '../../src/store/map-format.js';

const header = {
  id: 'abc',
  name: 'é.bin',
  url: 'http://h/a',
  urlCrc: 1,
  size: 10_000,
  blockSize: 1024,
  etag: '"x"',
  partsDirs: [],
};

function mapWith(done: Map<number, number>, id = header.id) {
  const { bytes, table } = encodeMap({ ...header, id });
  encodeEntries(table, 0, 10, (block) => done.get(block)).copy(bytes, table.offset);
  return { bytes, table };
}

const doneBlocks = fc.array(fc.tuple(fc.nat(9), fc.nat(2 ** 32 - 1))).map((entries) => new Map(entries));

test('a map reads back as written', () => {
  const property = fc.property(doneBlocks, (done) => {
    const { bytes, table } = mapWith(done);
    expect(decodeMap(bytes)).toEqual({ header, table, done, partial: [] });
  });
  fc.assert(property, { seed: 1 });
});

test('a map that is cut anywhere, or has any bit flipped, is damaged or wrong about one block at most', () => {
  const done = new Map([0, 3, 9].map((block) => [block, 1000 + block]));
  const { bytes, table } = mapWith(done);
  for (let at = 0; at < bytes.length; at++) {
    const flipped = Buffer.from(bytes);
    flipped[at] ^= 1 << (at % 8);
    for (const damaged of [flipped, bytes.subarray(0, at)]) {
      const saved = decodeMap(damaged);
      expect(saved === 'damaged').toBe(at < table.offset);
      const falseClaims =
        typeof saved === 'string' ? [] : [...saved.done].filter(([block, crc]) => done.get(block) !== crc);
      expect(falseClaims.length).toBeLessThanOrEqual(1);
    }
  }
});

test("entries of another map do not give that map's CRCs", () => {
  const { bytes, table } = mapWith(new Map([[0, 77]]));
  const mixed = Buffer.concat([
    mapWith(new Map(), 'xyz').bytes.subarray(0, table.offset),
    bytes.subarray(table.offset),
  ]);
  expect(decodeMap(mixed)).toMatchObject({ header: { id: 'xyz' } });
  expect(decodeMap(mixed)).not.toMatchObject({ done: new Map([[0, 77]]) });
});

test('a newer version is told from damage', () => {
  const { bytes, table } = mapWith(new Map());
  bytes.writeUInt32BE(2, 8);
  expect(decodeMap(bytes)).toBe('damaged');
  bytes.writeUInt32BE(crc32(bytes.subarray(0, table.offset - 4)), table.offset - 4);
  expect(decodeMap(bytes)).toBe('newer');
});

test.each([{ id: '../x' }, { size: -1 }, { blockSize: 0 }, { size: 2 ** 50 }, { partsDirs: 'a' }, { name: 7 }])(
  '%o is refused',
  (wrong) => {
    const json = Buffer.from(JSON.stringify({ ...header, ...wrong }));
    const bytes = Buffer.concat([
      Buffer.from('BLOCKMAP'),
      Buffer.from([0, 0, 0, 1, 0, 0, 0, json.length]),
      json,
      Buffer.alloc(4),
    ]);
    bytes.writeUInt32BE(crc32(bytes.subarray(0, -4)), bytes.length - 4);
    expect(decodeMap(bytes)).toBe('damaged');
  },
);

test('a stored map with a partial block opens whole, and damage to that section costs only the block', () => {
  const stored = (kind: string) =>
    fs.readFileSync(new URL(`../fixtures/map-v1-partial/file.bin.blockhaul-${kind}`, import.meta.url));
  const bytes = stored('map');
  expect(decodeMap(bytes)).toMatchObject({ partial: [{ block: 0, length: 1500, crc: crc32(stored('part')) }] });
  for (let at = bytes.indexOf('PRT1'); at < bytes.length; at++) {
    const flipped = Buffer.from(bytes);
    flipped[at] ^= 1;
    expect(decodeMap(flipped)).toMatchObject({ header: { name: 'file.bin' }, partial: [] });
  }
});
