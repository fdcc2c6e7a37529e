import { expect, test } from 'vitest';
import { lineOfListing, listingLine } from '../../src/peer/wire/listing.js';

const common = { path: 'a b/\udcff', modifiedMs: -1.5 };
const file = { kind: 'file', ...common, size: 0, mode: 0o644, etag: '"1-2"' };
const ENTRIES = [
  file,
  { ...file, sparse: true, sample: 'f00', checksum: { algorithm: 'sha256', hex: 'a'.repeat(64) } },
  { kind: 'folder', ...common, mode: 0o755 },
  { kind: 'link', ...common, target: '../%' },
  { kind: 'error', path: 'a', message: 'no' },
];

test.each(ENTRIES)('a $kind comes back as it was sent, without what a later version adds', (entry) => {
  expect(lineOfListing({ ...JSON.parse(listingLine(entry as never)), later: 1 })).toStrictEqual(entry);
});

test.each(ENTRIES)('a $kind with a field of another type makes no sense', (entry) => {
  for (const name of Object.keys(entry))
    for (const value of [null, [], {}]) expect(lineOfListing({ ...entry, [name]: value }), name).toBeUndefined();
});

test.each([
  { size: -1 },
  { size: 0.5 },
  { size: 2 ** 53 },
  { size: undefined },
  { modifiedMs: 9e15 },
  { etag: '"a\r\nb: c"' },
  { sample: 'a\r\nb: c' },
  { checksum: { algorithm: 'md5', hex: 'a'.repeat(64) } },
  { checksum: { algorithm: 'sha256', hex: 'a' } },
  { kind: 'pipe' },
])('a file with %j makes no sense', (change) => {
  expect(lineOfListing({ ...file, ...change })).toBeUndefined();
});

test('only an object is a line', () => {
  expect([null, 1, 'end', []].map(lineOfListing)).toEqual(Array(4).fill(undefined));
});
