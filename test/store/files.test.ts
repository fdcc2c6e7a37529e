import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { KiB, MiB } from '../../src/common/units.js';
import { writeFully } from '../../src/store/files.js';
import { tempDir } from '../support/files.js';

test('writes of any length, at any offset and in any order, make the same file', () => {
  const lengths = [0, 1, 32 * KiB - 1, 128 * KiB, 256 * KiB, 256 * KiB + 1, 5 * MiB + 7, 300, 2 * MiB];
  const pieces = lengths.map((length) => randomBytes(length));
  const whole = Buffer.concat(pieces);
  const file = path.join(tempDir(), 'file');
  const fd = fs.openSync(file, 'w');
  let position = whole.length;
  for (const piece of pieces.toReversed()) writeFully(fd, piece, (position -= piece.length));
  fs.closeSync(fd);
  expect(fs.readFileSync(file).equals(whole)).toBe(true);
});
