import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createCore } from '../../src/api/engine.js';
import { listInGroups } from '../../src/api/list.js';
import { BlockhaulError } from '../../src/common/errors.js';
import { AddressList } from '../../src/net/addresses.js';
import { raceAttempts } from '../../src/net/race.js';
import { retryPolicyFor } from '../../src/plan/outage.js';
import { runCli, until } from '../support/cli.js';
import { KiB, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { BODY, expectFailure, expectWhole, interrupted, newEngine, NO_VALIDATORS, SMALL } from './support.js';

const resolving = (addresses: () => string[]) => (_: string, __: unknown, done: Function) => {
  const found = addresses().map((address) => ({ address, family: net.isIP(address) }));
  done(found.length > 0 ? null : Object.assign(new Error('none'), { code: 'ENOTFOUND' }), found);
};

test.each([
  [{ quietMs: 300_000, failingMs: 300_000 }, 'wait'],
  [{ quietMs: 400_000, failingMs: 400_000 }, 'usual'],
  [{ quietMs: 100, failingMs: 20_000 }, 'usual'],
  [{ quietMs: Infinity, failingMs: 10_000 }, 'usual'],
  [{ quietMs: Infinity, failingMs: 60_000 }, 'give-up'],
  [{ quietMs: Infinity, failingMs: 1_000, isInBatch: true }, 'give-up'],
])('after %o, the policy is %s', (silence, policy) => {
  expect(retryPolicyFor({ failures: 8, isInBatch: false, ...silence })).toBe(policy);
});

test('an outage that outlasts the usual retries is waited out, with its name lookups, and explained', async () => {
  let isOut = false;
  let hasBeenOut = false;
  const { url } = await startOrigin(({ send, response, offset }) => {
    if (offset > 0 && !hasBeenOut) isOut = hasBeenOut = true;
    return isOut ? response.destroy() : send(BODY, { cutAt: 2 ** 20 });
  });
  const engine = newEngine({ retries: undefined, lookup: resolving(() => (isOut ? [] : ['127.0.0.1'])) });
  const transfer = engine.download(url.replace('127.0.0.1', 'localhost'), { dir: tempDir() });
  const [{ message }] = await once(transfer, 'warning');
  isOut = false;
  expect([message, (await transfer.done).size]).toEqual([
    expect.stringMatching(/^Waiting for .* to come back/),
    BODY.length,
  ]);
}, 90_000);

test('a listing waits out an outage of a host that has answered, as a file does', async () => {
  const { base } = await startOrigin(({ request, response }) => {
    response.writeHead(request.method === 'GET' ? 200 : 405, { 'content-type': 'text/html' });
    response.end('<title>Index of /pub/</title><a href="a.bin">a.bin</a>');
  });
  const core = createCore({});
  onTestFinished(() => core.close());
  const { route } = await (await core.sources.for(base)).locate(base, { headers: undefined, mirrorOf: undefined });
  for await (const _ of listInGroups(core, `${base}/pub/`, {}));
  // One retry stands for the usual eight, and a later clock for their 15 seconds.
  core.settings.retries = 1;
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 60_000);
  onTestFinished(() => clock.mockRestore());
  const notices: string[] = [];
  core.onListingWait = (message) => notices.push(message);
  const attempt = async () =>
    notices.length === 0 ? Promise.reject(new BlockhaulError('NETWORK', 'it is out')) : 'listed';
  expect(await core.withRetries(route, undefined, attempt, { onRetry: () => {} })).toBe('listed');
  expect(notices).toEqual([expect.stringMatching(/^Waiting for .* to come back \(it is out\)/)]);
});

test('a name that was never found fails at once', async () => {
  const { message } = await expectFailure('http://localhost:1/a', 'NETWORK', {
    retries: undefined,
    lookup: resolving(() => []),
  });
  expect(message).toMatch(/not found\.$/);
});

test('a slow attempt runs on while later ones fail', async () => {
  const attempts = [() => sleep(400, 'slow'), () => Promise.reject(new Error('dead'))];
  expect(await raceAttempts(attempts, new AbortController().signal, () => {})).toBe('slow');
});

test('connections take turns among the addresses that work', async () => {
  const list = new AddressList(
    ['10.0.0.1', '10.0.0.2', '10.0.0.3', '::1'].map((address) => ({ address, family: net.isIP(address) })),
  );
  const order = list.next();
  expect(order).toEqual(['10.0.0.1', '::1', '10.0.0.2', '10.0.0.3']);
  list.noteWinner(order, '10.0.0.2');
  expect([list.next()[0], list.next()[0]].sort()).toEqual(['10.0.0.2', '10.0.0.3']);

  let lookups = 0;
  const { url } = await startOrigin(({ send }) => send(BODY, { bytesPerSecond: 4e6 }));
  await expectWhole(url.replace('127.0.0.1', 'localhost'), BODY, {
    lookup: resolving(() => (lookups++, ['127.0.0.2', '127.0.0.1'])),
  });
  expect(lookups).toBe(1);
});

test('Retry-After on a redirect is waited for', async () => {
  const times: number[] = [];
  const { url } = await startOrigin(({ send, refuse }) =>
    times.push(performance.now()) === 1 ? refuse(302, { location: '/ready', 'retry-after': '1' }) : send(SMALL),
  );
  await expectWhole(url, SMALL);
  expect(times[1]! - times[0]!).toBeGreaterThan(990);
});

test.each([{}, NO_VALIDATORS])('a tiny file whose total length is not told (%o)', async (validators) => {
  const body = SMALL.subarray(0, 10);
  const { url } = await startOrigin(({ send, asked, offset, refuse }) =>
    offset >= 10
      ? refuse(416)
      : send(body, {
          headers: { ...validators, 'content-range': asked ? `bytes ${offset}-${Math.min(asked[1], 9)}/*` : null },
        }),
  );
  const { dir } = await expectWhole(url, body);
  expect((await expectWhole(url, body, { dir })).skipped).toBe(true);
});

test('a fresh link that is good for one request finishes what an older one began', async () => {
  const used = new Set<string>();
  const { url } = await startOrigin(({ request, send, refuse }) =>
    used.size < used.add(request.url!).size ? send(BODY) : refuse(404),
  );
  await expectWhole(`${url}?2`, BODY, { dir: await interrupted(`${url}?1`) });
});

test.each([BODY, BODY.subarray(0, 900 * KiB)])(
  'an interruption keeps half-done blocks, and status counts them (%#)',
  async (body) => {
    let bytesPerSecond = 100 * KiB;
    const [{ url }, dir] = [await startOrigin(({ send }) => send(body, { bytesPerSecond })), tempDir()];
    const transfer = newEngine().download(url, { dir });
    await until(() => transfer.progress.bytes > 150 * KiB);
    await transfer.cancel();
    const { bytes } = transfer.progress;
    expect(JSON.parse((await runCli(['status', '--json'], { cwd: dir })).stdout)).toMatchObject({ bytes });
    bytesPerSecond = Infinity;
    expect((await expectWhole(url, body, { dir })).resumedBytes).toBe(bytes);
  },
);

test('the timeout holds through a SOCKS proxy that stays silent', async () => {
  const proxy = net.createServer((socket) => socket.resume());
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  await expectFailure('http://localhost:1/a', 'TIMEOUT', {
    proxy: `socks5h://127.0.0.1:${(proxy.address() as net.AddressInfo).port}`,
    timeoutMs: 200,
    retries: 0,
  });
});
