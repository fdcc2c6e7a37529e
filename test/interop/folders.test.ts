import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { looksLikeIndex } from '../../src/sources/folder/name.js';
import { expectStraysToGo, fetchFolder, snapshot, writeAwkwardTree } from '../folders/support.js';
import { filesIn } from '../support/files.js';
import { startCaddy, startPython, startRclone } from './folder-servers.js';
import { startApache, startNginx, startTinyproxy } from './servers.js';

const plain = async (starting: ReturnType<typeof startNginx>) => {
  const site = await starting;
  return { ...site, base: site.bases.http };
};
const apache = (options: string) =>
  plain(startApache(`Options Indexes FollowSymLinks\nIndexOptions ${options}`, ['autoindex', 'dir']));
const RAW = ['trail ', 'back\\slash', 'line\nbreak', 'caf\udce9'];

const SERVERS: [name: string, start: () => Promise<{ dir: string; base: string }>, moreNames: string[]][] = [
  ['nginx', () => plain(startNginx('autoindex on;')), RAW],
  ...['json', 'xml'].map((format): (typeof SERVERS)[number] => [
    `nginx's ${format}`,
    () => plain(startNginx(`autoindex on; autoindex_format ${format};`)),
    format === 'json' ? RAW : ['trail '],
  ]),
  ['Apache', () => apache('-FancyIndexing'), RAW],
  ['Apache with a table', () => apache('FancyIndexing HTMLTable IconsAreLinks TrackModified'), RAW],
  ['Caddy', startCaddy, [...RAW, '.hidden']],
  ['Python', startPython, ['back\\slash', 'line\nbreak', '.hidden']],
  ["rclone's index", () => startRclone('http'), ['trail ', '.hidden']],
  ["rclone's WebDAV", () => startRclone('webdav'), ['trail ', '.hidden']],
];

describe.each(SERVERS)('%s', (name, start, moreNames) => {
  test('a tree of awkward names arrives whole, and a file as that file', async () => {
    const { dir, base } = await start();
    const count = writeAwkwardTree(`${dir}/my pub`, moreNames);
    const first = await fetchFolder(`${base}/my%20pub`);
    expect(first).toMatchObject({ failures: [], fetched: count });
    expect(snapshot(`${first.dir}/my pub`)).toEqual(snapshot(`${dir}/my pub`));
    const second = await fetchFolder(`${base}/my%20pub/`, {}, { dir: first.dir });
    expect(second).toMatchObject({ failures: [], skipped: count });
    await expectStraysToGo(`${base}/my%20pub`, `${first.dir}/my pub`);

    for (const file of ['page.html', 'deep/er/large']) {
      const one = await fetchFolder(`${base}/my%20pub/${file}`);
      expect([one.failures, Object.values(snapshot(one.dir))]).toEqual([[], [snapshot(`${dir}/my pub`)[file]]]);
    }
    expect((await fetchFolder(`${base}/missing/`)).failures).toEqual([
      expect.stringMatching(/^NOT_FOUND: Cannot list/),
    ]);
    const url = `${base}/my%20pub/`;
    expect(looksLikeIndex(url, await (await fetch(url)).text())).toBe(!name.startsWith("nginx's"));
  });

  // rclone does not serve links.
  test.skipIf(name.startsWith('rclone'))('link loops are left out, and other links followed', async () => {
    const { dir, base } = await start();
    for (const folder of ['a', 'b']) fs.mkdirSync(`${dir}/pub/${folder}`, { recursive: true });
    for (const file of ['top', 'a/one', 'b/two']) fs.writeFileSync(`${dir}/pub/${file}`, file);
    const links = { self: '.', again: '.', 'a/up': '..', 'a/to-b': '../b', 'b/to-a': '../a' };
    for (const [link, target] of Object.entries(links)) fs.symlinkSync(target, `${dir}/pub/${link}`);
    const { dir: saved, failures, warnings } = await fetchFolder(`${base}/pub/`);
    expect(failures).toEqual([]);
    expect(filesIn(`${saved}/pub`)).toEqual(['a/one', 'a/to-b/two', 'b/to-a/one', 'b/two', 'top']);
    expect(warnings).toContain(`${base}/pub/self was left out: it leads back to ${base}/pub/.`);
  });
});

test("a second run over Apache's WebDAV sends only listing requests", async () => {
  const { dir, base, log } = await plain(startApache('<Location />\nDav On\n</Location>', ['dav', 'dav_fs', 'dir']));
  const count = writeAwkwardTree(`${dir}/pub`, ['.hidden', ...RAW]);
  const first = await fetchFolder(`${base}/pub`);
  expect(first.failures).toEqual([]);
  expect(snapshot(`${first.dir}/pub`)).toEqual(snapshot(`${dir}/pub`));
  const fileRequests = () => log().match(/^20[06] /gm)!.length;
  const before = fileRequests();
  expect(await fetchFolder(`${base}/pub/`, {}, { dir: first.dir })).toMatchObject({ failures: [], skipped: count });
  expect(fileRequests()).toBe(before);
  await expectStraysToGo(`${base}/pub`, `${first.dir}/pub`);
});

test('WebDAV takes a password from .netrc', async () => {
  const { dir, home, base } = await startRclone('webdav', '--user', 'ann', '--pass', 'secret');
  fs.writeFileSync(`${dir}/file`, 'x');
  fs.writeFileSync(`${home}/netrc`, 'machine 127.0.0.1 login ann password secret');
  expect((await fetchFolder(base)).failures).toEqual([expect.stringContaining('401')]);
  expect(filesIn((await fetchFolder(base, { netrcFile: `${home}/netrc` })).dir)).toEqual(['file']);
});

test.each(['http', 'https'] as const)(
  'an index over %s goes through the proxy, with the given authority',
  async (scheme) => {
    const { dir, bases, ca } = await startNginx('autoindex on;');
    fs.mkdirSync(`${dir}/pub/sub`, { recursive: true });
    fs.writeFileSync(`${dir}/pub/sub/file`, 'x');
    const proxy = await startTinyproxy('ann', 'secret');
    const through = (password: string) =>
      fetchFolder(`${bases[scheme]}/pub/`, { ca, proxy: `http://ann:${password}@${proxy}` });
    expect((await through('wrong')).failures).toEqual([expect.stringMatching(/^REFUSED: Cannot list/)]);
    expect(filesIn((await through('secret')).dir)).toEqual(['pub/sub/file']);
  },
);

test('WebDAV with Digest authentication', async () => {
  const settings = 'Dav On\nAuthType Digest\nAuthName r\nAuthUserFile users\nRequire valid-user';
  const modules = ['dav', 'dav_fs', 'auth_digest', 'authn_core', 'authn_file', 'authz_user'];
  const { dir, base, put } = await plain(startApache(`<Location />\n${settings}\n</Location>`, modules));
  put('users', `ann:r:${createHash('md5').update('ann:r:secret').digest('hex')}\n`);
  const count = writeAwkwardTree(`${dir}/pub`);
  expect(await fetchFolder(`${base}/pub/`, { auth: 'ann:secret' })).toMatchObject({ failures: [], fetched: count });
});
