import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { freePort, program, startServer } from '../../dist/bench/support/processes.js';
import { expectBytes, expectWhole } from '../faults/support.js';
import { ask, openSession } from '../http/http2-support.js';
import { runCli } from '../support/cli.js';
import { MiB, randomBytes, tempDir } from '../support/files.js';
import { startApache, startCaddy, startHaproxy, startNghttpd, startNginx, startTinyproxy } from './servers.js';

const FILES = Array.from({ length: 1_500 }, (_, index) => ({
  name: `${index}.bin`,
  body: randomBytes(index % 400 === 399 ? 3 * MiB : index * 7, index + 1),
}));

test.for([
  ['nginx, which sends GOAWAY after 200 requests', () => startNginx('keepalive_requests 200;', 'http2'), false],
  ['nginx, through a proxy', () => startNginx('', 'http2'), true],
  ['Caddy', startCaddy, false],
] as const)(
  'a far list, and its second run, from %s',
  { timeout: 180_000 },
  async ([, start, hasProxy], { onTestFinished }) => {
    const { put, securePort, caFile } = await start();
    for (const { name, body } of FILES) put(name, body);
    const port = await freePort();
    const relay = await startServer(
      [...program('relay'), JSON.stringify({ port, targetPort: securePort, roundTripMs: 40 })],
      port,
    );
    onTestFinished(() => relay.stop());
    const proxy = hasProxy ? ['--proxy', `http://ann:secret@${await startTinyproxy('ann', 'secret')}`] : [];
    const cwd = tempDir();
    fs.writeFileSync(path.join(cwd, 'list'), FILES.map(({ name }) => `https://127.0.0.1:${port}/${name}\n`).join(''));
    for (const trace of ['first', 'second']) {
      const args = ['get', '-i', 'list', '-d', 'out', '--cacert', caFile, '--retries', '0', '--trace', trace, ...proxy];
      const { code, stderr } = await runCli(args, { cwd });
      expect(code, `the ${trace} run: ${stderr}`).toBe(0);
      expect(fs.readFileSync(path.join(cwd, trace), 'utf8').split('"protocol":"HTTP/2"').length).toBeGreaterThan(
        FILES.length / 3,
      );
      expect(FILES.filter(({ name, body }) => !fs.readFileSync(path.join(cwd, 'out', name)).equals(body))).toHaveLength(
        0,
      );
    }
  },
);

test('a large file from an nginx that speaks only HTTP/2', async () => {
  const port = await freePort();
  const body = randomBytes(40 * MiB);
  (await startNginx(`listen 127.0.0.1:${port} http2;`)).put('file.bin', body);
  await expectWhole(`http://127.0.0.1:${port}/file.bin`, body, { retries: 0 });
});

test.each([
  ['nginx', () => startNginx('', 'http2')],
  ['Caddy', startCaddy],
  ['Apache', () => startApache('Protocols h2 http/1.1', ['http2'])],
  ['HAProxy', startHaproxy],
  ['nghttpd', () => startNghttpd()],
  [
    'nghttpd with padding, trailers and no table',
    () => startNghttpd(['-b', '200', '--trailer', 'x-done: yes', '-c', '0']),
  ],
])('one socket of %s carries many small files and a large one, past a held stream', async (_, start) => {
  const { put, securePort, ca } = await start();
  const files = [{ name: 'large.bin', body: randomBytes(40 * MiB) }, ...FILES.slice(0, 600)];
  for (const { name, body } of files) put(name, body);
  const session = await openSession(securePort, { tls: { ca } });
  const held = ask(session.stream(), '/large.bin', { room: 0 });
  const answers = files.map(({ name }) => ask(session.stream(), `/${name}`));
  for (const [index, answer] of answers.entries()) {
    expect(await answer.ending).toBe('end');
    expect(answer.head).toMatchObject({ status: 200, isHttp2: true });
    expectBytes(answer.body(), files[index]!.body);
  }
  expect(held.body()).toHaveLength(0);
  held.room = Infinity;
  expect(await held.ending).toBe('end');
  expectBytes(held.body(), files[0]!.body);
  expect(session.fault).toBeUndefined();
});

test('a download from nghttpd, which turns HTTP/1.1 away', async () => {
  const { put, bases, ca } = await startNghttpd();
  const body = randomBytes(20 * MiB);
  put('file.bin', body);
  await expectWhole(`${bases.https}/file.bin`, body, { ca, retries: 0 });
});
