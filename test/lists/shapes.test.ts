import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import type { ListOptions } from '../../src/index.js';
import { bad, byteByByte, entriesOf, read } from './support.js';

const A = 'https://h.test/a.bin';
const B = 'https://h.test/b.bin';
const [M1, M2] = ['ab'.repeat(16), 'cd'.repeat(16)];
const BOTH = [{ url: A }, { url: B }];
const NAMED = [
  { url: A, out: 'one 1.bin' },
  { url: B, out: 'sub/two' },
];
const SUMMED = [
  { url: A, checksum: `md5=${M1}` },
  { url: B, checksum: `md5=${M2}` },
];
const base = 'https://h.test';

describe('lists as people get them', () => {
  it.each<[string, unknown[], ListOptions?]>([
    [`\ufeff [\n "${A}",\n {"url": "${B}"}\n]\n`, BOTH],
    [`["${A}"]\n["${B}",]`, BOTH],
    ['[ ]', []],
    [`[{"id":1,"link":"${A}"},{"link":"${B}","tags":["]"]}]`, BOTH],
    [`[{"url":"${B}","md5":"${M2}","raw":"${A}"}]`, [{ url: A }], { column: 'raw' }],
    [`{"imageUrl":"${A}","imageMd5":"${M1}"}\n`, SUMMED.slice(0, 1)],
    [`id,image_url,caption\n1,${A},"a, cat"\n2,${B},dog`, BOTH],
    [`Report, a, b, c\n\nlink;size\n${A};1\nlink;size\n${B};2`, BOTH],
    [`Report,,\n,Bild,Text\n0,${A},x\n1,${B},`, BOTH],
    [`Link\n${A}\n${B}`, BOTH],
    [`page,File\n${B},${A}\n${A},${B}`, BOTH, { column: 'file' }],
    [`file\na.bin\nb.bin`, BOTH, { column: 'file', base }],
    [`id,path\n1,a.bin;b.bin`, BOTH, { column: 'path', base }],
    [`run\tfastq_ftp\tfastq_md5\tsra_md5\nR1\th.test/a.bin;h.test/b.bin\t${M1};${M2}\t${M2}`, SUMMED],
    [`run\tfastq_ftp\nR0\t\nR1\th.test/a.bin`, [bad(2, 'no URL'), { url: A }]],
    [`url,md5\n${A}|${B},${M1}|${M2}`, SUMMED],
    [`url,md5\n${A} ${B},${M1}`, [bad(2, '2 addresses.*"mirror" column')]],
    ['h.test/a.bin\nh.test/b.bin', BOTH],
    ['h.test/a.bin', [{ url: 'ftp://h.test/a.bin' }], { base: 'ftp://' }],
    [`./a.bin\n${B}`, BOTH, { base }],
    ['/a.bin\n//h.test/b.bin', BOTH, { base: 'h.test/deep/' }],
    ['y=1/a#1\n out=x', [{ url: `${base}/d/y=1/a%231?sig=s`, out: 'x' }], { base: `${base}/d?sig=s` }],
    ['d/../k', [{ url: 's3://bucket/p/d/../k' }], { base: 's3://bucket/p' }],
    ['data/a.bin', [bad(1, '--base')]],
    [`${A}\tone 1.bin\n${B}\tsub/two`, NAMED],
    [`${A}  one 1.bin\n${B} sub/two # last`, NAMED],
    [`${A},"one 1.bin"\n${B},sub/two`, NAMED],
    [`one 1.bin\t${A}\nsub/two\t${B}`, NAMED],
    [`one 1.bin ${A}\n${B}`, [NAMED[0], { url: B }]],
    [`${base}/w_1,h_1/a.jpg`, [{ url: `${base}/w_1,h_1/a.jpg` }]],
    [`${A}\t${M1}`, [bad(1, 'add a header')]],
    [
      `[\n5,\n{"a":"${A}","b":"${B}"},\n{url:1},\n"${A}"]`,
      [bad(2, 'must be'), bad(3, '--column'), bad(4, 'JSON'), BOTH[0]],
    ],
  ])('reads %j, whole and byte by byte', async (text, entries, options) => {
    expect(await entriesOf(text, options)).toEqual(entries);
    expect(await entriesOf(byteByByte(text), options)).toEqual(entries);
  });

  it.each<[string, string, ListOptions?]>([
    [`page,file\n${A},${B}\n`, '"page" and "file". Choose one with --column'],
    [`page,file\n${A},${B}\n`, 'no header has the column "nope"', { column: 'nope' }],
    [`${A}\n`, 'no header has the column "nope"', { column: 'nope' }],
    ['\n<!DOCTYPE html>\n<a href="x">', 'web page.*-r URL'],
    ['<!-- hi -->\n<html><body>', 'web page'],
    ['<?xml version="1.0"?><rss/>', '<rss>, not a metalink'],
    [`["${A}", "${B}`, 'not closed'],
    [`["${A}"] x`, 'text follows'],
    ['a', 'base "/data" is not a URL', { base: '/data' }],
  ])('refuses %j once, with the remedy', async (text, message, options) => {
    await expect(read(text, options)).rejects.toThrow(new RegExp(message));
  });

  it.each([
    [`${A} x.bin\n${B} y.bin`, 'write %20'],
    [`${base}/my file.bin\n${base}/my other.bin`, 'put a TAB'],
    ['h.test/a\nh.test/b', 'read as https'],
  ])('says once how it took %j', async (text, remedy) => {
    expect((await read(text)).warnings).toEqual([bad(1, remedy)]);
  });

  it('gets every job of any JSON array, wherever it is split', async () => {
    const out = fc.string({ unit: fc.constantFrom(...'"\\[]{},é語'.split('')), minLength: 1 });
    const job = fc.record({ url: fc.constantFrom(A, B), out });
    await fc.assert(
      fc.asyncProperty(fc.array(job), fc.nat(2), fc.nat(), async (jobs, indent, cut) => {
        const bytes = Buffer.from(JSON.stringify(jobs, null, indent));
        const at = cut % bytes.length;
        expect(await entriesOf([bytes.subarray(0, at), bytes.subarray(at)])).toEqual(jobs);
      }),
      { seed: 1 },
    );
  });
});
