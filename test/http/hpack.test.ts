import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HpackDecoder } from '../../src/http/http2/hpack-decoder.js';
import { HpackEncoder } from '../../src/http/http2/hpack-encoder.js';
import { decodeHuffman } from '../../src/http/http2/huffman.js';
import { get, hex } from './http2-support.js';
import { check, textOf, word } from './seeded.js';

const linesOf = (decoder: HpackDecoder, bytes: Buffer) =>
  decoder.decode(bytes, 0, bytes.length)?.map(({ name, value }) => `${name}: ${value}`);

test.each([
  ['C.2.1', '400a 6375 7374 6f6d 2d6b 6579 0d63 7573 746f 6d2d 6865 6164 6572', 'custom-key: custom-header', 55],
  ['C.2.2', '040c 2f73 616d 706c 652f 7061 7468', ':path: /sample/path', 0],
  ['C.2.3', '1008 7061 7373 776f 7264 0673 6563 7265 74', 'password: secret', 0],
  ['C.2.4', '82', ':method: GET', 0],
  ['the last static entry', 'bd', 'www-authenticate: ', 0],
])('RFC 7541, %s', (_, bytes, line, size) => {
  const decoder = new HpackDecoder();
  expect([linesOf(decoder, hex(bytes)), decoder.table.size]).toEqual([[line], size]);
});

test('RFC 7541, C.1: integers', () => {
  const decoder = new HpackDecoder();
  expect(['2a', '3f9a0a'].map((bytes) => (linesOf(decoder, hex(bytes)), decoder.table.capacity))).toEqual([10, 1337]);
});

const FIRST = [':method: GET', ':scheme: http', ':path: /', ':authority: www.example.com'];
const REQUESTS = [
  [FIRST, 57],
  [[...FIRST, 'cache-control: no-cache'], 110],
  [[FIRST[0], ':scheme: https', ':path: /index.html', FIRST[3], 'custom-key: custom-value'], 164],
];
const common = (second: number) => [
  'cache-control: private',
  `date: Mon, 21 Oct 2013 20:13:${second} GMT`,
  'location: https://www.example.com',
];
const COOKIE = 'set-cookie: foo=ASDJKHQKBZXOQWEOPIUAXQWEOIU; max-age=3600; version=1';
const RESPONSES = [
  [[':status: 302', ...common(21)], 222],
  [[':status: 307', ...common(21)], 222],
  [[':status: 200', ...common(22), 'content-encoding: gzip', COOKIE], 215],
];

test.each([
  [
    'C.3',
    4096,
    REQUESTS,
    `8286 8441 0f77 7777 2e65 7861 6d70 6c65 2e63 6f6d, 8286 84be 5808 6e6f 2d63 6163 6865,
    8287 85bf 400a 6375 7374 6f6d 2d6b 6579 0c63 7573 746f 6d2d 7661 6c75 65`,
  ],
  [
    'C.4',
    4096,
    REQUESTS,
    `8286 8441 8cf1 e3c2 e5f2 3a6b a0ab 90f4 ff, 8286 84be 5886 a8eb 1064 9cbf,
    8287 85bf 4088 25a8 49e9 5ba9 7d7f 8925 a849 e95b b8e8 b4bf`,
  ],
  [
    'C.5',
    256,
    RESPONSES,
    `4803 3330 3258 0770 7269 7661 7465 611d 4d6f 6e2c 2032 3120 4f63 7420 3230 3133 2032 303a 3133 3a32
    3120 474d 546e 1768 7474 7073 3a2f 2f77 7777 2e65 7861 6d70 6c65 2e63 6f6d, 4803 3330 37c1 c0bf,
    88c1 611d 4d6f 6e2c 2032 3120 4f63 7420 3230 3133 2032 303a 3133 3a32 3220 474d 54c0 5a04 677a 6970 7738 666f
    6f3d 4153 444a 4b48 514b 425a 584f 5157 454f 5049 5541 5851 5745 4f49 553b 206d 6178 2d61 6765 3d33 3630 303b
    2076 6572 7369 6f6e 3d31`,
  ],
  [
    'C.6',
    256,
    RESPONSES,
    `4882 6402 5885 aec3 771a 4b61 96d0 7abe 9410 54d4 44a8 2005 9504 0b81 66e0 82a6 2d1b ff6e 919d 29ad
    1718 63c7 8f0b 97c8 e9ae 82ae 43d3, 4883 640e ffc1 c0bf,
    88c1 6196 d07a be94 1054 d444 a820 0595 040b 8166 e084 a62d 1bff c05a 839b d9ab 77ad 94e7 821d d7f2 e6c7 b335
    dfdf cd5b 3960 d5af 2708 7f36 72c1 ab27 0fb5 291f 9587 3160 65c0 03ed 4ee5 b106 3d50 07`,
  ],
])('RFC 7541, %s', (_, capacity, wanted, blocks) => {
  const decoder = new HpackDecoder();
  decoder.table.resize(capacity);
  expect(blocks.split(',').map((bytes) => [linesOf(decoder, hex(bytes)), decoder.table.size])).toEqual(wanted);
});

test.each([
  ['ffc7', '\0'],
  ['ffff fff3', '\n'],
  ['ffff fbbf', '\xff'],
  ['', ''],
  ['00'.repeat(5_000), '0'.repeat(8_000)],
])('long Huffman codes and strings, %#', (bytes, text) => {
  expect(decodeHuffman(hex(bytes), 0, hex(bytes).length)).toBe(text);
});

test.each([
  ['80', 'not in the table'],
  ['be', 'not in the table'],
  ['7e00', 'not in the table'],
  ['ff', 'cut short'],
  ['04', 'cut short'],
  ['0405 61', 'cut short'],
  ['ff ffff ffff 01', 'too large'],
  ['3fe2 1f', 'larger table'],
  ['82 20', 'after a field'],
  ['0481 ff', 'padding'],
  ['0481 18', 'padding'],
  ['0482 1fff', 'padding'],
  ['0484 ffff ffff', 'EOS'],
])('the block %s is an error', (bytes, what) => {
  expect(() => linesOf(new HpackDecoder(), hex(bytes))).toThrow(what);
});

test('a size of 0, or an entry that is too large, empties the table', () => {
  const decoder = new HpackDecoder();
  const sizes = ['4001 6101 62', '20 3f09', '4001 6101 62', `4001 6109 ${'62'.repeat(9)}`].map(
    (bytes) => (linesOf(decoder, hex(bytes)), decoder.table.size),
  );
  expect(sizes).toEqual([34, 0, 34, 0]);
});

test('what is encoded decodes the same, through evictions and changes of the table size', () => {
  const name = fc.oneof(word, fc.constantFrom('Accept', 'Cookie', 'Range'));
  const fields = fc.array(fc.tuple(name, fc.oneof(word, textOf('a:\xe9', 100, 900))), { maxLength: 6 });
  const limits = fc.array(fc.constantFrom(0, 100, 1_000, 4_096, 65_536), { maxLength: 2 });
  const steps = fc.array(fc.tuple(fields, limits, fc.integer({ min: 1, max: 3 })), { maxLength: 12 });
  check(
    fc.property(steps, (all) => {
      const [encoder, decoder] = [new HpackEncoder(true), new HpackDecoder()];
      for (const [pairs, sizes, repeats] of all) {
        for (const size of sizes) encoder.limitTable(size);
        const request = get('/a?b', pairs.map(([key, value]) => `${key}: ${value}\r\n`).join(''));
        for (let turn = 0; turn < repeats; turn++) {
          expect(linesOf(decoder, Buffer.from(encoder.encode(request), 'latin1'))).toEqual([
            ':method: GET',
            ':scheme: https',
            ':path: /a?b',
            ':authority: localhost',
            ...pairs.map(([key, value]) => `${key.toLowerCase()}: ${value}`),
          ]);
          expect(decoder.table.size).toBeLessThanOrEqual(sizes.at(-1) ?? 4_096);
        }
      }
    }),
    100,
  );
});

test('a repeated header costs one byte, and those of HTTP/1.1 alone are left out', () => {
  const encoder = new HpackEncoder(true);
  const request = get('/a', 'User-Agent: something long\r\nKeep-Alive: 5\r\nRange: bytes=0-\r\n');
  encoder.encode(request);
  expect(Buffer.from(encoder.encode(request), 'latin1')).toEqual(hex('82 87 0402 2f61 c0 bf be'));
});

test.each([
  ['Authorization', '1f08'],
  ['Proxy-Authorization', '1f22'],
  ['Cookie', '1f11'],
])('%s is never indexed', (name, prefix) => {
  const encoder = new HpackEncoder(true);
  for (let turn = 0; turn < 3; turn++)
    expect(Buffer.from(encoder.encode(get('/', `${name}: a\r\n`)), 'latin1').subarray(-4)).toEqual(
      hex(`${prefix}0161`),
    );
});

test('a literal that repeats its bytes follows the table as it is by then', () => {
  const decoder = new HpackDecoder();
  // An entry named a, and then one named b. After each, a value under the name of the newest entry.
  const blocks = ['4001 6101 31 0f2f 0178', '4001 6201 31 0f2f 0178', '4001 6201 31 0f2f 0178'];
  expect(blocks.map((bytes) => [linesOf(decoder, hex(bytes)), decoder.table.size])).toEqual([
    [['a: 1', 'a: x'], 34],
    [['b: 1', 'b: x'], 68],
    [['b: 1', 'b: x'], 102],
  ]);
  // The bytes after the block would complete it.
  expect(() => decoder.decode(hex('4001 6201 31'), 0, 4)).toThrow('cut short');
});
