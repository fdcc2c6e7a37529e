// The indexes that archives have: every file arrives, or the run says why not.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { filesIn, tempDir } from '../support/files.js';
import { LAST_MODIFIED, startOrigin, type Visit } from '../support/origin.js';
import { contentOf, copyWith } from '../sync/support.js';
import { fetchFolder } from './support.js';

type Route = string | ((visit: Visit) => unknown);

const typed =
  (type: string, text: string, headers = {}) =>
  (visit: Visit) =>
    visit.response.writeHead(200, { 'content-type': type, ...headers }).end(text);
const html = (body: string, headers = {}) => typed('text/html', `<html><title>Archive</title>${body}</html>`, headers);
const links = (...hrefs: string[]) => hrefs.map((href) => `<a href="${href}">${href}</a>`).join('');
const page = (...hrefs: string[]) => html(links(...hrefs));
const to =
  (location: string, headers = {}) =>
  (visit: Visit) =>
    visit.refuse(302, { location, ...headers });
const STORED = { 'last-modified': LAST_MODIFIED };

/** Keys are targets of GET, or "PROPFIND target". A string is a file. */
const answer = (routes: Record<string, Route>, visit: Visit) => {
  const { method, url } = visit.request;
  const route = routes[method === 'GET' ? url! : `${method} ${url}`];
  if (route === undefined) return visit.refuse(method === 'GET' ? 404 : 405);
  return typeof route === 'string' ? visit.send(Buffer.from(route)) : route(visit);
};
const startSite = (routes: Record<string, Route>) => startOrigin((visit) => answer(routes, visit));

const FILES = { '/d/a.nc': 'A', '/d/sub/b.nc': 'B' };
const TREE = { 'd/a.nc': 'A', 'd/sub/b.nc': 'B' };
const PLAIN = { ...FILES, '/d/': page('a.nc', 'sub/'), '/d/sub/': page('../', 'b.nc') };
const json = (...items: object[]) => typed('application/json', JSON.stringify(items));
const catalog = (inside: string) =>
  typed(
    'application/xml',
    `<catalog xmlns="http://example/thredds" xmlns:x="x:"><service serviceType="HTTPServer" base="/t/fileServer/"/>${inside}</catalog>`,
  );
const AT_THREDDS = { '/t/fileServer/d/a.nc': 'A', '/t/fileServer/d/sub/b.nc': 'B' };

test.each<[string, string, Record<string, Route>]>([
  ['a folder link without a slash', '/d/', { ...PLAIN, '/d/': page('a.nc', 'sub'), '/d/sub': to('/d/sub/') }],
  ['the same, with no redirect', '/d/', { ...PLAIN, '/d/': page('a.nc', 'sub') }],
  ['the same, with its page there', '/d/', { ...FILES, '/d/': page('a.nc', 'sub'), '/d/sub': page('sub/b.nc') }],
  [
    'stored pages',
    '/d',
    {
      ...FILES,
      '/d/index.html': typed('text/html', `<title>Index of /d</title>${links('a.nc', 'sub/index.html')}`, STORED),
      '/d/sub/index.html': html(links('../index.html', 'b.nc'), STORED),
    },
  ],
  ['one page for the whole tree', '/d/', { ...FILES, '/d/': page('/d/a.nc', './sub/b.nc') }],
  ['the same, with links to folders that have no index', '/d/', { ...FILES, '/d/': page('a.nc', 'sub/', 'sub/b.nc') }],
  ['a dead link into a folder that has an index', '/d/', { ...PLAIN, '/d/': page('a.nc', 'sub/', 'sub/gone.pdf') }],
  [
    'numbered pages, which can be sorted',
    '/d/',
    {
      ...PLAIN,
      '/d/': page('a.nc', '?page=2&sort=size', '?page=2'),
      '/d/?page=2': page('sub/', '?page=1'),
      '/d/?page=1': page('a.nc'),
    },
  ],
  [
    'a next page by its words',
    '/d/',
    { ...PLAIN, '/d/': html(`${links('a.nc')}<a href="more/2">Next »</a>`), '/d/more/2': page('../sub/') },
  ],
  [
    'a next page in a header',
    '/d/',
    { ...PLAIN, '/d/': html(links('a.nc'), { link: '<?x=y>; rel="next"' }), '/d/?x=y': page('sub/') },
  ],
  [
    'a second page behind many that repeat the first',
    '/d/',
    {
      ...PLAIN,
      '/d/': page('a.nc', '?per=10', '?per=25', '?per=50', '?per=99', '?n=2'),
      ...Object.fromEntries([10, 25, 50, 99].map((size) => [`/d/?per=${size}`, page('a.nc')])),
      '/d/?n=2': page('sub/'),
    },
  ],
  ["Go's file server", '/d/', { ...PLAIN, '/d/': typed('text/html', `<pre>\n${links('a.nc', 'sub/')}</pre>`, STORED) }],
  ['a stored page for the whole tree', '/d/', { ...FILES, '/d/': html(links('a.nc', 'sub/b.nc'), STORED) }],
  [
    'a footer with documents and sites',
    '/d/',
    {
      ...PLAIN,
      '/d/': html(
        `${links('a.nc', 'sub/')}<a href="/legal/privacy.pdf">Privacy</a><a href="https://www.nasa.test/">nasa.test</a>`,
      ),
    },
  ],
  [
    "a README in Apache's index",
    '/d/',
    {
      ...PLAIN,
      '/d/': html(
        `${links('?C=N;O=D', 'a.nc', 'sub/', '/papers/x.pdf')}The list is truncated. <a href="/news.html">Next</a><a href="old/gone.html">Old</a>`,
      ),
    },
  ],
  [
    'a base above the folder',
    '/d/',
    { ...PLAIN, '/d/': html(`<base href="/">${links('about.html', 'd/a.nc', 'd/sub/')}`) },
  ],
  [
    'a base beside it',
    '/d/',
    {
      '/d/': html(`<base href="/files/">${links('a.nc', 'sub/')}`),
      '/files/a.nc': 'A',
      '/files/sub/': page('b.nc'),
      '/files/sub/b.nc': 'B',
    },
  ],
  [
    'a dated index of Apache under a long header',
    '/d/',
    {
      ...PLAIN,
      '/d/': html(' '.repeat(9_000) + links('?C=N;O=D', 'https://else.test/paper.pdf', 'a.nc', 'sub/'), STORED),
    },
  ],
  [
    'Directory Lister',
    '/?dir=d',
    {
      ...FILES,
      '/?dir=d': page('?dir=.', 'd/a.nc', '?info=d/a.nc', '?dir=d/sub'),
      '/?dir=d/sub': page('?dir=d', 'd/sub/b.nc'),
    },
  ],
  [
    "nginx's JSON and XML",
    '/d/',
    {
      ...FILES,
      '/d/': json({ name: 'a.nc', type: 'file', size: 1 }, { name: 'sub', type: 'directory' }),
      '/d/sub/': typed('text/xml', '<list><file size="1">b.nc</file></list>'),
    },
  ],
  [
    'Nexus',
    '/browse/d/',
    {
      '/browse/d/': html(`<a href="../">Parent Directory</a>${links('/repository/d/a.nc', 'sub/')}`),
      '/browse/d/sub/': page('../', '/repository/d/sub/b.nc'),
      '/repository/d/a.nc': 'A',
      '/repository/d/sub/b.nc': 'B',
    },
  ],
  [
    'THREDDS, whose ids are no paths',
    '/t/catalog/d/catalog.html',
    {
      ...AT_THREDDS,
      '/t/catalog/d/catalog.html': page('catalog.html?dataset=id7'),
      '/t/catalog/d/catalog.xml': catalog('<dataset urlPath="d/a.nc"/><catalogRef x:href="sub/catalog.xml"/>'),
      '/t/catalog/d/sub/catalog.xml': catalog(
        '<dataset><access urlPath="/d/sub/b.nc"/></dataset><catalogRef x:title="up" x:href="../catalog.xml"/>',
      ),
    },
  ],
  [
    'THREDDS, by its pages alone',
    '/t/catalog/d/',
    {
      ...AT_THREDDS,
      '/t/catalog/d/': to('catalog.html'),
      '/t/catalog/d/catalog.html': page('catalog.html?dataset=d/a.nc', 'sub/catalog.html'),
      '/t/catalog/d/sub/catalog.html': page('catalog.html?dataset=d%2Fsub%2Fb.nc'),
    },
  ],
  [
    'Hyrax',
    '/opendap/d/contents.html',
    {
      '/opendap/d/contents.html': page(
        'a.nc.dmr.html',
        'a.nc.dds',
        'a.nc.das',
        'sub/contents.html',
        'catalog.xml',
        '/opendap/viewers/viewers?datasetID=/d/a.nc',
      ),
      '/opendap/d/sub/contents.html': page('../contents.html', 'b.nc.html'),
      '/opendap/d/a.nc': 'A',
      '/opendap/d/sub/b.nc': 'B',
    },
  ],
])('%s', async (_, start, routes) => {
  const { dir, failures, warnings } = await fetchFolder((await startSite(routes)).base + start, { retries: 0 });
  expect([failures, warnings, contentOf(dir)]).toEqual([[], [], TREE]);
});

test('a file without an extension stays a file on a page of an unknown kind', async () => {
  const { base } = await startSite({
    '/d/': page('README', 'v1.0'),
    '/d/README': 'R',
    '/d/v1.0/': page('a.nc'),
    '/d/v1.0/a.nc': 'A',
  });
  expect(contentOf((await fetchFolder(`${base}/d/`)).dir)).toEqual({ 'd/README': 'R', 'd/v1.0/a.nc': 'A' });
});

test.each<[string, string, Route, string]>([
  ['a file on another site', '/d/', page('a.nc', 'http://else.test/b.nc'), 'else.test/b.nc'],
  ['a file behind a script', '/d/', page('a.nc', 'get.php?file=b.nc'), 'get.php'],
  ['a folder behind a query', '/d/', html(`${links('a.nc')}<a href="?open=sub">sub</a>`), 'links "sub"'],
  [
    'a next page on another site',
    '/d/',
    html(`${links('a.nc')}<a rel=next href="http://else.test/">2</a>`),
    'another site',
  ],
  ['a file by its number', '/d/', html(`${links('a.nc')}<a href="get.php?id=7">b.nc</a>`), '"b.nc"'],
  ['a file on another path', '/d/', html(`${links('a.nc')}<a href="/pool/SHA256SUMS">SHA256SUMS</a>`), 'SHA256SUMS'],
  ['a part of the index', '/d/', html(`${links('a.nc')}Only the first 1,000 entries are shown`), 'no next page'],
  ['a button for the next page', '/d/', html(`${links('a.nc')}<form><button>Next</button></form>`), 'a button'],
  ['a sign-in form with a link', '/d/', html('<input type="password"><a href="forgot/">Help</a>'), 'no index'],
  ['JSON of an unknown kind', '/d/', json({ file: 'a.nc' }), 'no known format'],
  ['a page that is no index', '/d', html('Use the app'), 'leave out -r'],
  ['an index by its stored name', '/d/index.html', typed('text/html', '<title>Index of /d</title>', STORED), '/d/;'],
  [
    'a catalog without downloads',
    '/d/',
    typed('text/xml', '<catalog xmlns="x:thredds"><dataset urlPath="a.nc"/></catalog>'),
    'HTTPServer',
  ],
])('%s is a failure', async (_, start, route, words) => {
  const { dir, failures } = await fetchFolder((await startSite({ ...FILES, [start]: route })).base + start, {
    retries: 0,
  });
  expect(failures).toContainEqual(expect.stringContaining(words));
  expect(filesIn(dir).filter((name) => name !== 'd/a.nc')).toEqual([]);
});

test('a name that the server fails at fails alone, and one that reads like a notice is a file', async () => {
  const routes = {
    ...PLAIN,
    '/d/': page('LICENSE', 'page 1 of 2.pdf', 'sub/'),
    '/d/page%201%20of%202.pdf': 'P',
    '/d/LICENSE': (visit: Visit) => visit.refuse(500),
  };
  const { dir, failures } = await fetchFolder(`${(await startSite(routes)).base}/d/`, { retries: 0 });
  expect([failures, filesIn(dir)]).toEqual([[expect.stringContaining('LICENSE')], ['d/page 1 of 2.pdf', 'd/sub/b.nc']]);
});

test('pages that go on for ever, with nothing new, end', async () => {
  let count = 0;
  const { base } = await startOrigin((visit) =>
    visit.request.url!.includes('.nc') ? visit.send(Buffer.from('A')) : page('a.nc', `?page=${++count}`)(visit),
  );
  expect(await fetchFolder(`${base}/d/`)).toMatchObject({ fetched: 1, failures: [] });
  expect(count).toBeLessThan(20);
});

const propstat = (props: string, status = '200 OK') =>
  `<propstat><prop>${props}</prop><status>HTTP/1.1 ${status}</status></propstat>`;
const member = (
  href: string,
  inside = propstat(`<resourcetype>${href.endsWith('/') ? '<collection/>' : ''}</resourcetype>`),
) => `<response><href>${href}</href>${inside}</response>`;
const multistatus =
  (...members: string[]) =>
  (visit: Visit) =>
    visit.response.writeHead(207).end(`<multistatus xmlns="DAV:">${members.join('')}</multistatus>`);
const share = (own = '/d') => ({
  ...FILES,
  'PROPFIND /d/': multistatus(member(`${own}/a.nc`), member(`${own}/sub/`), member(`${own}/`)),
  'PROPFIND /d/sub/': multistatus(member(`${own}/sub/`), member(`${own}/sub/b.nc`)),
});

test.each([
  ['an index', PLAIN],
  ['WebDAV', share()],
])('%s is listed behind a sign-in on another host', async (_, routes) => {
  const login = await startOrigin(
    ({ request: { method, headers, url }, refuse }) =>
      method === 'GET' && headers.authorization ? refuse(302, { location: `${base}/back${url}` }) : refuse(401),
    { host: '127.0.0.2' },
  );
  const { base } = await startOrigin((visit) => {
    const { url, headers } = visit.request;
    if (url!.startsWith('/back')) return to(url!.slice(5), { 'set-cookie': 'in=1; Path=/' })(visit);
    return headers.cookie ? answer(routes, visit) : to(login.base + url)(visit);
  });
  const netrcFile = `${copyWith({ netrc: 'machine 127.0.0.2 login ann password pw' })}/netrc`;
  const { dir, failures } = await fetchFolder(`${base}/d/`, { netrcFile, retries: 0 });
  expect([failures, contentOf(dir)]).toEqual([[], TREE]);
  expect((await fetchFolder(`${base}/d/`)).failures).toEqual([expect.stringContaining('.netrc')]);
});

describe('WebDAV', () => {
  test.each(['', '/inner/d', '/other'])('behind a proxy, where its server calls the folder "%s/"', async (own) => {
    const { dir, failures } = await fetchFolder(`${(await startSite(share(own))).base}/d/`, { retries: 0 });
    expect([failures, contentOf(dir)]).toEqual([[], TREE]);
  });

  test('a folder that hangs up, or whose properties are refused, fails alone and soon', async () => {
    const members = ['/d/', '/d/a.nc', '/d/hung/'].map((href) => member(href));
    const shut = member('/d/shut', propstat('<resourcetype/>', '403 Forbidden'));
    const sub = member(
      '/d/sub/',
      propstat('<resourcetype/><getcontentlength>9</getcontentlength>', '404 Not Found') + propstat('<getetag/>'),
    );
    const { base } = await startSite({
      ...share(),
      'PROPFIND /d/': multistatus(...members, shut, sub),
      'PROPFIND /d/hung/': ({ response }) => response.socket!.end(),
    });
    const { dir, failures } = await fetchFolder(`${base}/d/`);
    expect([failures, contentOf(dir)]).toEqual([
      [expect.stringMatching(/shut.*403/), expect.stringContaining('hung')],
      TREE,
    ]);
  });

  test('a passing fault does not make it a page', async () => {
    let asked = 0;
    const routes = share();
    const flaky = (visit: Visit) => (asked++ ? routes['PROPFIND /d/'](visit) : visit.refuse(502));
    const { base } = await startSite({ ...routes, 'PROPFIND /d/': flaky, '/d/': html('Use a WebDAV client') });
    expect(contentOf((await fetchFolder(`${base}/d/`)).dir)).toEqual(TREE);
  });

  test.each([
    ['repeats one member', member('/d/a.nc'), 'no end', 64],
    ['nests', '<a>', '32 levels', 32],
  ])('a listing that %s for ever is refused at once', async (_, piece, words, mostMiB) => {
    let sent = 0;
    const endless = ({ response }: Visit) => {
      const more = () => void response.write(piece.repeat(50_000), () => (sent += 50_000 * piece.length));
      response.writeHead(207).on('drain', more).write('<multistatus xmlns="DAV:">');
      more();
    };
    const { base } = await startSite({ ...FILES, 'PROPFIND /d/': endless });
    expect((await fetchFolder(`${base}/d/`)).failures).toEqual([expect.stringContaining(words)]);
    expect(sent).toBeLessThan(mostMiB * 2 ** 20);
  });
});

describe('filters', () => {
  const DEEP = { ...PLAIN, '/d/sub/': page('b.nc', 'shut/') };
  const run = async (...args: string[]) => {
    const cwd = tempDir();
    const result = await runCli([args[0]!, `${(await startSite(DEEP)).base}/d/`, ...args.slice(1)], { cwd });
    return { ...result, files: filesIn(cwd) };
  };

  test('--max-depth lists no deeper, and --delete spares what lies below', async () => {
    expect(await run('get', '-r', '--max-depth', '2')).toMatchObject({ code: 0, files: Object.keys(TREE) });
    expect((await run('ls', '--max-depth', '2')).stdout.match(/\S+$/gm)).toEqual([
      'a.nc',
      'sub/',
      'sub/b.nc',
      'sub/shut/',
    ]);
    const dir = copyWith({ 'd/gone': '', 'd/sub/mine': '', 'd/old/mine': '' });
    const { base } = await startSite({
      '/d/': typed('text/html', `<html><title>Index of /d</title>${links('a.nc', 'sub/')}</html>`),
      ...FILES,
    });
    await fetchFolder(`${base}/d/`, {}, { dir, maxDepth: 1, delete: true });
    expect(filesIn(dir)).toEqual(['d/a.nc', 'd/old/mine', 'd/sub/mine']);
  });

  test('a folder that no glob can reach into is not listed', async () => {
    expect(await run('get', '-r', '--include', '/*.nc', 's*/b.nc')).toMatchObject({
      code: 0,
      files: Object.keys(TREE),
    });
  });

  test('each glob that matches nothing is named, and so is an empty result', async () => {
    for (const command of [
      ['get', '-r'],
      ['ls', '-R'],
    ]) {
      const { stderr } = await run(...command, '--include', '*.nc', 'a.*', '*.CSV', '--exclude', 'shut');
      expect(stderr).toContain("Nothing matches --include '*.CSV'. ");
    }
    expect((await run('get', '-r', '--exclude', '*.nc', 'shut')).stderr).toContain('No file is left');
  });

  test("the AWS CLI's way to choose files gets our spelling", async () => {
    const result = await run('get', '-r', '--exclude', '*', '--include', '*.nc');
    expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining("Write only --include '*.nc'") });
  });
});

test('a list of failures brings a file of a catalog from where it lies', async () => {
  const routes: Record<string, Route> = { '/browse/d/': page('/repository/d/a.nc') };
  const cwd = tempDir();
  await runCli(['get', '-r', `${(await startSite(routes)).base}/browse/d/`, '--failures', 'failed'], { cwd });
  routes['/repository/d/a.nc'] = 'A';
  expect((await runCli(['get', '-r', '-i', 'failed'], { cwd })).code).toBe(0);
  expect(fs.readFileSync(`${cwd}/d/a.nc`, 'utf8')).toBe('A');
});
