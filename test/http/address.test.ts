import fc from 'fast-check';
import { expect, test } from 'vitest';
import { maskUrl } from '../../src/common/text.js';
import { credentialsOf, followLocation, parseUrl } from '../../src/common/url.js';
import { anyBytes, anyText, check, textOf } from './seeded.js';

const from = parseUrl('https://a.test/b/c?d');

test('a query is sent as it was written', () => {
  check(
    fc.property(textOf(`aZ%2f+=&'"<>?/\\{|~`, 0, 30), (query) => {
      expect(parseUrl(`http://h/p?${query}#f`).target).toBe(`/p?${query}`);
      expect(followLocation(from, `e?${query}`).target).toBe(`/b/e?${query}`);
    }),
  );
});

test('a request target is always printable ASCII', () => {
  check(
    fc.property(anyText, anyBytes, fc.constantFrom('/a', '/a?'), (text, bytes, start) => {
      expect(parseUrl(`http://h${start}${text}`).target).toMatch(/^\/[!-~]*$/);
      expect(followLocation(from, start + bytes.toString('latin1')).target).toMatch(/^\/[!-~]*$/);
    }),
  );
});

test('a user and password are decoded', () => {
  check(
    fc.property(anyText, anyText, (user, password) => {
      const { url } = parseUrl(`http://u${encodeURIComponent(user)}:${encodeURIComponent(password)}@h/`);
      expect(credentialsOf(url)).toEqual({ user: `u${user}`, password });
    }),
  );
});

test('a masked URL keeps its place and loses its secrets, even a password that is not escaped', () => {
  const secret = (marks: string) => textOf(`S${marks}`, 0).map((text) => `S${text}`);
  const start = fc.constantFrom('https://', 'socks5://', '//', '');
  check(
    fc.property(start, fc.oneof(secret('1@:%'), secret('1:/#')), secret('=?/:'), (scheme, password, value) => {
      const masked = maskUrl(`${scheme}ann:${password}@h:80/p?a=${value}&SS==&SS#${value}`);
      expect(masked).toBe(`${scheme}h:80/p?a=***&***&***`);
    }),
  );
});

test.each([
  ['https://h/@scope/pkg@1.tgz', 'https://h/@scope/pkg@1.tgz'],
  ['https://h:8443/a@b?mail=a@b', 'https://h:8443/a@b?mail=***'],
  ['https://[::1]:1/a:b@c', 'https://[::1]:1/a:b@c'],
  ['https://token@h/a', 'https://h/a'],
  ['https://ann:a/b@h/c?mail=a@SECRET', 'https://***'],
  ['https://ann:a@h/c?mail=a@SECRET', 'https://h/c?mail=***'],
  ['https://ann:a@h/@scope/c', 'https://h/@scope/c'],
  ['https://h/a\x1b[2J', 'https://h/a\ufffd[2J'],
])('%j is masked as %s', (url, masked) => {
  expect(maskUrl(url)).toBe(masked);
});
