import net from 'node:net';
import path from 'node:path';
import { pipeline } from 'node:stream';
import { expect, test } from 'vitest';
import { selfSigned } from '../support/certificate.js';
import { runCli } from '../support/cli.js';
import { expectFile, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { BODY, expectFailure, expectWhole } from './support.js';

const tls = await selfSigned();
const PASSWORD = `Basic ${Buffer.from('ann:s@cret').toString('base64')}`;

/** Answers plain requests itself, as a cache would, and tunnels the rest. */
async function startProxy({ isSecure = false, password = undefined as string | undefined } = {}) {
  const targets = new Set<string>();
  const isAllowed = ({ url, headers }) => targets.add(url) && headers['proxy-authorization'] === password;
  const proxy = await startOrigin(({ request, send, refuse }) => (isAllowed(request) ? send(BODY) : refuse(407)), {
    tls: isSecure ? tls : undefined,
  });
  proxy.server.on('connect', (request, socket) => {
    if (!isAllowed(request)) return void socket.end('HTTP/1.1 407 No\r\n\r\n');
    socket.write('HTTP/1.1 200 ');
    setTimeout(() => socket.write('Go on\r\n\r\n'), 2);
    pipeline(socket, net.connect(Number(request.url!.split(':').at(-1)), '127.0.0.1'), socket, () => {});
  });
  return { ...proxy, targets: () => [...targets] };
}

test.each([false, true])('plain and tunnelled requests go through a proxy (with TLS: %s)', async (isSecure) => {
  const { base, targets } = await startProxy({ isSecure, password: PASSWORD });
  const options = { proxy: base.replace('//', '//ann:s%40cret@'), ca: tls.cert };
  const leaked = new Set();
  const origin = await startOrigin(
    ({ request, send }) => (leaked.add(request.headers['proxy-authorization']), send(BODY)),
    { tls },
  );
  await expectWhole('http://user:pass@localhost:1/a.bin?b=c', BODY, options);
  await expectWhole(origin.url, BODY, options);
  expect(targets()).toEqual(['http://localhost:1/a.bin?b=c', `127.0.0.1:${origin.port}`]);
  expect([...leaked]).toEqual([undefined]);
});

test.each(['http', 'https'])(
  'a wrong password for the proxy of an %s URL fails at once, unrepeated',
  async (scheme) => {
    const { base, stats } = await startProxy({ password: PASSWORD });
    const proxy = base.replace('//', '//ann:wrong@');
    const { message } = await expectFailure(`${scheme}://localhost:1/a.bin`, 'REFUSED', { proxy });
    expect(message).toMatch(/407.*proxy URL/);
    expect(message).not.toContain('wrong');
    expect(stats.connections).toBe(1);
  },
);

test('the certificate is checked through a tunnel', async () => {
  const { url } = await startOrigin(({ send }) => send(BODY), { tls });
  await expectFailure(url, 'UNTRUSTED', { proxy: (await startProxy()).base });
});

test('a proxy that is down is named, and not gone around', async () => {
  const [proxy, origin] = [await startProxy(), await startOrigin(({ send }) => send(BODY))];
  proxy.stop();
  const { message } = await expectFailure(origin.url, 'NETWORK', { proxy: proxy.base, retries: 0 });
  expect(message).toContain(`at the proxy 127.0.0.1:${proxy.port}`);
  expect(origin.stats.connections).toBe(0);
});

test.each([
  ['http_proxy', {}, [], true],
  ['ALL_PROXY', { no_proxy: 'example.test' }, [], true],
  ['https_proxy', {}, [], false],
  ['HTTP_PROXY', { NO_PROXY: 'example.test, 127.0.0.0/8' }, [], false],
  ['http_proxy', {}, ['--proxy', ''], false],
])('the command line reads %s with %o %o', async (variable, more, args, isUsed) => {
  const [proxy, origin, cwd] = [await startProxy(), await startOrigin(({ send }) => send(BODY)), tempDir()];
  await runCli(['get', origin.url, ...args], { cwd, env: { [variable]: proxy.base, ...more } });
  expectFile(path.join(cwd, 'file.bin'), BODY);
  expect([proxy.stats.requests > 0, origin.stats.requests > 0]).toEqual([isUsed, !isUsed]);
});
