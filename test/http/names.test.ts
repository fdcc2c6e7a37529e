import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nameInUrl } from '../../src/common/url.js';
import { nameInDisposition } from '../../src/sources/web/file-name.js';
import { safeName } from '../../src/store/safe-name.js';
import { anyBytes, anyText, check, SEED } from './seeded.js';

const pieces = [
  '.',
  '..',
  '/',
  '\\',
  ' ',
  '\0',
  '\x9b',
  '\u202e',
  ':',
  'con',
  'LPT1',
  '.txt',
  '.blockhaul-map',
  '😀'.repeat(31),
  'a'.repeat(125),
];
const hostile = fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((parts) => parts.join(''));
const name = fc.string({ unit: 'grapheme', minLength: 1 });
const encode = (text: string) => Buffer.from(text).toString('hex').replace(/../g, '%$&');

test('a safe name is one component that every system accepts, and stays as it is', () => {
  check(
    fc.property(fc.oneof(hostile, anyText), (offered) => {
      const safe = safeName(offered);
      expect(safe).not.toMatch(/^$|[\p{Cc}\p{Cs}\p{Bidi_Control}/\\<>:"|?*]|[. ]$|\.blockhaul-map$/u);
      expect(safe).not.toMatch(/^(con|lpt1) *(\.|$)/i);
      expect(Buffer.byteLength(safe)).toBeLessThanOrEqual(255);
      expect(safeName(safe)).toBe(safe);
    }),
    3000,
  );
});

test('a name in a URL is decoded', () => {
  check(fc.property(name, (text) => nameInUrl(new URL(`http://h/a/x${encode(text)}?b/c`)) === `x${text}`));
});

test('a name in a header is decoded, from either parameter', async () => {
  const property = fc.asyncProperty(name, async (text) => {
    expect(nameInDisposition(`attachment; filename=no; filename*=utf-8''${encode(text)}`)).toBe(text);
    const raw = Buffer.from(text.replace(/["\\]/g, '\\$&').replaceAll('%', '%25')).toString('latin1');
    expect(nameInDisposition(`attachment; filename="${raw}"`)).toBe(text);
  });
  await fc.assert(property, { seed: SEED });
});

test('any header gives a name or none', async () => {
  const start = fc.constantFrom('', 'a; filename=', 'a; filename="', "a; filename*=utf-8''");
  const property = fc.asyncProperty(start, anyBytes, async (text, bytes) => {
    expect(nameInDisposition(text + bytes.toString('latin1'))).not.toBe('');
  });
  await fc.assert(property, { seed: SEED });
});
