import fs from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { expectFile, filesIn, tempDir } from '../support/files.js';
import { LAST_MODIFIED, startOrigin, type Visit } from '../support/origin.js';
import { writeTree } from '../support/peers.js';
import { fetchFolder } from './support.js';

const HTML = { 'content-type': 'text/html' };
const linksTo = (hrefs: string[]) => hrefs.map((href) => `<a href="${href}">x</a>`).join('\n');
const index = (...hrefs: string[]) => `<title>Index of /</title><hr><pre><a href="../">../</a>${linksTo(hrefs)}`;

/** A server without WebDAV. `folder` answers for paths that end in a slash: a string is a page. Files hold their path. */
async function startSite(folder: (path: string, visit: Visit) => unknown) {
  const asked: string[] = [];
  const origin = await startOrigin((visit) => {
    const { request, response } = visit;
    if (request.method !== 'GET') return visit.refuse(405);
    asked.push(request.url!);
    if (!request.url!.endsWith('/')) return visit.send(Buffer.from(request.url!));
    const page = folder(request.url!, visit);
    if (typeof page === 'string') response.writeHead(200, HTML).end(page);
  });
  return { ...origin, asked, url: `${origin.base}/pub/` };
}

test('the index of IIS', async () => {
  const page = (path: string, rows: string) =>
    `<html><head><title>localhost - ${path}</title></head><body><H1>localhost - ${path}</H1><hr>\r\n\r\n` +
    `<pre><A HREF="/">[To Parent Directory]</A><br><br>${rows}</pre><hr></body></html>`;
  const rows =
    ' 1/2/2026  3:04 PM  &lt;dir&gt; <A HREF="/Pub/Empty/">Empty</A><br> 1/2/2026  3:04 PM  9 <A HREF="/Pub/a%20&amp;%20b.txt">a &amp; b.txt</A><br>';
  const { url } = await startSite((path) => page(path, path === '/pub/' ? rows : ''));
  const { dir, failures } = await fetchFolder(url);
  expect([failures, fs.readdirSync(`${dir}/pub`)]).toEqual([[], ['Empty', 'a & b.txt']]);
});

test('no file outside the folder is asked for, and a bad name or folder fails alone', async () => {
  const other = await startSite(() => index('file'));
  const { url, asked } = await startSite((path, { refuse }) => {
    if (path === '/pub/away/') return refuse(302, { location: other.url });
    if (path === '/pub/up/') return refuse(302, { location: '/' });
    if (path === '/pub/shut/') return refuse(403);
    return index('good', 'good', '../x', '/public/x', `${other.url}x`, '..%2F..%2Fx', 'a%00b', 'away/', 'up/', 'shut/');
  });
  const { dir, failures } = await fetchFolder(url);
  expect([filesIn(dir), failures.length, other.asked]).toEqual([['pub/good'], 5, ['/pub/']]);
  expect(asked.sort()).toEqual([
    '/',
    '/pub/',
    '/pub/away/',
    '/pub/good',
    '/pub/shut/',
    '/pub/shut/index.html',
    '/pub/up/',
  ]);
});

test('the given URL may lead to another folder of its site, but not up or away', async () => {
  const other = await startSite(() => index('file'));
  const moves: Record<string, string> = { '/latest/': '/v2/', '/gone/': '/', '/moved/': other.url };
  const { base } = await startSite((path, { refuse }) =>
    moves[path] ? refuse(302, { location: moves[path] }) : index('file'),
  );
  expectFile(`${(await fetchFolder(`${base}/latest/`)).dir}/latest/file`, Buffer.from('/v2/file'));
  for (const path of ['/gone/', '/moved/'])
    expect((await fetchFolder(base + path)).failures).toEqual([expect.stringContaining('give that URL')]);
});

test("a folder's own page is saved, its links are not followed, and the gap is reported", async () => {
  const page = `<title>Welcome</title>${linksTo(['inside'])}`;
  const { url } = await startSite((path, { response }) =>
    path === '/pub/' ? index('site/') : response.writeHead(200, { ...HTML, 'last-modified': LAST_MODIFIED }).end(page),
  );
  const { dir, failures } = await fetchFolder(url);
  expect([filesIn(dir), failures]).toEqual([['pub/site/index.html'], [expect.stringContaining('no index')]]);
  expectFile(`${dir}/pub/site/index.html`, Buffer.from(page));
});

test('a notice is not taken for an empty folder', async () => {
  const { url } = await startSite(() => '<h1>Back soon</h1>');
  expect(await fetchFolder(url)).toMatchObject({
    fetched: 0,
    failures: [expect.stringContaining('no index')],
  });
});

test('folders that only look like their parents are fetched', async () => {
  const { url } = await startSite((path) => (path.split('/').length < 12 ? index('file', 'sub/') : index('last')));
  expect(await fetchFolder(url)).toMatchObject({ failures: [], warnings: [], fetched: 10 });
});

test('a loop back to the given folder is left out, however late its index ends', async () => {
  const page = index('file', 'self/') + ' '.repeat(5_000);
  const site = await startSite(async (path, { response }) => {
    response.writeHead(200, HTML).write(page);
    // Time enough for a subfolder to be read, if it were begun now.
    if (path === '/pub/') await delay(300);
    response.end();
  });
  const { dir, failures, warnings } = await fetchFolder(site.url);
  expect([failures, filesIn(dir)]).toEqual([[], ['pub/file']]);
  expect(warnings).toEqual([`${site.url}self was left out: it leads back to ${site.url}.`]);
});

test('listings carry the headers, the password and the cookies', async () => {
  const { url } = await startSite((path, { request: { headers }, response, refuse }) => {
    if (headers['x-key'] !== 'k' || headers.authorization !== `Basic ${btoa('ann:secret')}`) return refuse(401);
    if (!headers.cookie) return response.writeHead(302, { 'set-cookie': 'a=b; Path=/', location: path }).end();
    return path === '/pub/' ? index('sub/') : index('file');
  });
  const { dir, failures } = await fetchFolder(url.replace('//', '//ann:secret@'), {}, { headers: { 'X-Key': 'k' } });
  expect([failures, filesIn(dir)]).toEqual([[], ['pub/sub/file']]);
});

test('an index that is refused for a while, then cut, gives each file once', async () => {
  let tries = 0;
  const page = index(...Array.from({ length: 400 }, (_, at) => `file-${at}`));
  const { url } = await startSite((_, { refuse, send }) => {
    if (++tries === 1) return refuse(503, { 'retry-after': '0.05' });
    return tries === 2 ? send(Buffer.from(page), { headers: HTML, cutAt: 6_000 }) : page;
  });
  expect(await fetchFolder(url, { connections: 1 })).toMatchObject({ failures: [], fetched: 400, skipped: 0 });
});

test('an index that asks for a pause of over an hour is refused at once', async () => {
  const { url, asked } = await startSite((_, { refuse }) => refuse(503, { 'retry-after': '7200' }));
  expect([(await fetchFolder(url)).failures, asked]).toEqual([
    [expect.stringContaining('an hour is the most')],
    ['/pub/'],
  ]);
});

test('an excluded folder is not listed, and an unreadable one is reported whatever is included', async () => {
  const { url, asked } = await startSite((path, { refuse }) =>
    path === '/pub/' ? index('a.csv', 'old/', 'shut/') : refuse(403),
  );
  for (const command of [
    ['ls', '-R'],
    ['get', '-r'],
  ]) {
    const run = await runCli([...command, url, '--exclude', 'old/', '--include', '*.csv'], { cwd: tempDir() });
    expect(run).toMatchObject({ code: 1, stderr: expect.stringContaining('shut cannot be read') });
  }
  expect(asked).not.toContain('/pub/old/');
});

test('--delete removes nothing if a folder could not be listed', async () => {
  const { url } = await startSite((path, { refuse }) => (path === '/pub/' ? index('a', 'shut/') : refuse(403)));
  const dir = writeTree(tempDir(), { 'pub/gone': 'x', 'pub/shut/b': 'x' });
  expect((await fetchFolder(url, {}, { dir, delete: true })).warnings).toEqual([
    expect.stringContaining('Nothing was deleted'),
  ]);
  expect(filesIn(dir)).toEqual(['pub/a', 'pub/gone', 'pub/shut/b']);
});

test('files begin while the index is still coming', async () => {
  const site = await startSite(async (_, { response }) => {
    response.writeHead(200, HTML).write(index('first') + ' '.repeat(5_000));
    await expect.poll(() => site.asked, { timeout: 30_000 }).toContain('/pub/first');
    response.end(linksTo(['second']));
  });
  expect(await fetchFolder(site.url)).toMatchObject({ failures: [], fetched: 2 });
});

test('the pages of a listing cost the files none of their connections', async () => {
  const names = (count: number, end = '') => Array.from({ length: count }, (_, number) => `n${number}${end}`);
  const { url, stats } = await startSite((path) =>
    path === '/pub/' ? index(...names(200, '/')) : index(...names(15)),
  );
  expect(await fetchFolder(url)).toMatchObject({ fetched: 3_000, failures: [] });
  // Sixteen are for files, and as many may be kept for pages.
  expect(stats.connections).toBeLessThanOrEqual(2 * 16);
});

test('a tree without a bottom, and an index without an end, are refused', async () => {
  const deep = await startSite((path) => index(`a${path.length}/`, `b${path.length}/`));
  expect((await fetchFolder(deep.url)).failures).toEqual([expect.stringMatching(/^LIMIT_EXCEEDED.*100 folders deep/)]);
  const blanks = Buffer.alloc(2 ** 20, ' ');
  const endless = await startSite((_, { response }) => {
    response.writeHead(200, HTML).write(index('a'));
    response.on('drain', () => response.write(blanks)).write(blanks);
  });
  expect((await fetchFolder(endless.url)).failures).toEqual([expect.stringMatching(/^LIMIT_EXCEEDED.*no end/)]);
});

test('a silent index times out, and a signal stops it', async () => {
  const { url } = await startSite(() => undefined);
  await expect(fetchFolder(url, {}, { signal: AbortSignal.timeout(100) })).rejects.toMatchObject({ code: 'CANCELLED' });
  expect((await fetchFolder(url, { timeoutMs: 200, retries: 0 })).failures).toEqual([
    expect.stringMatching(/^TIMEOUT/),
  ]);
});

test('from the command line: ls and -r', async () => {
  const { url } = await startSite((path) => (path === '/pub/' ? index('top', 'sub/') : index('inner')));
  const cwd = tempDir();
  const listed = await runCli(['ls', url], { cwd });
  expect([listed.stdout.includes('sub/'), listed.stdout.includes('inner')]).toEqual([true, false]);
  expect((await runCli(['get', '-r', url], { cwd })).code).toBe(0);
  expect(filesIn(`${cwd}/pub`)).toEqual(['sub/inner', 'top']);
  expect((await runCli(['get', url], { cwd: tempDir() })).stderr).toContain('Add -r');
});
