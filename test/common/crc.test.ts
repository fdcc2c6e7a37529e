import { execFileSync } from 'node:child_process';
import path from 'node:path';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { crc32 } from '../../src/common/crc.js';
import { KiB, MiB, randomBytes } from '../support/files.js';

const PAST_THE_SWITCH = 40 * MiB;

test('the CRC is that of zlib, for any piece of shared memory and any start', () => {
  const zeros = Buffer.alloc(PAST_THE_SWITCH);
  expect(crc32(zeros)).toBe(zlib.crc32(zeros));
  const bytes = Buffer.from(new SharedArrayBuffer(300 * KiB));
  randomBytes(bytes.length).copy(bytes);
  const start = fc.integer({ min: 0, max: 2 ** 32 - 1 });
  const agrees = fc.property(fc.nat(4 * KiB), fc.nat(bytes.length), start, (from, length, crc) => {
    const piece = bytes.subarray(from, from + length);
    expect(crc32(piece, crc)).toBe(zlib.crc32(piece, crc));
  });
  fc.assert(agrees, { seed: 1, numRuns: 500 });
});

test('it works where addons cannot be loaded', () => {
  const module = JSON.stringify(path.resolve(import.meta.dirname, '../../dist/src/common/crc.js'));
  const program = `import(${module}).then(({ crc32 }) => console.log(crc32(Buffer.alloc(${PAST_THE_SWITCH}, 1))))`;
  const printed = execFileSync(process.execPath, ['--no-addons', '-e', program], { env: {}, encoding: 'utf8' });
  expect(Number(printed)).toBe(zlib.crc32(Buffer.alloc(PAST_THE_SWITCH, 1)));
});
