import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeText } from '../../src/common/text-file.js';
import { parseCookieFile } from '../../src/sources/web/cookies.js';
import { parseNetrc } from '../../src/sources/web/netrc.js';
import { anyBytes, check, textOf, word } from './seeded.js';

/** The ways in which editors save a text. */
const saved = fc.constantFrom<(text: string) => Buffer>(
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  (text) => Buffer.from(text.replaceAll('\n', '\r'), 'latin1'),
);

describe('netrc', () => {
  const value = fc.oneof(textOf('ab#é"\\ '), fc.constantFrom('machine', 'default', 'macdef'));
  const quote = (text: string) => (/["\s]/.test(text) ? `"${text.replace(/["\\]/g, '\\$&')}"` : text);
  const entry = fc.record({ machine: fc.option(word, { nil: undefined }), user: value, password: value });
  const gap = fc.constantFrom(' ', '\t', '\n  ');
  const between = fc.constantFrom(
    '\n',
    ' ',
    '\n# machine no login no\n',
    '\nmacdef init\nmachine no\nlogin no\n\n',
    ' account no\n',
  );

  test('entries survive any layout and encoding', () => {
    check(
      fc.property(fc.array(entry), gap, between, saved, (entries, space, filler, save) => {
        const lines = entries.map(({ machine, user, password }) =>
          [
            machine ? `machine ${machine.toUpperCase()}` : 'default',
            'login',
            quote(user),
            'password',
            quote(password),
          ].join(space),
        );
        expect(parseNetrc(decodeText(save(lines.join(filler))))).toEqual(entries);
      }),
    );
  });

  test('a file that is cut anywhere gives no password to another machine', () => {
    const text = 'machine a login ann password one\nmacdef x\ny\n\nmachine b login bob password "t w o"\n';
    for (let at = 0; at <= text.length; at++) {
      for (const { machine, password } of parseNetrc(text.slice(0, at))) {
        expect(machine === 'a' ? 'one' : '"t w o"').toContain(password);
      }
    }
  });

  test('any bytes can be read', () => {
    check(fc.property(anyBytes, (bytes) => Array.isArray(parseNetrc(decodeText(bytes)))));
  });
});

describe('a cookie file', () => {
  const cookie = fc.record({
    domain: word.map((name) => `${name}.test`),
    includesSubdomains: fc.boolean(),
    path: word.map((name) => `/${name}`),
    secure: fc.boolean(),
    expires: fc.nat(),
    name: word,
    value: textOf('a=#" é', 0).map((text) => text.trim()),
  });

  test('keeps its cookies with tabs or spaces, in any encoding', () => {
    const layout = fc.tuple(fc.constantFrom('\t', '   '), fc.constantFrom('', '.', '#HttpOnly_.'));
    check(
      fc.property(fc.array(cookie), layout, saved, (cookies, [gap, prefix], save) => {
        const lines = cookies.map(({ domain, includesSubdomains, path, secure, expires, name, value }) =>
          [prefix + domain, `${includesSubdomains}`.toUpperCase(), path, secure, expires, name, value].join(gap),
        );
        const text = ['# Netscape HTTP Cookie File', '', ...lines].join('\n');
        expect(parseCookieFile(decodeText(save(text)), 'jar')).toEqual(cookies);
      }),
    );
  });

  test('with another kind of line is refused by its number, without its text', () => {
    check(
      fc.property(fc.nat(5), word, (before, secret) => {
        const parse = () => parseCookieFile(`${'\n'.repeat(before)}Cookie: id=${secret}`, 'jar');
        expect(parse).toThrow(new RegExp(`^jar, line ${before + 1}: [^=]*$`));
      }),
    );
  });
});
