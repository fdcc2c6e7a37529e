import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { filesIn, MiB, tempDir } from '../support/files.js';
import { startSplittingOrigin } from '../support/origin.js';
import { BODY, first, startRawOrigin } from './support.js';

test('the trace has requests, answers and decisions, and no output or file has a secret', async () => {
  const isFirst = first();
  const { base } = await startSplittingOrigin(({ request, offset, send, refuse }) => {
    if (!request.url!.startsWith('/store')) {
      return refuse(302, { location: '/store?sig=SECRET&SECRET==', 'set-cookie': 'id=SECRET', 'x-token': 'SECRET' });
    }
    if (isFirst()) return refuse(500);
    return offset < 2 * MiB ? send(BODY) : refuse(404);
  });
  const cwd = tempDir();
  const url = `${base.replace('//', '//ann:SECRET@')}/file.bin?token=SECRET#SECRET`;
  const args = [url, '-H', 'X-Key: SECRET', '--mirror', `${url.replace('file', 'copy')}`, '--trace', 'log', '--json'];
  const { code, stdout, stderr } = await runCli(['get', ...args], { cwd });
  const status = await runCli(['status'], { cwd });
  expect([code, filesIn(cwd)]).toEqual([3, expect.arrayContaining(['file.bin.blockhaul-map', 'log'])]);

  const files = filesIn(cwd).map((name) => fs.readFileSync(path.join(cwd, name), 'latin1'));
  const everything = [stdout, stderr, status.stdout, ...files].join();
  expect([everything.includes('SECRET'), everything.includes(btoa('ann:SECRET'))]).toEqual([false, false]);
  const entries = files
    .at(-1)!
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(entries).toEqual(
    expect.arrayContaining(
      [
        { kind: 'request', url: `${base}/file.bin?token=***`, range: 'bytes=0-' },
        { kind: 'answer', status: 302, headers: expect.objectContaining({ location: '/store?sig=***&***' }) },
        { kind: 'decision', what: 'follow redirect' },
        { kind: 'decision', what: 'retry', attempt: 1 },
        { kind: 'decision', what: 'give up', code: 'NOT_FOUND' },
      ].map((entry) => expect.objectContaining(entry)),
    ),
  );
});

test.each([
  [['http://ann:SECRET/x@localhost:1/a']],
  [['ann:SECRET@localhost:1/a']],
  [['gopher://ann:SECRET@localhost:1/a?SECRET']],
  [['http://localhost:1/a', '--proxy', 'gopher://ann:SECRET@localhost:1']],
  [['http://localhost:1/a', '--proxy', 'ann:a#SECRET@localhost:1']],
  [['http://localhost:1/a', '-H', 'Bearer SECRET']],
  [['http://localhost:1/a', '--password=SECRET']],
  [['http://localhost:1/a', '-Yann:SECRET']],
  [['-x', "http://ann:it'sSECRET@localhost:1/a?b=SECRET"]],
])('the mistake %j is explained without its secret', async (args) => {
  const { code, stderr } = await runCli(['get', ...args], { cwd: tempDir() });
  expect(code).toBe(2);
  expect(stderr).not.toContain('SECRET');
});

test.each([[['ftp://ann:SECRET@localhost:1/a?SECRET']], [['http://localhost:1/a', '-uann:SECRET']]])(
  'a failure of %j is explained without its secret',
  async (args) => {
    const { code, stderr } = await runCli(['get', '--retries', '0', ...args], { cwd: tempDir() });
    expect(code).toBe(4);
    expect(stderr).not.toContain('SECRET');
  },
);

test.each([
  '404 \x1b[2J',
  '302 Found\r\nLocation: x:\x1b[2J\x9b',
  `200 OK\r\nContent-Disposition: a; filename="\x1b[2J\x9b"`,
])('no control character of %j reaches the terminal', async (answer) => {
  const { url } = await startRawOrigin(0, (socket) => socket.end(`HTTP/1.1 ${answer}\r\n\r\n`));
  const { stderr } = await runCli(['get', url], { cwd: tempDir() });
  expect(stderr).toMatch(/^\P{Cc}+\n$/u);
});
