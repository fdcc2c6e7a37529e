import { expect, test } from 'vitest';
import { printable } from '../../src/common/text.js';

test('printable replaces exactly the controls, line separators and reordering marks that Unicode names', () => {
  const characters = Array.from({ length: 0x110000 }, (_, point) => String.fromCodePoint(point));
  const named = characters.filter((each) => /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/u.test(each));
  expect(characters.filter((each) => printable(each, '') !== each)).toEqual(named);
});
