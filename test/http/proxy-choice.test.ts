import fc from 'fast-check';
import { expect, test } from 'vitest';
import { chooseProxy } from '../../src/net/proxy-choice.js';
import { anyText, check, textOf } from './seeded.js';

const isExempt = (host: string, no_proxy: string) =>
  !chooseProxy({ scheme: 'http', host, port: 80 }, undefined, { http_proxy: 'proxy.test:3128', no_proxy });

test('a name covers itself and its subdomains, by whole labels', () => {
  const labels = fc.array(textOf('ab', 1, 2), { minLength: 1, maxLength: 3 });
  check(
    fc.property(
      labels,
      labels,
      fc.constantFrom('', '.', '*.'),
      fc.constantFrom(',', ' , ', ' '),
      (host, name, prefix, gap) => {
        const list = ['other.test', prefix + name.join('.').toUpperCase(), ''].join(gap);
        expect(isExempt(host.join('.'), list)).toBe(host.slice(-name.length).join() === name.join());
      },
    ),
    1000,
  );
});

test('a network covers the addresses that share its first bits', () => {
  const dotted = (address: number) => [24, 16, 8, 0].map((shift) => (address >>> shift) & 255).join('.');
  check(
    fc.property(fc.nat(2 ** 32 - 1), fc.nat(31), fc.nat(32), (network, flipped, bits) => {
      expect(isExempt(dotted(network ^ (1 << flipped)), `${dotted(network)}/${bits}`)).toBe(31 - flipped >= bits);
    }),
  );
});

test.each([
  ['a.test', '*', true],
  ['a.test', 'a.test:80', true],
  ['a.test', 'a.test:81', false],
  ['::1', '[::1]:80', true],
  ['::1', '0:0::1', true],
  ['fd00::5', 'fd00::/8', true],
  ['10.0.0.1', '0.1', false],
  ['10.0.0.1', '10.0.0.0/33', false],
])('%s is exempted by %s: %s', (host, list, expected) => {
  expect(isExempt(host, list)).toBe(expected);
});

test('an entry that makes no sense does not spoil the others', () => {
  const list = fc.oneof(anyText, textOf('[]:/.1f,%'));
  check(
    fc.property(fc.constantFrom('a.test', '::1', '10.0.0.1'), list, (host, text) => isExempt(host, `${text},${host}`)),
  );
});

test('the option goes before the scheme, that before all_proxy, and lower case before upper', () => {
  const environment = { https_proxy: 'b', HTTPS_PROXY: 'no', ALL_PROXY: 'socks5://c' };
  const choose = (scheme: string, given?: string) =>
    chooseProxy({ scheme, host: 'x', port: 1 }, given, environment)?.href;
  expect([choose('https', 'a'), choose('https'), choose('http')]).toEqual(['http://a/', 'http://b/', 'socks5://c']);
});
