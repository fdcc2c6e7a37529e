import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { ChecksumFile } from '../../src/lists/checksum-file.js';
import { sha256, tempDir } from '../support/files.js';

const ONE = 'a1'.repeat(32);
const TWO = 'b2'.repeat(32);
const MD5 = 'c3'.repeat(16);

async function read(content: string | Buffer, name = 'SUMS') {
  const file = path.join(tempDir(), name);
  fs.writeFileSync(file, content);
  const warnings: string[] = [];
  return { sums: await ChecksumFile.read(file, { onWarning: (text) => warnings.push(text) }), warnings };
}

describe('checksum files', () => {
  it.each([
    `${ONE}  é (1).bin\n`,
    `${ONE} *./é (1).bin`,
    `\ufeff# sums\r\n\r\n ${ONE.toUpperCase()}\te\u0301 (1).bin \r\n`,
    `SHA256 (é (1).bin) = ${ONE}\n`,
    `SHA2-256(é (1).bin)= ${ONE}\n`,
    `${ONE}  data\\é (1).bin\n`,
    `MD5 (é (1).bin) = ${MD5}\nSHA256 (é (1).bin) = ${ONE}\nBLAKE2b (é (1).bin) = ${ONE}${TWO}\n`,
    `-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n${ONE}  é (1).bin\n-----BEGIN PGP SIGNATURE-----\nabc\n`,
    Buffer.from(`\ufeff${ONE}  é (1).bin\r\n`, 'utf16le'),
    Buffer.from(`${ONE}  é (1).bin\r\n`, 'latin1'),
  ])('reads %j', async (content) => {
    expect((await read(content)).sums.find(['é (1).bin'])).toBe(`sha256=${ONE}`);
  });

  it('reads md5sum, escaped names, and a digest that stands alone', async () => {
    expect((await read(`\\${MD5}  a\\nb\n`)).sums.find(['a\nb'])).toBe(`md5=${MD5}`);
    expect((await read(`${ONE}\n`, 'big.iso.sha256')).sums.find(['big.iso'])).toBe(`sha256=${ONE}`);
  });

  it('tells files of one name apart by their folders, and never guesses', async () => {
    const { sums } = await read(`${ONE}  v1/a\n${TWO}  v2/a\n`);
    expect(sums.find(['pub/v2/a', 'v2/a', 'a'])).toBe(`sha256=${TWO}`);
    expect(() => sums.find(['v3/a', 'a'])).toThrow('several folders');
    expect(sums.find(['b'])).toBeUndefined();
  });

  it('fails only the files whose entries are cut short or contradict each other', async () => {
    const { sums, warnings } = await read(
      `${ONE.slice(3)}  a\n${ONE}  b\n${TWO}  b\nnoise\n${ONE}  b\n${ONE}  c\n${ONE}  c`,
    );
    expect(() => sums.find(['a'])).toThrow('line 1');
    expect(() => sums.find(['b'])).toThrow('line 3');
    expect(sums.find(['c'])).toBe(`sha256=${ONE}`);
    expect(warnings).toEqual([expect.stringContaining('line 1'), expect.stringContaining('line 4')]);
  });

  it('refuses a file without checksums', async () => {
    await expect(read('<html>Not found</html>')).rejects.toThrow('holds no checksums');
  });

  it('keeps digests of every length apart, and the strongest of a file', async () => {
    const hexOf = (index: number, digits: number) =>
      sha256(Buffer.from(String(index)))
        .repeat(2)
        .slice(0, digits);
    const kinds = Object.entries({ md5: 32, sha1: 40, sha256: 64, sha512: 128 });
    const entries = Array.from({ length: 3000 }, (_, index) => [index, ...kinds[index % 4]] as const);
    const lines = entries.map(
      ([index, , digits]) => `${index % 700 === 1 ? `${MD5}  f${index}\n` : ''}${hexOf(index, digits)}  f${index}\n`,
    );
    const { sums } = await read(lines.join(''));
    expect(entries.map(([index]) => sums.find([`f${index}`]))).toEqual(
      entries.map(([index, name, digits]) => `${name}=${hexOf(index, digits)}`),
    );
  });

  it('finds each of many entries', async () => {
    const digests = Array.from({ length: 5000 }, (_, index) => sha256(Buffer.from(String(index))));
    const { sums } = await read(digests.map((hex, index) => `${hex}  f${index}\n`).join(''));
    expect(digests.map((_, index) => sums.find([`f${index}`]))).toEqual(digests.map((hex) => `sha256=${hex}`));
  });
});
