import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { download } from '../../src/index.js';
import { filesIn, MiB, randomBytes, tempDir } from '../support/files.js';
import { LAST_MODIFIED, startOrigin } from '../support/origin.js';
import { makeNodes, writeTree } from '../support/peers.js';
import { contentOf, COPY, copyWith, indexOf, NOTICE, sendPage, startSite, sync } from './support.js';

describe('a folder stays', () => {
  it.each([
    ['its URL answers with a notice', '/data', (visit) => sendPage(visit, NOTICE)],
    ['its URL answers with a file', '/data', ({ send }) => send(Buffer.from('file'))],
    [
      'an index of Apache links to it without a slash',
      '/data/',
      (visit, url) => url === '/data/' && sendPage(visit, indexOf(url, ['?C=N;O=D', 'a.txt', 'b.txt', 'sub'])),
    ],
  ])('if %s', async (_, at, instead) => {
    const dir = copyWith(COPY);
    expect((await sync(dir, (await startSite(COPY, instead)).base + at)).failed).toHaveLength(1);
    expect(contentOf(dir)).toEqual(COPY);
  });

  it.each([
    ['the file that has its name fails', '/data/sub', {}],
    ['another file fails', '/data/other', {}],
    ['it holds something that is excluded', '', { exclude: ['c.*'] }],
    ['more would go than is allowed', '', { maxDelete: 0 }],
  ])('if %s', async (_, failing, options) => {
    const source = { 'data/a.txt': 'one', 'data/b.txt': 'two', 'data/sub': 'file', 'data/other': '' };
    const { base } = await startSite(source, (visit, url) => url === failing && !visit.refuse(403));
    const dir = copyWith({ ...COPY, 'data/other': '' });
    expect((await sync(dir, `${base}/data/`, options)).failed.join()).toContain('sub');
    expect(contentOf(dir)).toEqual({ ...COPY, 'data/other': '' });
  });

  it('if the user reaches it through a link', async () => {
    const dir = tempDir();
    fs.symlinkSync(path.join(copyWith(COPY), 'data'), path.join(dir, 'data'));
    expect((await sync(dir, `${(await startSite({ data: 'file' })).base}/data`)).failed).toHaveLength(1);
    expect(fs.readdirSync(path.join(dir, 'data'))).toHaveLength(3);
  });

  it('if a file is sent under its name', async () => {
    const inbox = copyWith(COPY);
    const { client } = await makeNodes({ inbox, overwrite: true });
    const file = path.join(writeTree(tempDir(), { report: 'new' }), 'report');
    for (const as of ['data', 'data/sub'])
      expect((await client.push('alice', [file], { as, overwrite: true, delete: true })).failures).toHaveLength(1);
    expect(contentOf(inbox)).toEqual(COPY);
  });
});

describe('a file gives way to a folder', () => {
  const local = { 'data/sub': 'file' };
  const source = { 'data/sub/c.txt': 'three', 'data/sub/deep/d.txt': 'four' };

  it('only once all of that has arrived', async () => {
    let failing = '/data/sub/deep/d.txt';
    const { base } = await startSite(source, (visit, url) => url === failing && !visit.refuse(403));
    const dir = copyWith(local);
    expect(await sync(dir, `${base}/data/`)).toMatchObject({ fetched: [], failed: { length: 2 } });
    expect(contentOf(dir)).toEqual(local);
    failing = '';
    expect((await sync(dir, `${base}/data/`, { delete: false })).fetched).toEqual(Object.keys(source));
    expect(contentOf(dir)).toEqual(source);
  });

  it('of one source at a time, and no file is called done that is not there', async () => {
    const [one, two] = [await startSite({ 'x/a': 'a' }), await startSite({ 'x/b': 'b' })];
    const dir = copyWith({ x: 'file' });
    const jobs = [`${one.base}/`, `${two.base}/`];
    expect((await sync(dir, jobs)).fetched).toEqual(filesIn(dir));
    expect((await sync(dir, jobs)).failed).toEqual([]);
    expect(filesIn(dir)).toEqual(['x/a', 'x/b']);
  });

  it('not if that is a sign-in folder, or the filters leave the file out', async () => {
    const { base } = await startSite(
      { ...source, 'login/reset': 'form' },
      (visit, url) => url === '/data/sub' && !visit.refuse(302, { location: '/login/' }),
    );
    const dir = copyWith(local);
    expect((await sync(path.join(dir, 'data'), `${base}/data/sub`)).failed).toEqual([
      expect.stringContaining('redirects'),
    ]);
    expect((await sync(dir, `${base}/data/`, { include: ['*.txt'] })).failed.join()).toContain('filters');
    expect(contentOf(dir)).toEqual(local);
  });
});

describe('a page', () => {
  const PAGE = '<!DOCTYPE html><title>About us</title><p>We are three.</p>';
  const STORED = { 'last-modified': LAST_MODIFIED };
  const replace = async (name: string, old: string, page: string, headers: object) => {
    const dir = copyWith({ [name]: old });
    const { base } = await startSite({}, (visit) => sendPage(visit, page, headers));
    const error = await download(`${base}/${name}`, { dir, overwrite: true, retries: 0 }).then(
      () => '',
      ({ message }) => message,
    );
    return [contentOf(dir)[name], error];
  };

  it.each([
    ['a.txt', 'text', NOTICE, {}],
    ['Makefile', 'text', PAGE, STORED],
    ['feed.xml', '<?xml version="1.0"?><feed/>', NOTICE, {}],
    ['a.json', '{}', 'Service unavailable', {}],
    ['a.txt', 'text', NOTICE, { 'content-type': 'text/plain' }],
    ['a.dat', 'text', NOTICE.padEnd(3000), { 'content-type': 'text/plain' }],
    ['a.dat', 'text', '{"error":"unauthorized"}', { 'content-type': 'application/json' }],
    ['a.dat', 'text', '', {}],
    ['a.svg', '<svg/>', '<script>location="/sso"</script>', STORED],
    ['a.xml', `${'<!-- a comment -->'.repeat(60)}<a/>`, NOTICE, {}],
    ['about.html', PAGE, NOTICE, STORED],
    ['about.html', PAGE, '<html><h1>Wir sind gleich wieder da</h1></html>', {}],
  ])('does not overwrite %s (%#)', async (name, old, page, headers) => {
    expect(await replace(name, old, page, headers)).toEqual([old, expect.stringContaining('was kept')]);
  });

  it.each([
    ['about.html', 'old', PAGE, STORED],
    ['about', PAGE, `${PAGE} And more.`, STORED],
    ['errors.html', `${NOTICE} Old.`, NOTICE, STORED],
    ['report.html', PAGE, `${PAGE} 1 error. <a href="/login">Log in</a>`, STORED],
    ['export.php', 'a,b', 'a,b,c', {}],
    ['template.txt', 'old', PAGE, { ...STORED, 'content-type': 'text/plain' }],
  ])('that is the file replaces %s', async (name, old, page, headers) => {
    expect(await replace(name, old, page, headers)).toEqual([page, '']);
  });

  it('that a listed page redirects to does not replace it', async () => {
    const files = { 'data/about.html': PAGE, 'upgrade.html': '' };
    const { base } = await startSite(files, (visit, url) =>
      url === '/upgrade.html'
        ? sendPage(visit, '<html>Wir sind gleich da', STORED)
        : url.endsWith('.html') && !visit.refuse(302, { location: '/upgrade.html' }),
    );
    expect((await sync(copyWith(files), `${base}/data/`)).failed).toEqual([expect.stringContaining('was kept')]);
  });

  it('without a date is fetched from a folder if it may be the file', async () => {
    const { base } = await startSite(
      { 'data/404.html': '', 'data/about': '' },
      (visit, url) => url !== '/data/' && sendPage(visit, '<html><title>Not found</title>'),
    );
    expect((await sync(tempDir(), `${base}/data/`)).fetched).toHaveLength(2);
  });

  it('is not saved as a new file of a folder, so that the old name stays', async () => {
    const { base } = await startSite(
      { 'data/renamed.txt': 'one' },
      (visit, url) => url.endsWith('.txt') && sendPage(visit, NOTICE),
    );
    const dir = copyWith(COPY);
    expect((await sync(dir, `${base}/data/`)).failed).toEqual([expect.stringContaining('web page')]);
    expect(contentOf(dir)).toEqual(COPY);
  });
});

describe('a backup folder', () => {
  const source = { 'data/a.txt': 'one', 'data/b.txt': 'changed', 'data/sub': 'file' };
  const saved = { 'data/b.txt': 'two', 'data/sub/c.txt': 'three' };
  const otherDisk = () => {
    const dir = fs.mkdtempSync('/dev/shm/blockhaul-');
    onTestFinished(() => fs.rmSync(dir, { recursive: true }));
    return dir;
  };

  it.each([
    ['this', tempDir],
    ['another', otherDisk],
  ])('on %s disk takes what is replaced or deleted, with its time', async (_, make) => {
    const [dir, backupDir] = [copyWith(COPY), make()];
    await sync(dir, `${(await startSite(source)).base}/data/`, { backupDir });
    expect([contentOf(dir), contentOf(backupDir)]).toEqual([source, saved]);
    expect(fs.statSync(path.join(backupDir, 'data/sub/c.txt')).mtimeMs).toBe(Date.parse(LAST_MODIFIED));
  });

  it('inside the copy is not swept, numbers older backups, and is never left through a link', async () => {
    const [dir, outside] = [copyWith({ ...COPY, 'data/old/data/b.txt': 'older' }), tempDir()];
    const backupDir = path.join(dir, 'data/old');
    fs.symlinkSync(outside, path.join(backupDir, 'data/sub'));
    const url = `${(await startSite(source)).base}/data/`;
    await sync(dir, url, { backupDir });
    expect(await sync(dir, url, { backupDir })).toMatchObject({ deleted: [], failed: [] });
    fs.unlinkSync(path.join(backupDir, 'data/sub.~1~'));
    expect([contentOf(backupDir), filesIn(outside)]).toEqual([{ ...saved, 'data/b.txt.~1~': 'older' }, []]);
    await expect(sync(dir, url, { backupDir: dir })).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  });

  it.each([100, 3 * MiB])('takes a lone file only once its %i new bytes have proved right', async (size) => {
    const { url } = await startOrigin(({ send }) => send(randomBytes(size)));
    const [dir, backupDir] = [copyWith({ 'file.bin': 'old' }), tempDir()];
    for (const partsDirs of [[], [tempDir()]]) {
      const options = { dir, backupDir, overwrite: true, partsDirs };
      const before = filesIn(backupDir);
      await expect(download(url, { ...options, checksum: `md5=${'0'.repeat(32)}` })).rejects.toThrow();
      expect(filesIn(backupDir)).toEqual(before);
      await download(url, options);
      fs.rmSync(path.join(dir, 'file.bin'));
      copyWith({ 'file.bin': 'old' }, dir);
    }
    expect(contentOf(backupDir)).toEqual({ 'file.bin': 'old', 'file.bin.~1~': 'old' });
  });

  it('that cannot be written keeps the files where they are', async () => {
    const dir = copyWith(COPY);
    const backupDir = path.join(writeTree(tempDir(), { file: '' }), 'file/below');
    for (const files of [source, { 'data/a.txt': 'one' }])
      expect((await sync(dir, `${(await startSite(files)).base}/data/`, { backupDir })).failed).not.toEqual([]);
    expect(contentOf(dir)).toEqual(COPY);
  });

  describe('for a push', () => {
    const push = async (listen: object, options: object) => {
      const inbox = copyWith(COPY);
      const { client } = await makeNodes({ inbox, overwrite: true, ...listen });
      const tree = path.join(copyWith(source), 'data');
      return { inbox, ...(await client.push('alice', [tree], { overwrite: true, delete: true, ...options })) };
    };

    it("is the receiver's, or else one in the inbox that the sender names", async () => {
      const backupDir = tempDir();
      expect(contentOf((await push({ backupDir }, { backupDir: 'old' })).inbox)).toEqual(source);
      expect(contentOf(backupDir)).toEqual(saved);
      expect(contentOf(path.join((await push({}, { backupDir: 'old' })).inbox, 'old'))).toEqual(saved);
      await expect(push({}, { backupDir: '../old' })).rejects.toMatchObject({ code: 'INVALID_INPUT' });
    });

    it('is not reached through a link that the same push, or an earlier one, has made', async () => {
      const [inbox, outside, tree] = [copyWith(COPY), tempDir(), path.join(copyWith(source), 'data')];
      fs.symlinkSync(outside, path.join(tree, 'link'));
      const { client } = await makeNodes({ inbox, overwrite: true });
      const options = { overwrite: true, delete: true, links: 'keep' as const, backupDir: 'data/link/old' };
      expect((await client.push('alice', [tree], options)).failures[0].error.message).toContain('left out');
      fs.rmSync(path.join(inbox, 'data/link'), { recursive: true });
      fs.symlinkSync(outside, path.join(inbox, 'data/link'));
      await expect(client.push('alice', [tree], options)).rejects.toThrow('behind the link');
      expect(fs.readdirSync(outside)).toEqual([]);
    });

    it.each([
      [{ maxDelete: 0 }, { maxDelete: 9 }],
      [{}, { maxDelete: 0 }],
    ])('the lower limit of %j and %j holds', async (listen, options) => {
      const { inbox, failures } = await push(listen, options);
      expect(failures[0].error.code).toBe('LIMIT_EXCEEDED');
      expect(filesIn(inbox)).toContain('data/sub/c.txt');
    });
  });
});
