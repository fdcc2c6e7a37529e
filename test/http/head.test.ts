import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseDate } from '../../src/common/dates.js';
import { framingOf, parseHead, retryAfterMs } from '../../src/http/head.js';
import { anyText, check, textOf } from './seeded.js';

const headWith = (...lines: string[]) => parseHead(['HTTP/1.1 200 OK', ...lines].join('\r\n'));
const blank = textOf(' \t', 0, 2);

test('headers keep their values, whatever their case, spacing, folding and repeats', () => {
  const field = fc.tuple(textOf('aB-', 1, 2), fc.array(textOf('x:"=\xa0\xe9'), { maxLength: 3 }), blank, fc.boolean());
  check(
    fc.property(
      fc.integer({ min: 100, max: 999 }),
      fc.array(field),
      fc.constantFrom('\r\n', '\n'),
      (status, fields, eol) => {
        const expected = new Map<string, string>();
        const lines = fields.map(([name, words, gap, isFolded]) => {
          const key = name.toLowerCase();
          expected.set(key, [...(expected.has(key) ? [expected.get(key)] : []), words.join(' ')].join('\n'));
          return `${name}${gap}:${gap}${words.join(isFolded ? `${eol}\t` : ' ')}${gap}`;
        });
        expect(parseHead([`HTTP/1.1 ${status}`, ...lines, '', ''].join(eol))).toMatchObject({
          status,
          headers: expected,
        });
      },
    ),
  );
});

test.each(['HTTP/2 200', 'HTTP/1.1 20', 'HTTP/1.1 2000', 'HTTP/1.1 OK', 'ICY 200 OK'])(
  '"%s" is no status line',
  (line) => {
    expect(() => parseHead(line)).toThrow('not HTTP/1');
  },
);

test.each([
  ['1.1', '', true],
  ['1.1', 'Connection: TE, Close', false],
  ['1.0', '', false],
  ['1.0', 'Connection: Keep-Alive', true],
])('HTTP/%s with "%s" is kept alive: %s', (version, line, isKeptAlive) => {
  expect(parseHead(`HTTP/${version} 200 OK\r\n${line}`).isKeptAlive).toBe(isKeptAlive);
});

test('a repeated Content-Length counts only where all agree', () => {
  check(
    fc.property(
      fc.array(fc.constantFrom(1, 11, 111, 2 ** 40), { minLength: 1, maxLength: 3 }),
      fc.boolean(),
      (lengths, isList) => {
        const head = headWith(`Content-Length: ${lengths.join(isList ? ', ' : '\r\nContent-Length: ')}`);
        if (new Set(lengths).size === 1) expect(framingOf(head)).toBe(lengths[0]);
        else expect(() => framingOf(head)).toThrow('invalid Content-Length');
      },
    ),
  );
});

const DAYS = ['Sunday', 'Monday', 'Tuesday', 'Wednesday', 'Thursday', 'Friday', 'Saturday'];
const time = fc.integer({ min: 0, max: 2_500_000_000 }).map((seconds) => seconds * 1000);

function spellings(ms: number) {
  const date = new Date(ms);
  const [weekday, day, month, year, clock] = date.toUTCString().split(/,? /) as string[];
  return [
    date.toUTCString(),
    `${DAYS[date.getUTCDay()]}, ${day}-${month}-${year!.slice(2)} ${clock} GMT`,
    `${weekday} ${month} ${day!.replace(/^0/, ' ')} ${clock} ${year}`,
  ];
}

test('a date reads the same in all three forms', () => {
  check(fc.property(time, (ms) => spellings(ms).every((text) => parseDate(text) === ms)));
});

test("Retry-After is seconds, or a date by the server's clock, else by ours", () => {
  check(
    fc.property(time, fc.integer({ min: -99, max: 9999 }), fc.nat(2), (now, seconds, form) => {
      const until = `Retry-After: ${spellings(now + seconds * 1000)[form]}`;
      const wanted = Math.max(0, seconds * 1000);
      expect(retryAfterMs(headWith(until), now)).toBe(wanted);
      expect(retryAfterMs(headWith(until, `Date: ${spellings(now)[0]}`), 0)).toBe(wanted);
      expect(retryAfterMs(headWith(`Retry-After: ${seconds}`), now)).toBe(seconds < 0 ? undefined : wanted);
    }),
  );
});

test('any other Retry-After is no wait or a finite one', () => {
  check(fc.property(anyText, (text) => Number.isFinite(retryAfterMs(headWith(`Retry-After: ${text}`), 0) ?? 0)));
});
