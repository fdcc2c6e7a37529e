import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createCore } from '../../src/api/engine.js';
import { Filters } from '../../src/batch/filter.js';
import { ListedPaths } from '../../src/batch/tree/listed-paths.js';
import type { BatchOptions } from '../../src/batch/options.js';
import { downloadAll } from '../../src/api/download-all.js';
import { BlockhaulError } from '../../src/common/errors.js';
import { COMPLETE, type Endpoint, type ListedEntry, type Source } from '../../src/engine/source.js';
import { filesIn, sha256, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { snapshot, writeTree } from '../support/peers.js';

const BODY = Buffer.from('body');
const bare = (path: string): ListedEntry => ({ kind: 'file', path });
const dated = (path: string): ListedEntry => ({ kind: 'file', path, size: BODY.length, modifiedMs: 1e12 });
const hashed = (path: string): ListedEntry => ({
  kind: 'file',
  path,
  checksum: { algorithm: 'sha256', hex: sha256(BODY) },
});

/** A source that lists what it is told to, under the name `t`, and has the same body for every file. */
async function setUp(local: Record<string, string> = {}) {
  const dir = writeTree(tempDir(), local);
  const state = { entries: [] as (ListedEntry | Error)[], requests: 0 };
  const origin = await startOrigin(({ send }) => (state.requests++, send(BODY)));
  const listed = async (): Promise<Source> => {
    const web = await core.sources.for(origin.url);
    const locate = () => web.locate(origin.url, { headers: undefined, mirrorOf: undefined }) as Endpoint;
    const open = async () => ({
      async *entries() {
        yield [{ kind: 'folder' as const, path: '' }];
        for (const entry of state.entries) yield entry instanceof Error ? Promise.reject(entry) : [entry];
      },
      completenessOf: () => COMPLETE,
      stat: async (at: string) => bare(at),
      labelOf: (at: string) => `list://host/t/${at}`,
      urlOf: (at: string) => `list://host/t/${at}`,
      locate: (entry: ListedEntry) => Object.assign(locate(), { listed: entry }),
      close() {},
    });
    return { locate, lister: { nameOf: (url) => url.split('/')[3], open } };
  };
  const core = createCore({ threads: 0, retries: 0, proxy: false }, { sources: { 'list:': listed } });
  onTestFinished(() => core.close());
  async function run(
    entries: typeof state.entries,
    options: BatchOptions = {},
    jobs: Parameters<typeof downloadAll>[1] = ['list://host/t'],
  ) {
    Object.assign(state, { entries, requests: 0 });
    const seen = {
      fetched: [] as string[],
      skipped: [] as string[],
      failed: [] as string[],
      deleted: [] as string[],
      warnings: [] as string[],
    };
    const hooks: BatchOptions = {
      onDelete: (deletion) => seen.deleted.push(path.relative(dir, deletion.path)),
      onWarning: (message) => seen.warnings.push(message),
    };
    for await (const outcome of downloadAll(core, jobs, { dir, ...hooks, ...options })) {
      if (outcome.status === 'failed') seen.failed.push(outcome.error.message);
      if (outcome.status === 'completed')
        seen[outcome.skipped ? 'skipped' : 'fetched'].push(path.relative(dir, outcome.path));
    }
    for (const list of [seen.fetched, seen.skipped, seen.deleted]) list.sort();
    return { ...seen, requests: state.requests };
  }
  return { dir, run, origin };
}

describe('filters', () => {
  it.each([
    [{ exclude: ['*.tmp'] }, ['a.tmp', 'x/.b.tmp', 'd.tmp/in', 'line\nbreak.tmp'], ['a.tmpx', 'x/y']],
    [{ exclude: ['x/*.o'] }, ['x/a.o'], ['y/x/a.o', 'x/y/a.o']],
    [{ exclude: ['/top', './here'] }, ['top', 'top/a', 'here'], ['x/top', 'x/here']],
    [{ exclude: ['build/'] }, ['build/a', 'x/build/a'], ['build']],
    [
      { include: ['*.{csv,tsv}', 'docs/**'], exclude: ['old'] },
      ['a.txt', 'old/a.csv', 'docs/old'],
      ['x/a.tsv', 'docs/a/b', ''],
    ],
    [{ exclude: ['!a'] }, ['!a'], ['b']],
  ])('%j', async (options, out, wanted) => {
    const filter = await Filters.of(options);
    expect([...out, ...wanted].filter((each) => filter.wants(each))).toEqual(wanted);
  });

  it('make no folder that holds nothing wanted, and refuse an empty glob', async () => {
    const { dir, run } = await setUp();
    const folders = ['a', 'b'].map((name): ListedEntry => ({ kind: 'folder', path: name, mode: 0o750 }));
    await run([...folders, bare('a/x.csv'), bare('b/y.txt')], { include: ['*.csv'] });
    expect(Object.keys(snapshot(dir))).toEqual(['t', 't/a', 't/a/x.csv']);
    expect(fs.statSync(path.join(dir, 't/a')).mode & 0o777).toBe(0o750);
    await expect(run([], { exclude: [''] })).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  });
});

describe('a listing', () => {
  it('has each path fail alone that leaves the target or collides', async () => {
    const { dir, run } = await setUp();
    const bad = ['../out', '/abs', 'x//y', '', 'a/b', 'a', 'c'];
    const { failed } = await run(['a', 'c/d', ...bad, 'z'].map(bare), { overwrite: true });
    expect(failed).toEqual(bad.map((name) => expect.stringMatching(`${name}" was left out`)));
    expect(filesIn(dir)).toEqual(['t/a', 't/c/d', 't/z']);
  });

  it('gives out only paths that can exist together, and refuses no others', () => {
    const paths = fc.array(
      fc.array(fc.constantFrom('a', 'b'), { minLength: 1, maxLength: 3 }).map((names) => names.join('/')),
    );
    const clash = (one: string, other: string) =>
      `${one}/`.startsWith(`${other}/`) || `${other}/`.startsWith(`${one}/`);
    const property = fc.property(paths, (all) => {
      const [claims, given] = [new ListedPaths(), [] as string[]];
      for (const each of all) {
        if (given.some((other) => clash(each, other)))
          expect(() => claims.claim(`/t/${each}`, false, 0)).toThrow(/left out/);
        else claims.claim(`/t/${given[given.push(each) - 1]}`, false, 0);
      }
    });
    fc.assert(property, { seed: 14, numRuns: 200 });
  });

  it('costs no request the second time, by size and time or by checksum', async () => {
    const { run } = await setUp();
    const entries = [dated('x/dated'), hashed('x/hashed')];
    expect(await run(entries)).toMatchObject({ fetched: ['t/x/dated', 't/x/hashed'], requests: 2 });
    expect(await run(entries)).toMatchObject({ skipped: ['t/x/dated', 't/x/hashed'], requests: 0 });
  });

  it('without checksums has its content compared by fetching it', async () => {
    const { dir, run } = await setUp({ 't/same': 'body', 't/other': 'BODY' });
    for (const name of ['same', 'other']) fs.utimesSync(path.join(dir, 't', name), 1e9, 1e9);
    const entries = [dated('same'), dated('other')];
    expect(await run(entries, { compare: 'content' })).toMatchObject({
      skipped: ['t/same'],
      failed: [expect.stringContaining('differs')],
    });
    expect(await run(entries, { compare: 'content', overwrite: true })).toMatchObject({ fetched: ['t/other'] });
    expect(filesIn(dir).map((name) => fs.readFileSync(path.join(dir, name), 'utf8'))).toEqual(['body', 'body']);
  });
});

describe('delete', () => {
  const local = {
    beside: '',
    't/gone': '',
    't/old/deep/gone': '',
    't/old2/mine.tmp': '',
    't/x/gone': '',
    't/big.blockhaul-part': '',
  };
  const deleted = ['t/gone', 't/link', 't/old', 't/old/deep', 't/old/deep/gone', 't/x/gone'];

  it('removes what is not listed, but nothing excluded, unfinished, outside or behind a link', async () => {
    const { dir, run } = await setUp(local);
    const outside = writeTree(tempDir(), { victim: '' });
    fs.symlinkSync(outside, path.join(dir, 't/link'));
    const before = snapshot(dir);
    const options = { delete: true, exclude: ['*.tmp'] };
    expect(await run([bare('x/new')], { ...options, dryRun: true })).toMatchObject({
      deleted,
      fetched: ['t/x/new'],
      requests: 0,
    });
    expect(snapshot(dir)).toEqual(before);
    expect(await run([bare('x/new')], options)).toMatchObject({ deleted, failed: [] });
    expect([...filesIn(dir), ...filesIn(outside)]).toEqual([
      'beside',
      't/big.blockhaul-part',
      't/old2/mine.tmp',
      't/x/new',
      'victim',
    ]);
  });

  it.each([
    ['breaks off', new BlockhaulError('NETWORK', 'Gone.')],
    ['has a part that cannot be read', { kind: 'error' as const, path: 'shut', message: 'permission denied' }],
  ])('removes nothing if the listing %s', async (_, fault) => {
    const { dir, run } = await setUp(local);
    const { deleted, warnings } = await run([bare('old'), fault], { delete: true, overwrite: true });
    expect([deleted, warnings]).toEqual([[], [expect.stringContaining('Nothing was deleted')]]);
    expect(filesIn(dir)).toEqual(Object.keys(local).sort());
  });

  it("spares other jobs' files and what include leaves out, and never takes the working folder unasked", async () => {
    const { dir, run, origin } = await setUp({ 't/a.csv': '', 't/a.txt': '' });
    const jobs = ['list://host/', { url: origin.url, out: 't/more/b.csv' }];
    await run([], { delete: true, include: ['*.csv'] }, jobs);
    expect(filesIn(dir)).toEqual(['t/a.txt', 't/more/b.csv']);
    const { failed } = await run([], { delete: true, dryRun: true, dir: undefined }, ['list://host/']);
    expect(failed).toEqual([expect.stringContaining('Name the folder with -d')]);
  });
});

it('a dry run makes no folder, and sends no request for a plain URL', async () => {
  const { dir, run, origin } = await setUp();
  const jobs = ['list://host/t', { url: origin.url, out: 'plain' }];
  const result = await run([dated('a/b')], { dryRun: true, dir: path.join(dir, 'new') }, jobs);
  expect(result).toMatchObject({ fetched: ['new/plain', 'new/t/a/b'], requests: 0 });
  expect(fs.readdirSync(dir)).toEqual([]);
});
