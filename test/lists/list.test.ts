import fs from 'node:fs';
import path from 'node:path';
import { PassThrough } from 'node:stream';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { splitRow } from '../../src/lists/list-table.js';
import { ListReader } from '../../src/lists/list-reader.js';
import { readList } from '../../src/index.js';
import { KiB, MiB, tempDir } from '../support/files.js';
import { bad, entriesOf, read } from './support.js';

const A = 'http://h.test/a.bin';
const B = 'http://h.test/b.bin';
const SHA = 'ab'.repeat(32);
const MD5 = 'cd'.repeat(16);

const JOBS = [
  { url: 'http://h.test/café 1.bin', mirrors: [B], out: 'sub/é, "x".bin', checksum: `sha256=${SHA}` },
  { url: A, dir: 'd', headers: { 'X-Key': 'v' } },
];
const FORMATS = {
  aria2: `# list\n${JOBS[0].url}\t${B}\n  out=${JOBS[0].out}\n\tchecksum=sha-256=${SHA}\n${A}\n dir=d\n header=X-Key: v\n`,
  jsonl: JOBS.map((job) => `${JSON.stringify(job)}\n`).join(''),
  csv: `url,mirror,out,sha256,dir,header\n${JOBS[0].url},${B},"sub/é, ""x"".bin",${SHA},,\n${A},,,,d,X-Key: v\n`,
  semicolons: `Report\n\n"Out" ; URL;Mirrors;Checksum;Dir;Header;\n${JOBS[0].out}; ${JOBS[0].url};${B};${SHA.toUpperCase()}\n;;;\n;${A};;;d;X-Key: v;\n`,
  tsv: `dir\turl\tFile Name\tSHA-256\tmirrors\theader\n\t${JOBS[0].url}\t${JOBS[0].out}\t${SHA}\t${B}\nd\t${A}\t\t\t\tX-Key: v\n`,
};
const SAVED_AS = {
  'UTF-8': (text: string) => Buffer.from(text),
  'a byte-order mark and CRLF': (text: string) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'CR and no last line end': (text: string) => Buffer.from(text.slice(0, -1).replaceAll('\n', '\r')),
  'blank rows and stray spaces': (text: string) => Buffer.from(text.replaceAll('\n', ' \n\n  \n ')),
  'UTF-16LE': (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16BE without a mark': (text: string) => Buffer.from(text, 'utf16le').swap16(),
  'Windows-1252': (text: string) => Buffer.from(text, 'latin1'),
  'gzipped UTF-16': (text: string) => gzipSync(Buffer.from(`\ufeff${text}`, 'utf16le')),
};

describe.each(Object.entries(FORMATS))('a list in %s', (_, text) => {
  it.each(Object.entries(SAVED_AS))('reads the same with %s, whole and byte by byte', async (_, save) => {
    const bytes = save(text);
    expect(await entriesOf(bytes)).toEqual(JOBS);
    expect(await entriesOf([...bytes].map((byte) => Buffer.of(byte)))).toEqual(JOBS);
  });
});

describe('lists', () => {
  it('gives the same entries and line numbers at every split of any input', async () => {
    const piece = fc.constantFrom(A, '\n', '\r\n', '\r', '\t', ' out=é', '"', ',', 'url,out\n', '{', '#', 'x');
    await fc.assert(
      fc.asyncProperty(fc.array(piece, { maxLength: 12 }), async (pieces) => {
        const bytes = Buffer.from(pieces.join(''));
        const whole = await read(bytes);
        for (let at = 0; at < bytes.length; at++) {
          expect(await read([bytes.subarray(0, at), bytes.subarray(at)])).toEqual(whole);
        }
      }),
      { seed: 1, numRuns: 100 },
    );
  });

  it.each([
    [`url\n${A}\n`, { url: A }],
    [`My files\n"URL"\n"${A}"\n`, { url: A }],
    [`<${A}>`, { url: A }],
    [`${A};;\n`, { url: A }],
    [`${A}  # the first`, { url: A }],
    [`${A}?ids=1,2;3&next=${B}`, { url: `${A}?ids=1,2;3&next=${B}` }],
    [`HTTP://H.TEST/A\nOUT = x`, { url: 'HTTP://H.TEST/A', out: 'x' }],
    [`${A}\n checksum=md5=${MD5}\n checksum=${SHA}`, { url: A, checksum: `sha256=${SHA}` }],
    [`${A}\n referer=${B}\n header=A: 1\n header=A: 2`, { url: A, headers: { Referer: B, A: '1, 2' } }],
    [`{"url":["${A}","${B}"],"out":null}`, { url: A, mirrors: [B] }],
    [`sep=;\n#;url\n#1;${A}\n#;url\n`, { url: A }],
    [`note,url\n"two\n\n# lines",${A}`, { url: A }],
    ['```\n' + A + '\n```', { url: A }],
  ])('understands %j', async (text, job) => {
    expect(await entriesOf(text)).toEqual([job]);
  });

  it.each([
    ['example.com/x\n out=lost', 2, 'is not a URL'],
    [`${A} ${B}`, 2, 'several URLs'],
    [`${A};${B}`, 2, 'several URLs'],
    [`${A}\tname.bin`, 2, 'URL of a mirror'],
    [`${A}\x1b[0m`, 2, 'control character'],
    [`${A}\n checksum=sha-256=abc\n out=x`, 3, '64 hexadecimal'],
    [`${A}\n checksum=adler32=0a0b0c0d`, 3, 'not a checksum'],
    [`${A}\n out=x\n out=y`, 4, 'two values'],
    [`${A}\n header=secret`, 3, 'Name: value'],
    [`{"url":`, 2, 'not valid JSON'],
    [`{"out":"x"}`, 2, 'no URL'],
    [`{"url":"${A}","out":5}`, 2, 'must be text'],
    [`{"url":"${A}","headers":{"A":"1\\r\\nB: 2"}}`, 2, 'Name: value'],
  ])('names the line and cause of %j, and goes on', async (text, line, cause) => {
    expect(await entriesOf(`${A}\n${text}\n${B}`)).toEqual([{ url: A }, bad(line, cause), { url: B }]);
  });

  it('reports bad lines before the first URL', async () => {
    expect(await entriesOf(` out=x\nhtp:/x\n${A}`)).toEqual([bad(1, 'after a URL'), bad(2, 'not a URL'), { url: A }]);
  });

  it('keeps a bad row of a table from taking others with it', async () => {
    const rows = [`${A},"open`, `${B},b`, `"${A}",a`, `${A},x,y`, ',z', `${B},"open`, `${B},c`];
    expect(await entriesOf(`url,out\n${rows.join('\n')}`)).toEqual([
      bad(2, 'quote'),
      { url: B, out: 'b' },
      { url: A, out: 'a' },
      bad(5, 'more cells'),
      bad(6, 'no URL'),
      bad(7, 'quote'),
      { url: B, out: 'c' },
    ]);
  });

  it('gets back any cells that were quoted', () => {
    const cell = fc.string({ unit: fc.constantFrom('a', '"', ',', ' ', '\n') });
    fc.assert(
      fc.property(fc.array(cell, { minLength: 1 }), (cells) => {
        expect(splitRow(cells.map((text) => `"${text.replaceAll('"', '""')}"`).join(','), ',')).toEqual(cells);
      }),
      { seed: 1 },
    );
  });

  it('warns once of each option that it lacks', async () => {
    expect(await read(`${A}\n split=4\n${B}\n split=2\n`)).toEqual({
      entries: [{ url: A }, { url: B }],
      warnings: ['L, line 2: the option "split" is not supported, and is ignored.'],
    });
  });

  it('shows no secret of a bad line', async () => {
    const entries = await entriesOf('Authorization: Bearer hush\nme:hush@h.test/x?key=hush');
    expect(entries).toEqual([bad(1, 'not a URL'), bad(2, 'not a URL')]);
    expect(entries.join()).not.toContain('hush');
  });

  it('guesses only a Western code page, says so, and takes any other by name', async () => {
    const latin1 = (text: string) => Buffer.from(text, 'latin1');
    const russian = latin1(`# \xf4\xe0\xe9\xeb\n${A}\n out=\xf4\xe0\xe9\xeb\n${B}`);
    expect(await entriesOf(russian)).toEqual([bad(3, '--encoding'), { url: B }]);
    expect(await entriesOf(russian, { encoding: 'windows-1251' })).toEqual([{ url: A, out: 'файл' }, { url: B }]);
    expect(await entriesOf(latin1(`${A}\n out=\x80`), { encoding: 'cp1252' })).toEqual([{ url: A, out: '€' }]);
    expect(await read(latin1(`${A}\n out=l\x92\xe9t\xe9 gr\xf6\xdfer`))).toEqual({
      entries: [{ url: A, out: 'l’été größer' }],
      warnings: [bad(2, 'Windows-1252')],
    });
  });

  it.each([
    ['[\n{"url":"x"}]', 'JSON array'],
    ['url,url\n', 'two "url" columns'],
    ['PK\x03\x04', 'spreadsheet'],
    [Buffer.alloc(100), 'not text'],
    ['\x7fELF\x02\0\0\0\n', 'not text'],
    [Buffer.from('\x89PNG\r\n\x1a\n\xfe\0\xe9\n\x81\n', 'latin1'), 'not text'],
    [gzipSync(`${A}\n`.repeat(9)).subarray(0, -12), 'incomplete gzip'],
  ])('refuses %j as a whole', async (input, cause) => {
    await expect(read(input)).rejects.toMatchObject({ code: 'INVALID_INPUT', message: expect.stringContaining(cause) });
  });

  it('refuses a long line before its end has come, and goes on after it', async () => {
    const pipe = new PassThrough();
    const list = readList(pipe, { name: 'L' });
    pipe.write(`http://h.test/${'x'.repeat(64 * KiB)}`);
    expect((await list.next()).value).toMatchObject({ line: 1, error: { code: 'LIMIT_EXCEEDED' } });
    pipe.end(`${'x'.repeat(MiB)}\n${A}\n`);
    expect((await list.next()).value).toEqual({ url: A, line: 2 });
  });

  it('gives up on a line without an end', async () => {
    await expect(read(Array(300).fill(Buffer.alloc(MiB, 'x')))).rejects.toThrow('line 1 has no end');
  });

  it('lets a URL go when its pipe falls silent', async () => {
    const pipe = new PassThrough();
    const list = readList(pipe);
    pipe.write(`${A}\n`);
    expect((await list.next()).value).toEqual({ url: A, line: 1 });
    await list.return();
    expect(pipe.destroyed).toBe(true);
  });

  it('estimates the length of a file from its start', async () => {
    const file = path.join(tempDir(), 'list');
    fs.writeFileSync(file, `${A}\n`.repeat(100_000));
    const list = new ListReader(file);
    for await (const _ of list) break;
    expect(list.estimatedLength! / 100_000).toBeCloseTo(1, 2);
  });
});
