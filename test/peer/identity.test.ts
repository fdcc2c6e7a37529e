import { createHash, X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import * as v from 'valibot';
import { describe, expect, it } from 'vitest';
import { formatAddress, parseAddress } from '../../src/peer/identity/address.js';
import { loadIdentity } from '../../src/peer/identity/identity.js';
import { FriendBook } from '../../src/peer/index.js';
import { readJsonLines } from '../../src/peer/wire/lines.js';
import { decodePath, encodePath, fromNative, toNative } from '../../src/common/paths.js';
import { tempDir } from '../support/files.js';

const FIXTURE = path.join(import.meta.dirname, '../fixtures/peer-home-1');
const [A, B] = ['a'.repeat(64), 'b'.repeat(64)];

function copyOfFixture(edit = (text: string) => text) {
  const home = tempDir();
  for (const name of fs.readdirSync(FIXTURE)) {
    fs.writeFileSync(path.join(home, name), edit(fs.readFileSync(path.join(FIXTURE, name), 'utf8')), { mode: 0o600 });
  }
  return home;
}

describe('an identity', () => {
  it('is made once however many ask at once, for its owner alone, and its id is the fingerprint', async () => {
    const home = path.join(tempDir(), 'new/home');
    const all = await Promise.all([1, 2, 3, 4].map(() => loadIdentity(home)));
    const key = new X509Certificate(all[0].cert).publicKey.export({ type: 'spki', format: 'der' });
    expect(new Set(all.map(({ id }) => id))).toEqual(new Set([createHash('sha256').update(key).digest('hex')]));
    expect(fs.readdirSync(home)).toEqual(['identity.pem']);
    expect([home, path.join(home, 'identity.pem')].map((file) => fs.statSync(file).mode & 0o777)).toEqual([
      0o700, 0o600,
    ]);
  });

  it('is refused, and never replaced, when it is damaged or others can read it', async () => {
    const home = copyOfFixture((text) => text.slice(0, 100));
    await expect(loadIdentity(home)).rejects.toThrow(/identity.pem is damaged/);
    fs.chmodSync(path.join(home, 'identity.pem'), 0o644);
    await expect(loadIdentity(home)).rejects.toThrow(/chmod 600/);
    expect(fs.statSync(path.join(home, 'identity.pem')).size).toBe(100);
  });
});

describe('a home', () => {
  it('of format 1 opens', async () => {
    const home = copyOfFixture();
    expect((await loadIdentity(home)).id).toBe('b9f7336acb9c226f8b6592570212041c9f19fb31050e10b7714bfb8b33baf601');
    expect(await new FriendBook(home).list()).toEqual([
      { name: 'alice', id: A, address: '192.0.2.1:7447' },
      { name: 'bob', id: B },
    ]);
  });

  it('of a newer format is refused', async () => {
    const home = copyOfFixture((text) => text.replace(/(format"?:?) 1/, '$1 2'));
    await expect(loadIdentity(home)).rejects.toThrow(/has format 2.*Upgrade/);
    await expect(new FriendBook(home).add({ name: 'carol', id: 'c'.repeat(64) })).rejects.toThrow(
      /has format 2.*Upgrade/,
    );
  });
});

describe('the friend book', () => {
  it('changes an address, and never an id behind a name', async () => {
    const book = new FriendBook(tempDir());
    await book.add({ name: 'Łucja', id: ` ${A.toUpperCase()}\n`, address: 'host' });
    await book.add({ name: 'Łucja', id: A });
    expect(await book.find({ name: 'łucja' })).toEqual({ name: 'Łucja', id: A, address: 'host:7447' });
    await book.add({ name: 'Łucja', id: A, address: '[::1]:9' });
    expect((await book.find({ id: A }))?.address).toBe('[::1]:9');
    await expect(book.add({ name: 'ŁUCJA', id: B })).rejects.toThrow(/with another id/);
    await expect(book.add({ name: 'other', id: A })).rejects.toThrow(/has this id already/);
    await expect(book.add({ name: 'a/b', id: B })).rejects.toThrow(/cannot be a friend's name/);
    await expect(book.add({ name: 'b', id: 'abc' })).rejects.toThrow(/not a node's id/);
    await book.remove('łucja');
    await expect(book.remove('łucja')).rejects.toMatchObject({ code: 'NOT_FOUND' });
  });

  it('loses none of many additions at once', async () => {
    const home = tempDir();
    await Promise.all(
      Array.from({ length: 16 }, (_, n) => new FriendBook(home).add({ name: `f${n}`, id: n.toString(16).repeat(64) })),
    );
    expect(await new FriendBook(home).list()).toHaveLength(16);
  });

  it('reads a file that an editor saved as UTF-16, and keeps a damaged one', async () => {
    const home = copyOfFixture();
    const file = path.join(home, 'friends.json');
    fs.writeFileSync(file, `\ufeff${fs.readFileSync(file, 'utf8')}`, 'utf16le');
    expect(await new FriendBook(home).list()).toHaveLength(2);
    fs.writeFileSync(file, '{"format": 1,');
    await expect(new FriendBook(home).add({ name: 'a', id: A })).rejects.toThrow(/friends.json is damaged/);
    expect(fs.readFileSync(file, 'utf8')).toBe('{"format": 1,');
  });
});

describe('parsers', () => {
  it('read addresses', () => {
    const read = (text: string, use?: 'listen') => formatAddress(parseAddress(text, use));
    expect(['h:1', 'h', '::1', '[::1]', '[fe80::1%eth0]:2'].map((text) => read(text))).toEqual([
      'h:1',
      'h:7447',
      '[::1]:7447',
      '[::1]:7447',
      '[fe80::1%eth0]:2',
    ]);
    expect(['0', ':5', 'h:0'].map((text) => read(text, 'listen'))).toEqual([':0', ':5', 'h:0']);
    for (const text of ['', ':5', 'h:0', 'h:65536', 'h:x', 'http://h', '[h]:1', 'a b'])
      expect(() => read(text), text).toThrow(/not an address/);
  });

  it('carry any bytes of a name through a string and a URL', () => {
    const name = fc
      .oneof(fc.uint8Array(), fc.string({ unit: 'binary' }), fc.constantFrom('%41', '💀'))
      .map((part) => Buffer.from(part));
    fc.assert(
      fc.property(name, name, (one, other) => {
        const bytes = Buffer.concat([one, Buffer.from('/'), other]);
        const text = fromNative(bytes);
        expect(text).toBe(`${fromNative(one)}/${fromNative(other)}`);
        expect(Buffer.from(toNative(text))).toEqual(bytes);
        expect(encodePath(text)).toMatch(/^[\w./~%-]*$/);
        expect(decodePath(encodePath(text))).toBe(text);
      }),
      { seed: 1, numRuns: 1000 },
    );
  });

  it('read JSON Lines at every split', async () => {
    const values = [{ a: 'żó\nłć' }, { a: '👩' }];
    const bytes = Buffer.from(`${values.map((value) => JSON.stringify(value)).join('\n\n')}\n{"unfinished`);
    for (let at = 0; at <= bytes.length; at++) {
      const found = [];
      for await (const line of readJsonLines([bytes.subarray(0, at), bytes.subarray(at)] as never, v.unknown(), 'peer'))
        found.push(line);
      expect(found).toEqual(values);
    }
  });
});
