import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { fingerprint, FingerprintTable } from '../../src/common/fingerprints.js';
import type { DownloadJob } from '../../src/lists/job.js';
import { NameRecord, RECORD_NAME } from '../../src/batch/naming/name-record.js';
import { Placer, type PlacerOptions } from '../../src/batch/naming/placer.js';
import { tempDir } from '../support/files.js';

const H = 'http://h.test';
const TAG = '\\.[0-9a-z]{11}';
const like = (pattern: string) => expect.stringMatching(new RegExp(`^${pattern}$`));

function pathsOf(jobs: (string | DownloadJob)[], options: PlacerOptions = {}) {
  const placer = new Placer({ root: '/data', ...options });
  return jobs.map((job) => placer.place(typeof job === 'string' ? { url: H + job } : job)?.path);
}

describe('names in a batch', () => {
  it('gives a name to the first URL, and later ones a tag that no release may change', () => {
    expect(pathsOf(['/1/a.tar.gz', '/2/a.tar.gz', '/1/a.tar.gz?v=2', '/1/a.tar.gz#same'])).toEqual([
      'a.tar.gz',
      'a.2dbll4cn11v.tar.gz',
      like(`a${TAG}\\.tar\\.gz`),
      undefined,
    ]);
  });

  it('keeps apart names that some file systems take for one', () => {
    const paths = pathsOf(['/é', '/É', '/e\u0301', '/a:b', '/a_b', `/${RECORD_NAME}`]);
    expect(paths).toEqual(['é', like(`É${TAG}`), like(`e\u0301${TAG}`), 'a_b', like(`a_b${TAG}`), like(`.*${TAG}`)]);
  });

  it('keeps a tagged name within 255 bytes', () => {
    const [, tagged] = pathsOf([1, 2].map((folder) => `/${folder}/${'é'.repeat(125)}.bin`));
    expect(tagged).toEqual(like(`é+${TAG}\\.bin`));
    expect(Buffer.byteLength(tagged!)).toBeLessThanOrEqual(255);
  });

  it('keeps folders, and parts a file from a folder of its name', () => {
    expect(pathsOf(['/a', '/a/b', '/c%20d//e', '/c%20d', '/..%2f..%2fx/y'], { keepFolders: true })).toEqual([
      'a',
      like(`a${TAG}/b`),
      'c d/e',
      like(`c d${TAG}`),
      '.._.._x/y',
    ]);
  });

  it('does not let a job stand for one with another checksum', () => {
    const [first, second] = pathsOf([{ url: `${H}/a` }, { url: `${H}/a`, checksum: 'md5=0' }]);
    expect([first, second]).toEqual(['a', like(`a${TAG}`)]);
  });

  it.each([
    [{ out: 'a\\b/./c' }, 'a/b/c'],
    [{ dir: 'a', out: '../b' }, 'b'],
    [{ dir: '/data/a' }, 'a/x'],
    [{ dir: '.', out: '/data/b' }, 'b'],
    [{ out: 'nul/a\x1b.blockhaul-map' }, '_nul/a_.blockhaul_map'],
  ])('places %j at %s', (job, expected) => {
    expect(pathsOf([{ url: `${H}/x`, ...job }])).toEqual([expected]);
  });

  it.each([
    { out: '../x' },
    { out: 'a/../../x' },
    { out: '..\\x' },
    { out: '/etc/x' },
    { out: '/database/x' },
    { out: 'C:\\x' },
    { dir: '..' },
    { dir: '/', out: 'x' },
  ])('refuses %j', (job) => {
    expect(() => pathsOf([{ url: `${H}/x`, ...job }])).toThrow('leads out');
  });

  it('never leaves the folder, nor gives one path to two URLs', () => {
    const text = fc.string({ unit: fc.constantFrom('a', 'A', '.', '..', '/', '\\', ' ', '%2e', '%2f'), maxLength: 5 });
    const job = fc.record({ url: text.map((end) => `${H}/${end}`), out: text, dir: text }, { requiredKeys: ['url'] });
    fc.assert(
      fc.property(fc.array(job, { maxLength: 30 }), fc.boolean(), (jobs, keepFolders) => {
        const placer = new Placer({ root: '/data', keepFolders });
        const paths = jobs.flatMap((each) => {
          try {
            return placer.place(each)?.path.toLowerCase() ?? [];
          } catch (error) {
            expect(error).toMatchObject({ code: 'INVALID_INPUT' });
            return [];
          }
        });
        expect(new Set(paths).size).toBe(paths.length);
        for (const given of paths) {
          expect(path.resolve('/data', given)).toBe(`/data/${given}`);
          expect(paths.filter((other) => other.startsWith(`${given}/`))).toEqual([]);
        }
      }),
      { seed: 1, numRuns: 500 },
    );
  });
});

describe('the record of names', () => {
  async function offer(dir: string, id: number) {
    const record = await NameRecord.open(dir);
    const placer = new Placer({ record });
    const placement = placer.place({ url: `${H}/get?id=${id}` })!;
    placer.settle(placement, 'report.pdf');
    record.close(false);
    return placement.path;
  }

  it('opens version 1, also with a torn last entry', async () => {
    const dir = tempDir();
    fs.copyFileSync(path.join(import.meta.dirname, '../fixtures/names-v1'), path.join(dir, RECORD_NAME));
    fs.appendFileSync(path.join(dir, RECORD_NAME), '\nabc 12');
    expect([await offer(dir, 2), await offer(dir, 1)]).toEqual([like(`report${TAG}\\.pdf`), 'report.pdf']);
  });

  it('refuses a newer version', async () => {
    const dir = tempDir();
    fs.writeFileSync(path.join(dir, RECORD_NAME), 'blockhaul names 2\n');
    await expect(offer(dir, 1)).rejects.toThrow('newer Blockhaul');
  });
});

describe('fingerprints', () => {
  it('tells apart many texts that are nearly the same', () => {
    const table = new FingerprintTable();
    const keys = Array.from({ length: 300_000 }, (_, index) => fingerprint(`${H}/${index % 700}/${index}.bin`));
    keys.forEach((key, index) => table.set(key, index));
    expect(keys.filter((key, index) => table.get(key) !== index)).toEqual([]);
    expect(table.get(fingerprint('other'))).toBeUndefined();
  });
});
