import fc from 'fast-check';
import { expect, test } from 'vitest';
import { modifiedMsIn, passivePort, sizeIn } from '../../src/ftp/session.js';
import { argumentFor, pathIn } from '../../src/sources/ftp/address.js';
import { entryIn } from '../../src/sources/ftp/list-line.js';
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

test('lines of MLSD and LIST give back their names and sizes', () => {
  check(
    fc.property(name, fc.nat(), time, fc.constantFrom('', '.', '+', '@'), (path, size, modifiedMs, mark) => {
      const read = (start: string) => entryIn(`${start} ${asBytes(path)}`);
      expect(read(`type=file;size=${size};modify=${stamp(modifiedMs)}.5;`)).toEqual({
        kind: 'file',
        path,
        size,
        modifiedMs,
      });
      expect(read('type=file;')).toEqual({ kind: 'file', path });
      expect(read('type=cdir;')).toBeUndefined();
      expect(read(`-rw-r--r--${mark}    1 0  ftp  ${size} Jan 02  2020`)).toEqual({ kind: 'file', path, size });
      expect(read(`drwxr-xr-x${mark}    2 0  ftp  4096 Jan 02 10:30`)).toEqual({ kind: 'folder', path });
    }),
  );
});

test('any line gives an entry, an error or nothing', () => {
  expect(entryIn('01-02-26  03:04PM    12 a b')).toEqual({ kind: 'file', path: 'a b', size: 12 });
  expect([entryIn('total 8'), entryIn('nonsense')?.kind]).toEqual([undefined, 'error']);
  check(
    fc.property(anyBytes, (bytes) => {
      expect(() => entryIn(bytes.toString('latin1'))).not.toThrow();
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
