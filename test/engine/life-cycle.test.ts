import { getEventListeners } from 'node:events';
import { expect, test } from 'vitest';
import { download } from '../../src/index.js';
import { until } from '../support/cli.js';
import { expectFile, filesIn, MiB, sha256, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { runProgram } from '../support/program.js';
import { BODY, gatedSite, LARGE, newEngine, record, savedBlocks } from './support.js';

test('events tell the story of a download in order', async () => {
  const { url } = await startOrigin(({ send }) => send(BODY, { bytesPerSecond: 3 * MiB }));
  const transfer = newEngine().download(url, { dir: tempDir() });
  const events = record(
    transfer,
    'started',
    'blockStarted',
    'blockDone',
    'progress',
    'merging',
    'completed',
    'unfinished',
  );
  const result = await transfer.done;
  const milestones = events.filter(({ name }) => !/^block|progress/.test(name));
  expect(milestones).toMatchObject([
    { name: 'started', size: BODY.length },
    { name: 'merging' },
    { name: 'completed', ...result },
  ]);
  for (let block = 0; block < 9; block++) {
    expect(events.filter((event) => event.block === block).map(({ name }) => name)).toEqual([
      'blockStarted',
      'blockDone',
    ]);
  }
  const progress = events.filter(({ name }) => name === 'progress');
  const bytes = progress.map((event) => event.bytes as number);
  expect(bytes).toEqual(bytes.toSorted((a, b) => a - b));
  expect(progress.some((event) => Number(event.bytesPerSecond) > 0 && Number(event.secondsLeft) > 0)).toBe(true);
  expect([transfer.state, transfer.progress.bytes]).toEqual(['completed', BODY.length]);
});

test('pause closes the connections and saves the map, and resume goes on', async () => {
  const site = await gatedSite();
  const transfer = newEngine().download(site.url, { dir: site.dir });
  await until(() => transfer.progress.bytes === 4 * MiB);
  transfer.pause();
  await until(() => site.stats.open === 0 && savedBlocks(site.file) === 4);
  site.open();
  await new Promise((resolve) => setTimeout(resolve, 200));
  expect([transfer.state, site.stats.sent]).toEqual(['paused', 0]);
  transfer.resume();
  expectFile((await transfer.done).path, BODY);
});

test('an AbortSignal cancels and keeps the progress; discard keeps nothing', async () => {
  const site = await gatedSite();
  const controller = new AbortController();
  const engine = newEngine();
  const first = engine.download(site.url, { dir: site.dir, signal: controller.signal });
  await until(() => first.progress.bytes === 4 * MiB);
  controller.abort('enough');
  await expect(first.done).rejects.toMatchObject({ code: 'CANCELLED', cause: 'enough' });
  expect([savedBlocks(site.file), getEventListeners(controller.signal, 'abort')]).toEqual([4, []]);
  await expect(download(site.url, { dir: site.dir, signal: controller.signal })).rejects.toMatchObject({
    code: 'CANCELLED',
  });

  const second = engine.download(site.url, { dir: site.dir });
  await until(() => second.state === 'fetching');
  await second.cancel({ discard: true });
  expect([second.state, filesIn(site.dir)]).toEqual(['unfinished', []]);
});

test('closing an engine cancels its transfers, and it takes no more', async () => {
  const site = await gatedSite();
  const engine = newEngine({ connections: 1 });
  const transfers = ['a', 'b'].map((out) => engine.download(site.url, { dir: site.dir, out }));
  await until(() => transfers[0].progress.bytes > 0);
  await engine.close();
  expect(transfers.map(({ state }) => state)).toEqual(['unfinished', 'unfinished']);
  expect(() => engine.download(site.url)).toThrow(/closed/);
});

test('further connections of a running transfer go before a new transfer, and a retry joins the tail', async () => {
  const order: string[] = [];
  const { base } = await startOrigin(({ request, send, refuse }) => {
    order.push(request.url!);
    if (order.length === 1) return refuse(500);
    return send(request.url === '/large' ? BODY : BODY.subarray(0, 10), { bytesPerSecond: 32 * MiB });
  });
  const engine = newEngine({ connections: 1 });
  const dir = tempDir();
  await Promise.all(['flaky', 'large', 'small'].map((name) => engine.download(`${base}/${name}`, { dir }).done));
  expect(order.filter((url, index) => url !== order[index - 1])).toEqual(['/flaky', '/large', '/small', '/flaky']);
});

test('an engine that is never closed lets the process end, prints nothing and handles no signal', async () => {
  const { url } = await startOrigin(({ send }) => send(LARGE, { bytesPerSecond: 8 * MiB }));
  const { stdout, stderr } = await runProgram(`
    await new Engine().download('${url}', { checksum: 'sha256=${sha256(LARGE)}' }).done;
    console.log(fs.statSync('file.bin').size, process.eventNames().filter((name) => /^SIG/.test(String(name))));`);
  expect([stdout, stderr]).toEqual([`${LARGE.length} []\n`, '']);
});

test.runIf(process.platform === 'linux')(
  'done, failed and cancelled downloads leave no thread or descriptor',
  async () => {
    const { url } = await startOrigin(({ send }) => send(LARGE, { bytesPerSecond: 16 * MiB }));
    const { stdout } = await runProgram(`
    const count = () => ['fd', 'task'].map((kind) => fs.readdirSync('/proc/self/' + kind).length);
    await download('${url}', { out: 'first' });
    const before = count();
    await download('${url}', { out: 'done', partsDirs: ['parts'] });
    await download('${url}', { out: 'failed', checksum: 'md5=${'0'.repeat(32)}' }).catch(() => {});
    await download('${url}', { out: 'cancelled', signal: AbortSignal.timeout(300) }).catch(() => {});
    await new Promise(setImmediate);
    console.log(JSON.stringify({ before, after: count() }));`);
    const { before, after } = JSON.parse(stdout);
    expect(after).toEqual(before);
  },
);

test('a listener that throws is an uncaught exception, and the download goes on', async () => {
  const { url } = await startOrigin(({ send }) => send(BODY));
  const { stdout } = await runProgram(`
    process.on('uncaughtException', (error) => console.log(error.message));
    const transfer = new Engine().download('${url}').once('blockDone', () => { throw new Error('mine'); });
    console.log((await transfer.done).size);`);
  expect(stdout).toBe(`mine\n${BODY.length}\n`);
});
