// Nothing is deleted from a folder whose listing may be incomplete.
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { readListLine } from '../../src/sources/ftp/list-line.js';
import { ListEvidence } from '../../src/sources/ftp/list-evidence.js';
import { serve, startS3 } from '../support/mock-s3.js';
import { contentOf, COPY, copyWith, indexOf, NOTICE, sendPage, startSite, sync } from './support.js';

const LOCAL = { ...COPY, 'data/gone': 'old', 'data/sub/d.txt': 'four' };
const SOURCE = { ...COPY, 'data/sub/d.txt': 'four' };
const partOfSub = (more = '', links = ['c.txt']) => indexOf('/data/sub/', links, more);

describe('a web folder', () => {
  it.each([
    ['a notice with a link', `${NOTICE}<a href="c.txt">Status</a></html>`, 'known kind'],
    ['a refusal with the title of an index', '<html><title>Directory listing denied</title></html>', 'known kind'],
    ['the index of another folder', indexOf('/', ['c.txt']), 'another folder'],
    ['followed by a query that is not known', partOfSub('<a href="?part=b">The rest</a>'), 'more pages'],
  ])('whose index is %s keeps its files, and the others are swept', async (_, page, why) => {
    const dir = copyWith(LOCAL);
    const { base } = await startSite(SOURCE, (visit, url) => url === '/data/sub/' && sendPage(visit, page));
    expect(await sync(dir, `${base}/data/`)).toMatchObject({
      deleted: ['data/gone'],
      failed: [],
      warnings: [expect.stringContaining(why)],
    });
    expect(contentOf(dir)).toEqual(SOURCE);
  });

  it.each([
    ['cut short', partOfSub().slice(0, -7), 'its end'],
    ['followed by a page that is missing', partOfSub('<link rel=next href="/pages/2">'), '404'],
    ['followed by such a link in words', partOfSub('<a href="/pages/2">Next &raquo;</a>'), '404'],
    ['said to be a part', partOfSub('<p>Showing 1-1 of 2</p>'), 'no next page'],
    ['left to a script', partOfSub('<script src="/list.js"></script>', []), 'no index'],
    ['linked to files elsewhere', partOfSub('', ['c.txt', '/repository/d.txt']), 'outside the folder'],
    ['linked to a script elsewhere', partOfSub('', ['c.txt', '/get?file=sub/d.txt']), 'outside the folder'],
  ])('whose index is %s fails, and nothing is deleted', async (_, page, why) => {
    const dir = copyWith(LOCAL);
    const { base } = await startSite(SOURCE, (visit, url) => url === '/data/sub/' && sendPage(visit, page));
    expect((await sync(dir, `${base}/data/`)).failed).toEqual([expect.stringContaining(why)]);
    expect(contentOf(dir)).toEqual(LOCAL);
  });

  it('keeps what the server still answers for, though its index lacks it', async () => {
    const dir = copyWith({ ...LOCAL, 'data/private.key': '' });
    const asked: string[] = [];
    const { base } = await startSite(COPY, (visit, url) => {
      asked.push(url);
      return (
        (url === '/data/' && sendPage(visit, indexOf(url, ['a.txt']))) || (url === '/data/sub/' && !visit.refuse(403))
      );
    });
    const warnings = [expect.stringContaining('still answers'), expect.stringContaining('still answers')];
    expect(await sync(dir, `${base}/data/`, { exclude: ['*.key'] })).toMatchObject({
      deleted: ['data/gone'],
      warnings,
    });
    expect(asked.join()).not.toContain('private');
  });

  it.each([
    [403, ['data/gone']],
    [500, []],
  ])('that answers %i for every absent name loses %j', async (status, deleted) => {
    const dir = copyWith({ ...COPY, 'data/gone': '' });
    const { base } = await startSite(COPY, (visit, url) => /gone|absent/.test(url) && !visit.refuse(status));
    expect((await sync(dir, `${base}/data/`)).deleted).toEqual(deleted);
  });

  it('keeps a file whose answer is unlike the page that any other name gets', async () => {
    const dir = copyWith({ ...COPY, 'data/gone': '' });
    const { base } = await startSite(COPY, (visit, url) =>
      url === '/data/'
        ? sendPage(visit, indexOf(url, ['a.txt', 'sub/']))
        : /gone|absent/.test(url) && sendPage(visit, NOTICE),
    );
    expect((await sync(dir, `${base}/data/`)).deleted).toEqual(['data/gone']);
  });

  it('is swept where `include` finds nothing any more', async () => {
    const { base } = await startSite({ 'data/sub/other.csv': '' });
    const { deleted, warnings } = await sync(copyWith({ 'data/sub/c.txt': '' }), `${base}/data/`, {
      include: ['*.txt'],
    });
    expect([deleted, warnings]).toEqual([['data/sub', 'data/sub/c.txt'], [expect.stringContaining('Nothing matches')]]);
  });

  it('is swept although a file is named Next, and soon whatever follows its end', async () => {
    const dir = copyWith({ 'data/gone': '' });
    let after = `${'<!-- a comment -->'.repeat(40)}<script></script>`;
    const { base } = await startSite(
      { 'data/Next': '' },
      (visit, url) => url === '/data/' && sendPage(visit, indexOf(url, ['Next']) + after),
    );
    expect((await sync(dir, `${base}/data/`)).deleted).toEqual([]);
    after = '<!-- a comment -->\n';
    expect((await sync(dir, `${base}/data/`)).deleted).toEqual(['data/gone']);
  });

  it('keeps its files if a header names the next page, or if it redirects to another folder', async () => {
    const dir = copyWith(LOCAL);
    const paged = await startSite(
      COPY,
      (visit, url) => url === '/data/' && sendPage(visit, indexOf(url, ['a.txt']), { link: '<?p=2>; rel="next"' }),
    );
    const moved = await startSite(
      { 'down/a.txt': 'one' },
      (visit, url) => url === '/data/' && !visit.refuse(302, { location: '/down/' }),
    );
    expect((await sync(dir, `${paged.base}/data/`)).warnings).toEqual([expect.stringContaining('several pages')]);
    expect((await sync(dir, `${moved.base}/data/`)).warnings).toEqual([expect.stringContaining('give that URL')]);
    expect(contentOf(dir)).toEqual(LOCAL);
  });

  it('keeps a folder that is linked only by way of its content, and names with a dot unless the index shows such', async () => {
    const dir = copyWith({ ...LOCAL, 'data/.htaccess': 'hidden' });
    const links = ['../', '?C=N;O=D', 'a.txt', 'b.txt', 'sub/c.txt'];
    const { base } = await startSite(
      { ...SOURCE, 'data/.shown': '' },
      (visit, url) => url === '/data/' && sendPage(visit, indexOf(url, links)),
    );
    expect((await sync(dir, `${base}/data/`)).deleted).toEqual(['data/gone']);
    links.push('.shown');
    expect((await sync(dir, `${base}/data/`)).deleted).toEqual(['data/.htaccess']);
  });
});

it('a WebDAV folder keeps its files if its listing names something further down', async () => {
  const member = (href: string) =>
    `<response><href>${href}</href><propstat><prop><resourcetype><collection/></resourcetype></prop></propstat></response>`;
  let members = [member('/data/'), member('/data/sub/deeper/')];
  const base = await serve(({ url }, response) => {
    const listed = url === '/data/' ? members.join('') : member(url!);
    response.writeHead(207).end(`<multistatus xmlns="DAV:">${listed}</multistatus>`);
  });
  const dir = copyWith(COPY);
  expect(await sync(dir, `${base}/data/`)).toMatchObject({
    deleted: [],
    warnings: [expect.stringContaining('directly in it')],
  });
  members = members.slice(0, 1);
  expect((await sync(dir, `${base}/data/`)).deleted).toHaveLength(4);
});

describe('a bucket', () => {
  const use = async (...given: Parameters<typeof startS3>) => {
    for (const [name, value] of Object.entries((await startS3(...given)).env)) vi.stubEnv(name, value);
    onTestFinished(() => void vi.unstubAllEnvs());
  };

  it('keeps its files if its last page does not say that it is the last', async () => {
    await use(
      {},
      ({ response }) =>
        !!response.end('<ListBucketResult><Contents><Key>data/e/</Key><Size>0</Size></Contents></ListBucketResult>'),
    );
    const dir = copyWith(COPY);
    expect(await sync(dir, 's3://bucket/data/')).toMatchObject({
      deleted: [],
      warnings: [expect.stringContaining('did not say')],
    });
  });

  it('is not taken for a file where an empty object marks the folder', async () => {
    await use({
      data: Buffer.of(),
      'data/sub': Buffer.of(),
      'data/sub/c.txt': Buffer.from('three'),
      empty: Buffer.of(),
    });
    const dir = copyWith(COPY);
    expect((await sync(dir, ['s3://bucket/data', 's3://bucket/empty'])).failed).toEqual([]);
    expect(contentOf(dir)).toEqual({ 'data/sub/c.txt': 'three', empty: '' });
  });
});

describe('an FTP listing', () => {
  const FILE = '-rw-r--r-- 1 ftp ftp 3 Mar 02 2026 a.txt';
  const conclude = (lines: string[], closing: string, command = 'LIST -a') => {
    const evidence = new ListEvidence(command === 'MLSD');
    for (const line of lines) evidence.noteLine(readListLine(line, command === 'MLSD'));
    return evidence.conclude(closing, '/pub/failed');
  };

  it.each([
    '226 Directory send OK.',
    '226-Options: -a -l\n226 1 matches total',
    '226 Successfully transferred "/error logs"',
    '226 /pub/failed sent',
    '226-Quota exceeded\n226 Done, no errors',
  ])('is complete after %j', (closing) =>
    expect(conclude(['total 4', FILE, ''], closing)).toMatchObject({ completeness: { isComplete: true } }),
  );

  it.each([
    '226 Transfer done (but failed to open directory).',
    '226-Output truncated to 1 matches\n226 Done',
    '226 Permission denied',
    '226 opendir: "Permission denied"',
    '226 Directory read timed out',
    '226 Transfer complete, with errors',
    '226 Listing limited to 0 entries',
  ])('fails after %j', (closing) =>
    expect(conclude([FILE], closing)).toMatchObject({
      completeness: { isComplete: false },
      failure: expect.stringContaining('226'),
    }),
  );

  it('is incomplete with a line that is not understood', () => {
    expect(conclude(['nonsense'], '226 Done', 'MLSD').completeness.isComplete).toBe(false);
  });

  it('vouches for names with a dot only if it shows any', () => {
    expect(conclude([FILE], '226 Done').completeness.mayHide('.git')).toContain('dot');
    expect(conclude([FILE, 'drwxr-xr-x 2 ftp ftp 4096 Mar 02 2026 .'], '226 Done').completeness).toEqual({
      isComplete: true,
    });
  });
});
