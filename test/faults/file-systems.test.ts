import fs from 'node:fs';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { download } from '../../src/index.js';
import { expectFile, filesIn, MiB, tempDir } from '../support/files.js';
import { startOrigin, startSplittingOrigin } from '../support/origin.js';
import { numbered, startSite } from '../support/site.js';
import { BODY, expectWhole, newEngine, OTHER, SMALL } from './support.js';

afterEach(() => void vi.restoreAllMocks());

const fault = (code: string) => Object.assign(new Error(code), { code });
function replace(name: string, standIn: (real: Function, ...args: never[]) => unknown) {
  const real = fs[name];
  vi.spyOn(fs, name as never).mockImplementation((...args: never[]) => standIn(real, ...args));
}
/** The same call in its blocking form and with a callback. */
function failing(name: string, code: string, times = Infinity) {
  replace(`${name}Sync`, (real, ...args) => {
    if (times-- > 0) throw fault(code);
    return real(...args);
  });
  replace(name, (real, ...args) => (times-- > 0 ? (args.at(-1) as unknown as Function)(fault(code)) : real(...args)));
}
function settingTimes(change: (seconds: number) => number | undefined) {
  const real = fs.futimesSync;
  const set = (fd: number, used: number, changed: number) => {
    const kept = change(changed);
    if (kept !== undefined) real(fd, used, kept);
  };
  replace('futimesSync', (_, fd, used, changed) => set(fd, used, changed));
  replace('futimes', (_, fd, used, changed, done: Function) => (set(fd, used, changed), done(null)));
}

const MOUNTS: Record<string, () => unknown> = {
  'keeps times in steps of two seconds': () => settingTimes((changed) => 2 * Math.ceil(changed / 2)),
  'refuses to set times': () => failing('futimes', 'EPERM'),
  'ignores times': () => settingTimes(() => undefined),
  'clamps dates': () => settingTimes(() => 1e9),
  'is being scanned': () => (failing('link', 'EBUSY'), failing('rename', 'EBUSY', 3)),
  'has no links': () => failing('link', 'EPERM'),
  'cannot rename': () => failing('rename', 'ENOSYS'),
  'can neither rename nor link': () => (failing('link', 'ENOSYS'), failing('rename', 'ENOSYS')),
  'has no fsync': () => replace('fsync', (_, __, done: Function) => done(fault('EINVAL'))),
  'reports no free space': () => replace('statfsSync', (real, path) => ({ ...real(path), bfree: 0 })),
  'gives other devices and inodes to fstat': () =>
    replace('fstatSync', (real, fd, options) => Object.assign(real(fd, options), options && { dev: 1n, ino: 1n })),
  'only appends': () =>
    replace('writeSync', (real, fd, bytes, at, length, position) => {
      if (typeof position === 'number' && position !== fs.fstatSync(fd).size) throw fault('EINVAL');
      return real(fd, bytes, at, length, position);
    }),
};

describe.each(Object.keys(MOUNTS))('on a file system that %s', (name) => {
  test.each([
    ['small', SMALL, startOrigin],
    ['quick', BODY, startOrigin],
    ['mapped', BODY, startSplittingOrigin],
  ])('a %s file arrives, and a second run accepts it', async (_, body, start) => {
    const { url } = await start(({ send }) =>
      send(body, { headers: { 'last-modified': 'Thu, 15 Jan 2026 08:30:01 GMT' } }),
    );
    MOUNTS[name]!();
    const { dir } = await expectWhole(url, body, { fsync: true });
    expect((await expectWhole(url, body, { dir })).skipped).toBe(true);
  });
});

test('where times cannot be set, a different file is still told apart', async () => {
  const [{ url }, dir] = [await startOrigin(({ send }) => send(BODY)), tempDir()];
  fs.writeFileSync(`${dir}/file.bin`, OTHER);
  failing('futimes', 'EPERM');
  await expect(download(url, { dir })).rejects.toMatchObject({ code: 'FILE_EXISTS' });
  expectFile(`${dir}/file.bin`, OTHER);
});

test.each([SMALL, BODY])('a finished file that cannot get its name is kept (%#)', async (body) => {
  const [{ url }, dir] = [await startOrigin(({ send }) => send(body)), tempDir()];
  fs.writeFileSync(`${dir}/file.bin`, 'old');
  failing('rename', 'ENOTSUP');
  const { message } = await download(url, { dir, overwrite: true }).catch((error) => error);
  expectFile(/rename (\S+) yourself/.exec(message)![1]!, body);
});

test('of many files that cannot get their names, each that a message points to is kept', async () => {
  const [site, dir, targets] = [await startSite(), tempDir(), numbered(200)];
  for (const target of targets) fs.writeFileSync(dir + target, 'old');
  failing('rename', 'ENOTSUP');
  const messages = [];
  for await (const outcome of newEngine().downloadAll(site.urls(targets), { dir, overwrite: true }))
    if (outcome.status === 'failed') messages.push(outcome.error.message);
  const kept = messages.flatMap((message) => /rename (\S+) yourself/.exec(message)?.[1] ?? []);
  expect([messages.length, kept.length > 0, kept.filter((file) => !fs.existsSync(file))]).toEqual([200, true, []]);
});

test('a file of 4 GiB is refused for FAT32 before it is fetched', async () => {
  const { url } = await startOrigin(({ response }) =>
    response.writeHead(200, { 'content-length': 4096 * MiB }).flushHeaders(),
  );
  const dir = tempDir();
  replace('statfsSync', (real, path) => ({ ...real(path), type: 0x4d44 }));
  await expect(download(url, { dir })).rejects.toThrow(/FAT32.*another disk/);
  expect(filesIn(dir)).toEqual([]);
});
