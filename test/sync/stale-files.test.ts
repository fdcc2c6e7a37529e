import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { download } from '../../src/index.js';
import { CONCURRENT } from '../../src/store/file-calls.js';
import { loadNativeCalls } from '../../src/store/native.js';
import { readNote } from '../../src/store/version-note.js';
import { expectFile, KiB, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { startS3 } from '../support/mock-s3.js';
import { LAST_MODIFIED, startOrigin } from '../support/origin.js';
import { contentOf, sync } from './support.js';

const digestOf = (body: Buffer) => `sha-256=:${createHash('sha256').update(body).digest('base64')}:`;

describe.each([20 * KiB, 3 * MiB])('a file of %i bytes', (size) => {
  const [first, second] = [randomBytes(size), randomBytes(size, 2)];
  async function setUp(headers: (body: Buffer) => Record<string, string | null>) {
    const state = { body: first, headers };
    const { url, stats } = await startOrigin(({ send }) => send(state.body, { headers: state.headers(state.body) }));
    const dir = tempDir();
    const get = (options = {}) => download(url, { dir, overwrite: true, ...options });
    return { state, stats, get, file: (await get()).path };
  }
  const tagOf = (body: Buffer) => ({ etag: `"${sha256(body)}"` });

  it.each([
    ['another ETag', tagOf],
    ['another digest', (body: Buffer) => ({ etag: null, 'repr-digest': digestOf(body) })],
    ['a date as fresh as the response', () => ({ etag: null, date: LAST_MODIFIED })],
  ])('that keeps its size and time is fetched again, given %s', async (_, headers) => {
    const { state, get, file } = await setUp(headers);
    expect(await get()).toMatchObject({ skipped: true });
    state.body = second;
    await expect(get({ overwrite: false })).rejects.toMatchObject({ code: 'FILE_EXISTS' });
    expect(await get()).toMatchObject({ skipped: false });
    expectFile(file, second);
  });

  it('that was fetched in the second of a change is compared once more when its date has settled', async () => {
    const lastModified = new Date(Date.now() - 90_000).toUTCString();
    const { state, stats, get, file } = await setUp(() => ({
      etag: null,
      'last-modified': lastModified,
      date: lastModified,
    }));
    Object.assign(state, { body: second, headers: () => ({ etag: null, 'last-modified': lastModified }) });
    await get();
    expectFile(file, second);
    stats.sent = 0;
    await get();
    expect(stats.sent).toBe(1);
  });

  it('whose ETag alone has changed is compared once, and then goes by the new one', async () => {
    const { state, stats, get } = await setUp(tagOf);
    state.headers = () => ({ etag: '"of another node"' });
    expect(await get({ overwrite: false })).toMatchObject({ skipped: true });
    stats.sent = 0;
    expect(await get()).toMatchObject({ skipped: true, etag: '"of another node"' });
    expect(stats.sent).toBe(1);
  });

  it('whose digest fits is accepted whatever its time', async () => {
    const { get, file } = await setUp((body) => ({ 'repr-digest': digestOf(body) }));
    fs.utimesSync(file, 1e9, 1e9);
    expect(await get({ overwrite: false })).toMatchObject({ skipped: true });
  });

  it('that is skipped is not reported under an ETag which may be that of other bytes', async () => {
    const { state, get } = await setUp(() => ({ etag: 'W/"one"' }));
    Object.assign(state, { body: second, headers: () => ({ etag: '"two"' }) });
    for (const options of [{}, { checksum: `sha256=${sha256(first)}` }])
      expect(await get(options)).toMatchObject({ skipped: true, etag: undefined });
  });
});

it('an object that keeps its size and time is fetched again by its listed ETag', async () => {
  const objects = { 'd/a': Buffer.from('one'), 'd/b': Buffer.from('two') };
  const { env, calls } = await startS3(objects);
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  const dir = tempDir();
  await sync(dir, 's3://bucket/d/');
  objects['d/a'] = Buffer.from('ONE');
  calls.length = 0;
  await sync(dir, 's3://bucket/d/');
  expect(contentOf(dir)).toEqual({ 'd/a': 'ONE', 'd/b': 'two' });
  expect(calls.map(({ key }) => key)).not.toContain('d/b');
});

it('a note of format 1 is read and written as it was released, and one of a later format is passed over', async () => {
  const { attribute, values } = JSON.parse(
    fs.readFileSync(path.join(import.meta.dirname, '../fixtures/version-note-1.json'), 'utf8'),
  );
  const file = path.join(tempDir(), 'file');
  const fd = fs.openSync(file, 'w');
  onTestFinished(() => fs.closeSync(fd));
  for (const [value, note] of [...Object.entries<string>(values), ['2 later', undefined] as const]) {
    const { buffer, byteOffset, length } = Buffer.from(value);
    loadNativeCalls().setAttrSync(fd, attribute, buffer, byteOffset, length);
    expect(readNote(file)).toBe(note);
  }
  for (const [value, note] of Object.entries<string>(values)) {
    await CONCURRENT.setNote(fd, note);
    expect(Buffer.from(loadNativeCalls().getAttrSync(fd, attribute)).toString()).toBe(value);
  }
});
