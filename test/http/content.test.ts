import fc from 'fast-check';
import { expect, test } from 'vitest';
import { contentOf, parseContentRange } from '../../src/http/response.js';
import { compare, fits } from '../../src/plan/version.js';
import { parseHead } from '../../src/http/head.js';
import { check, textOf } from './seeded.js';

const offset = fc.integer({ min: 0, max: 2 ** 48 });
const answer = (status: number, ...lines: string[]) =>
  contentOf(parseHead([`HTTP/1.1 ${status}`, ...lines].join('\n')));

test('a Content-Range reads the same with every harmless slip', () => {
  const unit = fc.constantFrom('bytes ', 'Bytes=', 'bytes: ', 'bytes', '');
  check(
    fc.property(offset, offset, offset, unit, textOf(' \t', 0, 2), (start, length, rest, before, gap) => {
      const end = start + length + 1;
      const range = `${before}${start}${gap}-${gap}${end - 1}`;
      expect(parseContentRange(`${range}${gap}/${gap}${end + rest}`)).toEqual({ start, end, size: end + rest });
      for (const tail of ['/*', '']) expect(parseContentRange(range + tail)).toEqual({ start, end, size: undefined });
      expect(parseContentRange(`${before}*/${rest}`)).toEqual({ start: undefined, end: undefined, size: rest });
    }),
  );
});

test('whatever is read as a range holds bytes, and lies within its file', () => {
  const number = textOf('019-. ', 0, 3);
  check(
    fc.property(number, number, number, (from, to, total) => {
      const { start = 0, end = 1, size = Infinity } = parseContentRange(`bytes ${from}-${to}/${total}`) ?? {};
      return Number.isInteger(start) && start >= 0 && start < end && end <= size;
    }),
    3000,
  );
});

test.each([
  [['Content-Range: items 0-4/10']],
  [['Content-Range: bytes 5-4/10']],
  [['Content-Range: bytes 0-4,6-7/10']],
  [['Content-Range: bytes */10']],
  [['Content-Range: bytes 0-4/10', 'Content-Length: 10']],
  [['Content-Range: bytes 0-4/10', 'Content-Range: bytes 5-9/10']],
  [['Content-Type: multipart/byteranges; boundary=a']],
])('a 206 with %j holds nothing', (lines) => {
  expect(answer(206, ...lines)).toBeUndefined();
});

test('an answer fits only if it has the next byte of the same version', () => {
  const known = { size: 10, etag: '"a"', lastModified: undefined, encoding: undefined };
  const small = fc.nat(11);
  check(
    fc.property(
      small,
      small,
      small,
      fc.constantFrom(10, 11),
      fc.constantFrom('"a"', 'W/"a"', '"b"'),
      (from, to, wanted, size, etag) => {
        const content = answer(206, `Content-Range: bytes ${from}-${to}/${size}`, `ETag: ${etag}`);
        const isRight = size === 10 && etag !== '"b"' && from <= wanted && wanted <= Math.min(to, 9);
        expect(content !== undefined && fits(known, content, wanted, false)).toBe(isRight);
      },
    ),
    2000,
  );
});

test.each([
  [{ lastModified: 'Sunday, 06-Nov-94 08:49:37 GMT' }, 'same'],
  [{ etag: undefined }, 'same'],
  [{ etag: 'W/"b"' }, 'other-tag'],
  [{ lastModified: 'Sun, 06 Nov 1994 08:49:38 GMT' }, 'changed'],
  [{ size: 11 }, 'changed'],
])('against a weak ETag, %o is %s', (difference, likeness) => {
  const known = { size: 10, etag: 'W/"a"', lastModified: 'Sun, 06 Nov 1994 08:49:37 GMT', encoding: undefined };
  expect(compare(known, { ...known, ...difference })).toBe(likeness);
});
