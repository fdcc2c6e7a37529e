import fc from 'fast-check';
import { expect, test } from 'vitest';
import { modifiedMsIn, passivePort, sizeIn } from '../../src/ftp/replies.js';
import { argumentFor, pathIn } from '../../src/sources/ftp/address.js';
import { readListLine } from '../../src/sources/ftp/list-line.js';
import { anyBytes, anyText, check, textOf } from '../http/seeded.js';

const name = textOf('aB -.;=%#?*à日').filter((text) => !/^\.\.?$/.test(text));
const time = fc.nat().map((seconds) => seconds * 1000);
const stamp = (ms: number) => new Date(ms).toISOString().replace(/\D/g, '').slice(0, 14);
const asBytes = (text: string) => Buffer.from(text).toString('latin1');

test('replies give back their port, size and time', () => {
  check(
    fc.property(
      fc.integer({ min: 1, max: 65_535 }),
      fc.nat(),
      time,
      fc.constantFrom('', '.123'),
      (port, size, ms, fraction) => {
        expect(passivePort({ code: 229, message: `229 Extended (|||${port}|).` })).toBe(port);
        expect(passivePort({ code: 227, message: `227 Passive (127,0,0,1,${port >> 8},${port & 255})` })).toBe(port);
        expect(sizeIn({ code: 213, message: `213 ${size}` })).toBe(size);
        expect(modifiedMsIn({ code: 213, message: `213 ${stamp(ms)}${fraction}` })).toBe(ms);
        expect(modifiedMsIn({ code: 250, message: `250-Of a\n Modify=${stamp(ms)}${fraction}; a\n250 End` })).toBe(ms);
      },
    ),
  );
});

test('a garbled reply gives a sound number or none', () => {
  check(
    fc.property(fc.oneof(anyText, textOf('0129,(|)- ', 0, 30)), fc.constantFrom(213, 227, 229), (text, code) => {
      const reply = { code, message: `${code} ${text}` };
      for (const read of [passivePort, sizeIn, modifiedMsIn]) expect(Number.isSafeInteger(read(reply) ?? 0)).toBe(true);
    }),
  );
});

const NOW = Date.UTC(2026, 5, 1);
const read = (line: string, isMlsd = false) => readListLine(line, isMlsd, NOW);

test('lines of MLSD give back their facts, in any case and order', () => {
  const spelling = fc.constantFrom<(text: string) => string>(String, (text) => text.toUpperCase());
  check(
    fc.property(
      name.filter((text) => text.trim() !== ''),
      fc.nat(),
      time,
      spelling,
      fc.nat(3),
      (path, size, modifiedMs, spell, turn) => {
        const facts = ['type=file', `size=${size}`, `modify=${stamp(modifiedMs)}.5`, 'unix.mode=0644'];
        const line = (start: string) => read(`${spell(start)} ${asBytes(path)}`, true);
        expect(line(`${[...facts.slice(turn), ...facts.slice(0, turn)].join(';')};`)).toEqual({
          kind: 'file',
          path,
          size,
          modifiedMs,
        });
        expect(line('type=file;')).toEqual({ kind: 'file', path });
        expect(line('type=dir')).toEqual({ kind: 'folder', path });
        expect(line('type=cdir;')).toBe('own');
        // Without a target, the server is asked what it is.
        for (const vague of ['', 'size=1;', 'type=OS.unix=symlink;'])
          expect(line(vague)).toMatchObject({ kind: 'link', path, target: '' });
      },
    ),
  );
});

test('lines of LIST give back their names and sizes, whatever stands between', () => {
  const owners = fc.constantFrom(
    '   1 0  ftp  ',
    ' 1 ftp ',
    ' ',
    '   1 12 ftp ',
    ' 2 Domain Users mar ',
    '+ 1 a b ',
    '@ 1 a b ',
  );
  const dates = fc.constantFrom(
    'Jan 02  2020',
    'Jan  2 10:30',
    'JAN 2 10:30:15 2020',
    '2020-01-02 10:30',
    '2020-01-02 10:30:15.123456789 +0100',

    ...['02 Jan 2020', 'Mär  2  2020', '2 janv. 10:30', '1月  2日 2020年'].map(asBytes),
  );
  check(
    fc.property(
      name.filter((text) => text[0] !== ' '),
      fc.nat(),
      owners,
      dates,
      (path, size, between, date) => {
        expect(read(`-rw-r--r--${between}${size} ${date} ${asBytes(path)}`)).toMatchObject({
          kind: 'file',
          path,
          size,
        });
        expect(read(`drwxr-sr-t${between}4096 ${date} ${asBytes(path)}`)).toEqual({ kind: 'folder', path });
      },
    ),
    1_000,
  );
});

const [MINUTE, DAY] = [60_000, 86_400_000];
test.each([
  ['-rw-r--r-- 1 a b 5 Mar 02 10:30  x', { path: ' x', modifiedMs: Date.UTC(2026, 2, 2, 10, 30), timeStepMs: MINUTE }],
  ['-rw-r--r-- 1 a b 5 Dec 30 10:30 x', { modifiedMs: Date.UTC(2025, 11, 30, 10, 30) }],
  ['-rw-r--r-- 1 a b 5 Mar 02 2020  x', { path: 'x', modifiedMs: Date.UTC(2020, 2, 2), timeStepMs: DAY }],
  ['-rw-r--r-- 1 a b 123 2020-01-01 12:00 v 5 May 10 2020 x', { path: 'v 5 May 10 2020 x', size: 123 }],
  ['-rw-r--r--\t1 a b\t5\tJan  1  1601 x', { path: 'x', size: 5 }],
  ['lrwxrwxrwx 1 a b 5 Mar 02  2020 x -> ../y', { kind: 'link', path: 'x', target: '../y' }],
  ['crw-r--r-- 1 a b 1, 3 Mar 02  2020 null', { kind: 'error', path: 'null' }],
  ['d [RWCEAFMS] ann   512 Jan 16 18:53 x', { kind: 'folder', path: 'x' }],
  ['drwxrwxr-x               folder        2 May 10  1996 x', { kind: 'folder', path: 'x' }],
  ['01-02-26  03:04PM    1,200 a b', { path: 'a b', size: 1200, modifiedMs: Date.UTC(2026, 0, 2, 15, 4) }],
  ['2026-01-02  15:04       <DIR>          a b', { kind: 'folder', path: 'a b' }],
  ['+i8388621.48594,m825718503,r,s280,\tx', { kind: 'file', path: 'x', size: 280, modifiedMs: 825_718_503_000 }],
  ['X.TXT;1  2  1-JAN-2020 10:30', { kind: 'error', path: '', message: expect.stringContaining('"X.TXT;1') }],
])('the line %s', (line, entry) => expect(read(line)).toMatchObject(entry));

test('only totals and blank lines are passed over', () => {
  expect(['Total 8', 'insgesamt 4,0K', ' '].map((line) => read(line))).toEqual(['remark', 'remark', 'remark']);
  check(
    fc.property(anyBytes, fc.boolean(), (bytes, isMlsd) => {
      const line = `x${bytes.toString('latin1')}`;
      expect(read(line, isMlsd)).toHaveProperty('kind');
    }),
  );
});

test('a URL gives back its path, and no path can end its command', () => {
  check(
    fc.property(fc.array(name, { minLength: 1 }), fc.constantFrom('', '/', ';type=i'), (names, end) => {
      expect(pathIn(new URL(`ftp://h/${names.map(encodeURIComponent).join('/')}${end}`))).toBe(names.join('/'));
    }),
  );
  expect(['ftp://h/%2Fetc/a', 'ftps://h//etc/a'].map((url) => pathIn(new URL(url)))).toEqual(['/etc/a', '/etc/a']);
  for (const end of '\r\n\0') expect(() => argumentFor(`a${end}DELE b`)).toThrow('line break');
});
