import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Placer } from '../../src/batch/naming/placer.js';
import { readJob, writeJob } from '../../src/fleet/job-format.js';
import { Engine, readList } from '../../src/index.js';
import type { DownloadJob, ListEntry } from '../../src/lists/job.js';
import { runCli } from '../support/cli.js';
import { expectFile, filesIn, KiB, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { bad, entriesOf, read } from './support.js';

interface Described {
  name: string;
  body: Buffer;
  /** The best first. */
  urls: string[];
  pieceLength: number;
  hasHash?: boolean;
}

const escaped = (text: string) => text.replace(/[&<>"]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const digestsOf = ({ body, pieceLength }: Described) =>
  Array.from({ length: Math.ceil(body.length / pieceLength) }, (_, index) =>
    createHash('sha1')
      .update(body.subarray(index * pieceLength, (index + 1) * pieceLength))
      .digest('hex'),
  );

function fileXml(version: number, file: Described) {
  const { name, body, urls, pieceLength, hasHash = true } = file;
  const hashes = digestsOf(file).map((hex, index) => `<hash${version === 3 ? ` piece="${index}"` : ''}>${hex}</hash>`);
  const md5 = createHash('md5').update(body).digest('hex');
  const whole = `<hash type="md5">${md5}</hash><hash type="sha${version === 3 ? '' : '-'}256">${sha256(body)}</hash>`;
  const sums = `${hasHash ? whole : ''}<pieces type="sha-1" length="${pieceLength}">${hashes.join('\n')}</pieces>`;
  const rank = (index: number) => (version === 3 ? `preference="${100 - index}"` : `priority="${index + 1}"`);
  const links = urls.map((url, index) => `<url ${rank(index)}>\n ${escaped(url)} </url>`).reverse();
  const inner =
    version === 3
      ? `<verification>${sums}</verification><resources>${links.join('')}</resources>`
      : sums + links.join('');
  return `<file name="${escaped(name)}"><size>${body.length}</size><publisher><url>http://no.test/</url></publisher>${inner}</file>`;
}

const v4 = (inner: string) =>
  `<?xml version="1.0"?>\n<metalink xmlns="urn:ietf:params:xml:ns:metalink">${inner}</metalink>`;
const v3 = (inner: string) =>
  `<metalink version="3.0" xmlns="http://www.metalinker.org/"><files>${inner}</files></metalink>`;
const metalink = (version: number, files: Described[]) =>
  (version === 3 ? v3 : v4)(files.map((file) => fileXml(version, file)).join('\n'));

const URL_A = '<url>http://a.test/f</url>';

describe('reading a Metalink', () => {
  const files = fc.array(
    fc.record({
      name: fc.string({ unit: fc.constantFrom(...'a0&<>"\'é語'.split('')), minLength: 1 }),
      body: fc.integer({ min: 1, max: 300 }).map((size) => randomBytes(size)),
      urls: fc.uniqueArray(
        fc.nat(99).map((host) => `http://m${host}.test/f?a=1&b=2`),
        { minLength: 2 },
      ),
      pieceLength: fc.integer({ min: 30, max: 400 }),
    }),
    { minLength: 1, maxLength: 4 },
  );
  const documents = fc.tuple(fc.constantFrom(3, 4), files, fc.nat());

  it('gives names, mirrors by priority, the strongest hash and the pieces, wherever it is split', async () => {
    await fc.assert(
      fc.asyncProperty(documents, async ([version, described, cut]) => {
        const bytes = Buffer.from(metalink(version, described));
        const at = cut % bytes.length;
        expect(await entriesOf([bytes.subarray(0, at), bytes.subarray(at)])).toEqual(
          described.map((file) => ({
            url: file.urls[0],
            mirrors: file.urls.slice(1),
            out: file.name,
            exactSize: file.body.length,
            checksum: `sha256=${sha256(file.body)}`,
            pieces: { algorithm: 'sha1', length: file.pieceLength, digests: digestsOf(file) },
          })),
        );
      }),
      { seed: 1, numRuns: 60 },
    );
  });

  it('refuses a document that is cut short anywhere', async () => {
    await fc.assert(
      fc.asyncProperty(documents, async ([version, described, cut]) => {
        const text = metalink(version, described);
        await expect(read(text.slice(0, 12 + (cut % (text.length - 12))))).rejects.toThrow('damaged or incomplete');
      }),
      { seed: 1, numRuns: 60 },
    );
  });

  it.each([
    [`<file>${URL_A}</file>`, 'no name'],
    ...['../x', '/x', 'a/../../x', 'C:\\x'].map((name) => [`<file name="${name}">${URL_A}</file>`, 'leads out']),
    ['<file name="x"><url>s3://b/k</url><url>peer://p/k</url><metaurl>http://a.test/t</metaurl></file>', 'no HTTP'],
    ['<file name="x"><o:url xmlns:o="urn:other">http://a.test/f</o:url></file>', 'no HTTP'],
    [`<file name="x"><size>abc</size>${URL_A}</file>`, 'size'],
    [`<file name="x"><hash type="md5">12</hash>${URL_A}</file>`, '32 hexadecimal'],
    [`<file name="x"><size>9</size><pieces type="md5" length="4"/>${URL_A}</file>`, 'each of 3 pieces'],
  ])('fails %s alone', async (file, cause) => {
    const entries = await entriesOf(v4(`${file}<file name="ok">${URL_A}</file>`));
    expect(entries).toEqual([bad(2, cause), { url: 'http://a.test/f', out: 'ok' }]);
  });

  it('passes over torrents, tries a URL without a rank last, and keeps the best 16', async () => {
    const ranked = Array.from({ length: 15 }, (_, index) => `<url preference="5">http://m.test/${index}</url>`);
    const urls = `${URL_A}<url>http://b.test/f</url><url type="bittorrent" preference="100">http://a.test/t</url>${ranked.join('')}`;
    expect(await entriesOf(v3(`<file name="x"><resources>${urls}</resources></file>`))).toMatchObject([
      { url: 'http://m.test/0', mirrors: { length: 15, 14: 'http://a.test/f' } },
    ]);
  });

  it('follows the declared encoding, and reads UTF-16', async () => {
    const text = v4(`<file name="é">${URL_A}</file>`);
    const latin1 = Buffer.from(text.replace('?>', ' encoding="ISO-8859-1"?>'), 'latin1');
    for (const bytes of [latin1, Buffer.from(`\ufeff${text}`, 'utf16le')]) {
      expect(await entriesOf(bytes)).toMatchObject([{ out: 'é' }]);
    }
    await expect(read(Buffer.from(text, 'latin1'))).rejects.toThrow('--encoding');
  });

  it.each([
    ['<!DOCTYPE m [<!ENTITY e "x">]><metalink>&e;</metalink>', 'undefined entity'],
    [v4('<a>'.repeat(40)), 'deep'],
  ])('refuses %s', (text, cause) => expect(read(text)).rejects.toThrow(cause));
});

describe('get -i METALINK', () => {
  const BODY = randomBytes(6 * MiB + 5);
  const spoiled = (body: Buffer, ...offsets: number[]) => {
    const copy = Buffer.from(body);
    for (const offset of offsets) copy[offset]! ^= 1;
    return copy;
  };
  const mirrorOf = (body: Buffer) => startOrigin(({ send }) => send(body));
  const get = async (file: Partial<Described>, version = 4) => {
    const cwd = tempDir();
    const described = { name: 'sub/f.bin', body: BODY, urls: [], pieceLength: 300 * KiB, ...file };
    fs.writeFileSync(path.join(cwd, 'm'), metalink(version, [described]));
    const run = await runCli(['-i', 'm', '-d', 'out'], { cwd });
    return { ...run, cwd, file: path.join(cwd, 'out/sub/f.bin') };
  };

  it.each([3, 4])('fetches only a bad piece again, from another mirror (version %i)', async (version) => {
    const [wrong, right] = [await mirrorOf(spoiled(BODY, 100_000)), await mirrorOf(BODY)];
    const run = await get({ urls: [wrong.url, right.url] }, version);
    expect(run).toMatchObject({ code: 0, stderr: expect.stringContaining('Fetching 1 damaged block') });
    expectFile(run.file, BODY);
  });

  it.each([
    ['small', 500 * KiB, (body: Buffer) => mirrorOf(spoiled(body, 9))],
    ['damaged where it is sampled', BODY.length, (body: Buffer) => mirrorOf(spoiled(body, 9))],
    [
      'damaged, and so slow that the right one is set aside for differing',
      BODY.length,
      (body: Buffer) => startOrigin(({ send }) => send(spoiled(body, 9), { bytesPerSecond: 8 * MiB })),
    ],
    ['cut at the end of a piece', BODY.length, (body: Buffer) => mirrorOf(body.subarray(0, 3000 * KiB))],
    [
      'without ranges',
      BODY.length,
      (body: Buffer) => startOrigin(({ send }) => send(spoiled(body, 9), { range: false })),
    ],
  ])('verifies by pieces alone a first copy that is %s', async (_, size, wrongMirror) => {
    const body = BODY.subarray(0, size);
    const run = await get({ body, hasHash: false, urls: [(await wrongMirror(body)).url, (await mirrorOf(body)).url] });
    expect(run).toMatchObject({ code: 0, stderr: expect.stringContaining('Verified 1 by sha1-pieces') });
    expectFile(run.file, body);
  });

  it.each([
    ['far apart', BODY.length, 2 * MiB, 5 * MiB],
    ['within one MiB', BODY.length, 100 * KiB, 400 * KiB],
    ['where mirrors are sampled', BODY.length, 9, BODY.length - 9],
    ['in a small file', 500 * KiB, 9, 400 * KiB],
  ])('joins two mirrors that are each bad in another piece, %s', async (_, size, one, other) => {
    const body = BODY.subarray(0, size);
    // Each mirror is quick at its bad piece, so both of those are likely to arrive.
    const mirrorBadAt = (at: number) =>
      startOrigin(({ send, offset }) =>
        send(spoiled(body, at), { bytesPerSecond: Math.abs(offset - at) < 2 * MiB ? 40 * MiB : 8 * MiB }),
      );
    const run = await get({ body, urls: [(await mirrorBadAt(one)).url, (await mirrorBadAt(other)).url] });
    expect(run.code, run.stderr).toBe(0);
    expectFile(run.file, body);
  });

  it('goes on without a mirror that is down when its turn at a bad piece comes', async () => {
    let count = 0;
    const flaky = await startOrigin(({ send }) => send(++count === 1 ? spoiled(BODY, 9) : BODY));
    const shut = await startOrigin(({ refuse, send, asked }) =>
      asked![1] - asked![0] < 20 * KiB ? send(BODY) : refuse(404),
    );
    expectFile((await get({ urls: [flaky.url, shut.url] })).file, BODY);
  });

  it('fails, and names no file, when the only source is damaged', async () => {
    const run = await get({ urls: [(await mirrorOf(spoiled(BODY, 3 * MiB))).url] });
    expect(run.code).toBe(5);
    expect(fs.existsSync(run.file)).toBe(false);
  });

  it('chooses files by --include and --exclude, and totals their sizes in a dry run', async () => {
    const files = ['a.iso', 'old/b.iso', 'c.txt'].map((name) => ({
      name,
      body: BODY,
      urls: [`http://127.0.0.1:1/${name}`],
      pieceLength: MiB,
    }));
    const args = ['-i', '-', '--dry-run', '--include', '*.iso', '--exclude', 'old/'];
    const { stdout, stderr } = await runCli(args, { cwd: tempDir(), input: metalink(4, files) });
    expect(stdout + stderr).toMatch(/^fetch +a.iso\nDry run: would fetch 1 file \(6.0 MiB\)/);
  });

  it('is filtered in the library too, which says that a plain URL is not', async () => {
    const xml = v4(`<file name="a.iso">${URL_A}</file><file name="b.txt">${URL_A}</file><file name="c.txt"/>`);
    const jobs: (string | ListEntry)[] = ['http://a.test/d.txt'];
    for await (const entry of readList(Readable.from([xml]))) jobs.push(entry);
    const [paths, warnings]: string[][] = [[], []];
    const options = {
      dir: tempDir(),
      dryRun: true,
      include: ['*.iso'],
      onWarning: (text: string) => warnings!.push(text),
    };
    for await (const outcome of new Engine().downloadAll(jobs, options))
      paths!.push(outcome.status === 'completed' ? path.basename(outcome.path) : outcome.status);
    expect([paths!.sort(), warnings]).toEqual([['a.iso', 'd.txt'], [expect.stringContaining('not filtered')]]);
  });

  it('is shown by ls -i', async () => {
    const input = v4(`<file name="a"><size>7</size>${URL_A}</file><file name="b">${URL_A}</file><file name="c"/>`);
    expect(await runCli(['ls', '-i', '-', '--exclude', 'b'], { cwd: tempDir(), input })).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^-\?{9} +7 +- +a\n$/),
      stderr: expect.stringContaining('"c" has no HTTP or FTP URL'),
    });
  });

  it('keeps the size and all pieces in a list of failures, and in a queue job', async () => {
    const { url } = await startOrigin(({ refuse }) => refuse(404));
    const input = metalink(4, [{ name: 'f', body: BODY, urls: [url], pieceLength: KiB, hasHash: false }]);
    const cwd = tempDir();
    await runCli(['-i', '-', '--failures', 'failed'], { cwd, input });
    const [job] = (await entriesOf(input)) as [DownloadJob];
    expect(await entriesOf(fs.readFileSync(`${cwd}/failed`))).toEqual([job]);
    const stored = JSON.parse(JSON.stringify(writeJob(new Placer({}).place(job)!, () => {})));
    expect(readJob(stored)).toMatchObject({ version: 2, pieces: job.pieces, exactSize: BODY.length });
    expect(() => readJob({ ...stored, pieces: { ...job.pieces, length: 0 } })).toThrow('pieces.length');
  });

  it.each(['exact-size=3 MB', 'piece-hashes=md5 4', 'piece-hashes=md5 4 ab', `piece-hashes=md5 0 ${'a'.repeat(32)}`])(
    'refuses the option %s',
    async (option) => expect(await entriesOf(`http://a.test/f\n ${option}`)).toEqual([bad(2, '')]),
  );

  it.each([500, BODY.length])('passes over a source that lacks the size of %i, with no hash to tell', async (size) => {
    const body = BODY.subarray(0, size);
    const [short, right] = [await mirrorOf(body.subarray(1)), await mirrorOf(body)];
    const cwd = tempDir();
    const from = (...urls: string[]) => {
      const links = urls.map((url) => `<url>${url}</url>`).join('');
      return runCli(['-i', '-'], { cwd, input: v4(`<file name="f"><size>${size}</size>${links}</file>`) });
    };
    expect(await from(short.url)).toMatchObject({ code: 5, stderr: expect.stringContaining(`the list says ${size}`) });
    expect((await from(short.url, right.url)).code).toBe(0);
    expectFile(path.join(cwd, 'f'), body);
  });

  it('warns once of --insecure', async () => {
    const { url } = await mirrorOf(Buffer.from(v4('')));
    expect((await runCli(['-i', url, '--insecure'], { cwd: tempDir() })).stderr.match(/--insecure/g)).toHaveLength(1);
  });

  it('takes the Metalink from a URL, passes a dead mirror, and skips the file next time', async () => {
    const [missing, right] = [await startOrigin(({ refuse }) => refuse(404)), await mirrorOf(BODY)];
    const text = metalink(4, [{ name: 'f', body: BODY, urls: [missing.url, right.url], pieceLength: MiB }]);
    const { url } = await mirrorOf(Buffer.from(text));
    const cwd = tempDir();
    expect((await runCli(['-i', url], { cwd })).code).toBe(0);
    expectFile(path.join(cwd, 'f'), BODY);
    const { requests } = right.stats;
    expect((await runCli(['-i', url], { cwd })).stderr).toContain('1 already here');
    expect([right.stats.requests, filesIn(cwd)]).toEqual([requests, ['f']]);
  });
});

describe('a Metalink', () => {
  const body = randomBytes(6 * MiB);
  async function get(xml: string, ...flags: string[]) {
    const cwd = tempDir();
    return { ...(await runCli(['get', '-i', '-', ...flags], { cwd, input: xml })), files: filesIn(cwd) };
  }

  it.each([v3(''), v4('<!-- no such release -->')])('without files is refused', async (xml) => {
    expect(await get(xml)).toMatchObject({ code: 2, stderr: expect.stringContaining('without files') });
  });

  it('is checked by SHA-384, and says so if a filter leaves nothing of it', async () => {
    const { url } = await startOrigin(({ send }) => send(body));
    const of = (bytes: Buffer) =>
      v4(
        `<file name="f"><hash type="sha-384">${createHash('sha384').update(bytes).digest('hex')}</hash><url>${url}</url></file>`,
      );
    expect(await get(of(body))).toMatchObject({ code: 0, files: ['f'] });
    expect(await get(of(body.subarray(1)))).toMatchObject({ code: 5, files: [] });
    expect((await get(of(body), '--include', '*.iso')).stderr).toContain("Nothing matches --include '*.iso'");
  });

  it('turns to a mirror that stands by when the only one at work fails', async () => {
    const dying = await startOrigin(({ send, refuse, stats }) =>
      stats.requests > 1 ? refuse(404) : send(body, { cutAt: 3 * MiB }),
    );
    const { url } = await startOrigin(({ send }) => send(body));
    const xml = v3(
      `<file name="f"><resources maxconnections="1"><url>${dying.url}</url><url>${url}</url></resources></file>`,
    );
    expect(await get(xml)).toMatchObject({ code: 0, files: ['f'] });
  });

  it.each([
    ['maxconnections="1"', '', [1, 0]],
    ['maxconnections="2"', '', [1, 1]],
    ['', 'maxconnections="2"', [2, 2]],
  ])('keeps to <resources %s> and <url %s>', async (inAll, ofEach, peaks) => {
    const gone = await startOrigin(({ refuse }) => refuse(404));
    const origins = await Promise.all(
      [1, 2].map(() => startOrigin(({ send }) => send(body, { bytesPerSecond: 2 * MiB }))),
    );
    const urls = [gone, ...origins].map(({ url }) => `<url ${ofEach}>${url}</url>`).join('');
    expect((await get(v3(`<file name="f"><resources ${inAll}>${urls}</resources></file>`))).code).toBe(0);
    expect(origins.map(({ stats }) => stats.peak)).toEqual(peaks);
  });
});
