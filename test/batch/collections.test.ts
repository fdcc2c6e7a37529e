import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { filesIn, MiB, sha256, tempDir } from '../support/files.js';
import { makeFriends, writeTree } from '../support/peers.js';
import { bodyOf, byOwnName, expectFolder, numbered, startSite } from '../support/site.js';

async function shared(files: Record<string, string>) {
  const { alice, bob } = await makeFriends();
  const share = writeTree(tempDir(), files);
  await bob.befriend(alice, (await alice.serve(['--share', share])).port);
  return { bob, share, dir: tempDir() };
}

test('a list may hold web files, and the files and folders of peers', async () => {
  const [{ bob, dir }, site] = [await shared({ 'tree/a': 'a', 'tree/sub/b': 'b', one: '1' }), await startSite()];
  const list = [`${site.base}/web`, 'peer://alice/tree', 'peer://alice/one', '  out=renamed', 'peer://alice/none'].join(
    '\n',
  );
  const { code, stderr } = await bob.run(['get', '-i', '-', '-d', dir], { input: list });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/line 5: .*none.*\n4 files downloaded, 1 failed/)]);
  expect(filesIn(dir)).toEqual(['renamed', 'tree/a', 'tree/sub/b', 'web']);
});

test("a peer's folder is held against --checksums, and its --failures can be fed back", async () => {
  const { bob, share, dir } = await shared({ 'tree/good': 'good', 'tree/sub/bad': 'rotten' });
  const [sums, failures] = [path.join(tempDir(), 'sums'), path.join(tempDir(), 'failed')];
  fs.writeFileSync(sums, ['good', 'sub/bad'].map((name) => `${sha256(Buffer.from('good'))}  ${name}\n`).join(''));
  expect(
    (await bob.run(['get', 'peer://alice/tree', '-d', dir, '--checksums', sums, '--failures', failures])).code,
  ).toBe(1);
  expect(filesIn(dir)).toEqual(['tree/good']);
  writeTree(share, { 'tree/sub/bad': 'good' });
  expect((await bob.run(['get', '-i', failures, '-d', dir, '--checksums', sums])).code).toBe(0);
  expect(filesIn(dir)).toEqual(['tree/good', 'tree/sub/bad']);
});

test('a file that fits no disk fails alone', async () => {
  const headers = { 'content-range': `bytes 0-${MiB - 1}/${2 ** 48}` };
  const site = await startSite(
    ({ response }, target) => target === '/huge' && !!response.writeHead(206, headers).end(Buffer.alloc(MiB)),
  );
  const cwd = tempDir();
  const { code, stderr } = await runCli(['get', ...site.urls(['/huge', ...numbered(200)])], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringContaining('200 files downloaded, 1 failed')]);
  expectFolder(cwd, byOwnName(numbered(200)));
});

test('among many small files, one with a wrong checksum is not saved', async () => {
  const [site, cwd, sums] = [await startSite(), tempDir(), path.join(tempDir(), 'sums')];
  const targets = numbered(400);
  fs.writeFileSync(
    sums,
    targets.map((target) => `${sha256(bodyOf(target === '/f300' ? '/x' : target))}  ${target.slice(1)}\n`).join(''),
  );
  expect((await runCli(['get', ...site.urls(targets), '--checksums', sums], { cwd })).stderr).toMatch(
    /f300 has the sha256/,
  );
  expectFolder(cwd, byOwnName(targets.filter((target) => target !== '/f300')));
  expect(site.stats.requests).toBe(400);
});
