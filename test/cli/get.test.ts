import fs from 'node:fs';
import path from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import stringWidth from 'string-width';
import { expect, test } from 'vitest';
import { drawTransfer } from '../../src/cli/output/live-view.js';
import { size } from '../../src/cli/options/values.js';
import { VERSION } from '../../src/common/version.js';
import { BODY, gatedSite, newEngine } from '../engine/support.js';
import { runCli, until } from '../support/cli.js';
import { expectFile, filesIn, MiB, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';

test('a bare URL means get, options may stand before it, and only standard error has words', async () => {
  const { url } = await startOrigin(({ send, refuse, request }) =>
    request.headers['x-key'] === 'a' ? send(BODY) : refuse(401),
  );
  const cwd = tempDir();
  const run = await runCli(['-d', 'out', '-H', 'X-Key: a', url], { cwd });
  expect(run).toMatchObject({
    code: 0,
    stdout: '',
    stderr: expect.stringMatching(/Saved out\/file.bin: 8.0 MiB in .*\/s\)\.\n$/),
  });
  expectFile(path.join(cwd, 'out/file.bin'), BODY);
  expect(await runCli([url, '-q', '-H', 'X-Key: a', '-o', '/dev/null'], { cwd })).toMatchObject({
    code: 0,
    stderr: '',
  });
  expect(filesIn(cwd)).toEqual(['out/file.bin']);
});

test.each([
  [2, ['/file', '-x', 'many']],
  [2, ['/file', '--checksum', 'crc=1']],
  [2, ['/file', '--cacert', 'mine']],
  [3, ['/missing']],
  [4, ['/broken', '--retries', '0']],
  [5, ['/file', '--checksum', `md5=${'0'.repeat(32)}`]],
  [6, ['/file', '-o', 'mine']],
  [6, ['/file', '-d', 'mine']],
])('exit code %i for %j, with one line of error', async (code, [target, ...args]) => {
  const { base } = await startOrigin(({ request: { url }, send, refuse }) =>
    url === '/file' ? send(BODY) : refuse(url === '/missing' ? 404 : 500),
  );
  const cwd = tempDir();
  fs.writeFileSync(path.join(cwd, 'mine'), 'mine');
  expect(await runCli(['get', base + target, ...args], { cwd })).toMatchObject({
    code,
    stderr: expect.stringMatching(/^.+\n$/),
  });
});

test('help has examples, and the version is that of the package', async () => {
  const cwd = tempDir();
  for (const args of [['--help'], ['get', '--help'], ['help', 'status']]) {
    expect(await runCli(args, { cwd })).toMatchObject({ code: 0, stdout: expect.stringContaining('Examples:') });
  }
  expect(VERSION).toBe(JSON.parse(fs.readFileSync('package.json', 'utf8')).version);
  expect((await runCli(['--version'], { cwd })).stdout).toBe(`${VERSION}\n`);
});

test('sizes are read in powers of 1024', () => {
  expect(['100', '2k', '1.5M', '1 GiB', '4MB/s'].map(size)).toEqual([100, 2048, 1.5 * MiB, 1024 * MiB, 4 * MiB]);
  for (const wrong of ['', '0', '-1', 'M', '1X']) expect(() => size(wrong)).toThrow('Give a size');
});

test('status draws the block map of each unfinished download', async () => {
  const site = await gatedSite();
  expect((await runCli(['status'], { cwd: site.dir })).stderr).toBe('No unfinished downloads.\n');
  await site.interrupt();
  fs.writeFileSync(path.join(site.dir, 'other.blockhaul-map'), 'nonsense');
  expect((await runCli(['status'], { cwd: site.dir })).stdout.split('\n')).toEqual([
    'file.bin: 49%, 4.0 MiB of 8.0 MiB, 4 of 9 blocks',
    `  ${site.url}`,
    '  ████▄····',
    'other: the block map is damaged, so it will start again',
    '',
  ]);
  const { stdout } = await runCli(['status', 'file.bin', '--json'], { cwd: site.dir });
  expect(JSON.parse(stdout)).toEqual({
    version: 1,
    path: 'file.bin',
    url: site.url,
    bytes: 4 * MiB,
    size: BODY.length,
    blocksDone: 4,
    blocks: 9,
  });
});

test('the live view shows bar, figures and block map, and fits any width', async () => {
  const site = await gatedSite();
  const transfer = newEngine().download(site.url, { dir: site.dir });
  await until(() => transfer.progress.bytes === 4 * MiB);
  const draw = (columns: number) =>
    drawTransfer(transfer, '日本語のとても長い名前.bin', columns).map(stripVTControlCharacters);
  expect(draw(80).slice(1)).toEqual([
    expect.stringMatching(/^█{36}.─{37} {2}49%$/),
    expect.stringMatching(/^4.0 MiB of 8.0 MiB · .*\/s · .* left · \d+ connections?$/),
    expect.stringMatching(/^⣿{36}.·{37} {2}map$/),
  ]);
  expect(draw(40)[2]).toMatch(/ left$/);
  for (let columns = 2; columns < 130; columns++)
    expect(Math.max(...draw(columns).map((line) => stringWidth(line)))).toBeLessThan(columns);
});
