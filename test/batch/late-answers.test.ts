// While files wait, a worker reports a long body only once it is whole, broken or slow.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { TRANSPORTS } from '../../src/api/transports.js';
import { WorkerGroup } from '../../src/engine/actors/worker-group.js';
import { REPORTS_WAIT_MS } from '../../src/plan/connections.js';
import { DRAFT_MS } from '../../src/plan/growth.js';
import { BLOCKING, DiskPace } from '../../src/store/file-calls.js';
import { BODY, newEngine, record, savedBlocks } from '../engine/support.js';
import { until } from '../support/cli.js';
import { expectFile, filesIn, KiB, MiB, tempDir } from '../support/files.js';
import { startOrigin, type Quirks } from '../support/origin.js';
import { failuresIn, startPool } from '../support/pool.js';

const FILE = BODY.subarray(0, 2 * MiB + 5);
const SHORTER = BODY.subarray(0, 300 * KiB);
const NAMES = Array.from({ length: 12 }, (_, index) => `f${index}`);

afterEach(() => void vi.useRealTimers());

describe('a block worker', () => {
  /** Its timeouts run only when the test says so. */
  async function start(serve, mayAnswerLate = true) {
    const [{ port }, dir] = [await startOrigin(serve), tempDir()];
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    // On a busy machine one slow call would pass for a slow disk, where bodies stay in memory.
    const untimed = vi
      .spyOn(DiskPace.prototype, 'create')
      .mockImplementation((file, mode) => BLOCKING.create(file, mode));
    onTestFinished(() => untimed.mockRestore());
    const reports = { answered: vi.fn(), streamed: vi.fn(), replied: vi.fn() };
    const group = new WorkerGroup(TRANSPORTS, reports, () => 8);
    onTestFinished(() => group.closeAll());
    const route = { key: 'origin', transport: 'http', host: '127.0.0.1', port };
    group.open(1, { route, settings: { timeoutMs: 60_000 }, isMultiplexed: false });
    const draft = { folder: `${dir}/`, run: '0123456789ab', mayStream: true };
    const order = { gatherBytes: MiB, mayHold: true, mayAnswerLate, draft };
    const request = (id: number) => group.request(id, 1, `GET /${id} HTTP/1.1\r\nHost: origin\r\n\r\n`, order);
    const written = () => fs.readdirSync(dir).reduce((sum, name) => sum + fs.statSync(`${dir}/${name}`).size, 0);
    const answers = () => reports.answered.mock.calls.map(([, answer]) => answer);
    const answered = () => reports.answered.mock.calls.map(([id]) => id);
    return { ...reports, group, dir, request, answers, answered, written };
  }

  async function ask(quirks: Quirks, mayAnswerLate = true, body = FILE) {
    const worker = await start(({ send }) => send(body, quirks), mayAnswerLate);
    worker.request(2);
    return worker;
  }

  /** Requests 1 to 5, of which the third gets its answer only from `goOn`. */
  async function askInARow(body: Buffer) {
    let third;
    const worker = await start((exchange) =>
      exchange.request.url === '/3' ? (third = exchange) : exchange.send(body),
    );
    [1, 2, 3, 4, 5].forEach(worker.request);
    await until(() => third !== undefined);
    return { ...worker, goOn: (quirks?: Quirks) => third.send(body, quirks) };
  }

  test('reports a quick body once', async () => {
    const { answers, streamed, written } = await ask({});
    await until(() => answers().length > 0 && written() === FILE.length);
    vi.advanceTimersByTime(DRAFT_MS);
    expect(answers()).toMatchObject([{ length: FILE.length, isKept: true, isHeld: false, isReusable: true }]);
    expect(streamed).not.toHaveBeenCalled();
  });

  test('reports a silent body when its time is up', async () => {
    const { answers, streamed, written } = await ask({ stallAt: MiB });
    await until(() => written() === MiB);
    expect(answers()).toEqual([]);
    vi.advanceTimersByTime(DRAFT_MS);
    expect(answers()).toMatchObject([{ isHeld: true, draft: expect.any(String) }]);
    expect(answers()[0].lateMs).toBeGreaterThan(0);
    expect(streamed.mock.calls).toEqual([[2, MiB, 'running']]);
  });

  test('reports a broken body at once, with what has come', async () => {
    const { answers, streamed } = await ask({ cutAt: MiB });
    await until(() => answers().length > 0);
    vi.advanceTimersByTime(DRAFT_MS);
    expect(answers()).toMatchObject([{ isHeld: true, failure: undefined }]);
    expect(streamed).toHaveBeenLastCalledWith(2, MiB, 'broken');
  });

  test('reports the head by itself unless it may be late', async () => {
    const { answers, streamed } = await ask({}, false);
    await until(() => streamed.mock.lastCall?.[2] === 'whole');
    expect(answers()).toMatchObject([{ isHeld: true, lateMs: 0 }]);
  });

  test('writes a body of some hundred KiB as it comes, and gives it as long as one in memory', async () => {
    const { answers, written } = await ask({ stallAt: 100 * KiB }, true, SHORTER);
    await until(() => written() === 100 * KiB);
    vi.advanceTimersByTime(999);
    expect(answers()).toEqual([]);
    vi.advanceTimersByTime(1);
    expect(answers()).toMatchObject([{ isHeld: true, draft: expect.any(String) }]);
  });

  test.each([
    ['is short', {}, true, SHORTER.subarray(0, 256 * KiB)],
    ['is a page', { headers: { 'content-type': 'text/html' } }, true, SHORTER],
    ['has a digest in its head', { headers: { 'repr-digest': `sha-256=:${'A'.repeat(43)}=:` } }, true, SHORTER],
    ['keeps no file waiting', {}, false, SHORTER],
  ])('keeps a body in memory that %s', async (_, quirks, mayAnswerLate, body) => {
    const { answers, written } = await ask(quirks, mayAnswerLate, body);
    await until(() => answers().length > 0);
    expect([answers(), written()]).toMatchObject([[{ length: body.length, isKept: true }], 0]);
  });

  test('gathers reports while it has work to spare, and sends them in order once it runs low', async () => {
    const { answered, goOn } = await askInARow(SHORTER);
    expect(answered()).toEqual([]);
    goOn();
    await until(() => answered().length === 5);
    expect(answered()).toEqual([1, 2, 3, 4, 5]);
  });

  test('sends gathered reports when their time is up, though the server is silent', async () => {
    const { answered, replied, group, dir } = await askInARow(SHORTER);
    vi.advanceTimersByTime(REPORTS_WAIT_MS);
    expect(answered()).toEqual([1, 2]);
    group.publish(10, 1, { file: `${dir}/one` });
    await until(() => (vi.advanceTimersByTime(REPORTS_WAIT_MS), replied.mock.calls.length > 0));
    expect(replied.mock.calls).toEqual([[10, 'published']]);
    expectFile(`${dir}/one`, SHORTER);
  });

  test('sends gathered reports ahead of a fault', async () => {
    const { answered, goOn } = await askInARow(SHORTER);
    goOn({ cutAt: KiB });
    await until(() => answered().includes(3));
    expect(answered().filter((id) => id <= 3)).toEqual([1, 2, 3]);
  });

  test('reports bodies in memory at once', async () => {
    expect((await askInARow(FILE.subarray(0, 16 * KiB))).answered()).toEqual([1, 2]);
  });
});

describe.each([0, 2])('a batch with %i threads', (threads) => {
  /** `quirks` are for the first request for the file in the middle. */
  async function begin(quirks: Quirks = {}, body = FILE) {
    const offsets: number[] = [];
    const { base } = await startOrigin(({ request, send, offset }) =>
      send(body, request.url === '/f6' && offsets.push(offset) === 1 ? quirks : {}),
    );
    const engine = newEngine({ threads, connections: 1 });
    if (threads > 0) await startPool(engine);
    return { engine, offsets, dir: tempDir(), urls: NAMES.map((name) => `${base}/${name}`) };
  }

  test('tells of the blocks of every file', async () => {
    const { engine, urls, dir } = await begin();
    const heard = [];
    const onTransfer = (transfer) => heard.push(record(transfer, 'started', 'blockDone', 'merging'));
    expect(await failuresIn(engine, urls, { dir, onTransfer })).toEqual([]);
    expect(heard.map((events) => events.map(({ name }) => name).join())).toEqual(
      NAMES.map(() => 'started,blockDone,blockDone,blockDone,merging'),
    );
    for (const name of NAMES) expectFile(`${dir}/${name}`, FILE);
  });

  test('keeps the beginning of a body that breaks', async () => {
    const { engine, urls, dir, offsets } = await begin({ cutAt: MiB + 300 * KiB });
    expect(await failuresIn(engine, urls, { dir })).toEqual([]);
    expect(Math.min(...offsets.slice(1))).toBeGreaterThanOrEqual(MiB);
    expect(filesIn(dir)).toEqual(NAMES.toSorted());
    expectFile(`${dir}/f6`, FILE);
  });

  test.each([{}, { cutAt: 200 * KiB }])('brings shorter files whole, also with %j', async (quirks) => {
    const { engine, urls, dir } = await begin(quirks, SHORTER);
    expect(await failuresIn(engine, urls, { dir })).toEqual([]);
    expect(filesIn(dir)).toEqual(NAMES.toSorted());
    for (const name of NAMES) expectFile(`${dir}/${name}`, SHORTER);
  });

  test('publishes no shorter file that fails its checksum', async () => {
    const { engine, urls, dir } = await begin({}, SHORTER);
    const hex = createHash('sha256').update(SHORTER).digest('hex');
    const jobs = urls.map((url, at) => ({ url, checksum: `sha256:${at === 6 ? '0'.repeat(64) : hex}` }));
    expect(await failuresIn(engine, jobs, { dir })).toHaveLength(1);
    expect(filesIn(dir)).toEqual(NAMES.filter((name) => name !== 'f6').toSorted());
  });

  test('gives a silent body a map, from which the next run goes on', async () => {
    const { engine, urls, dir, offsets } = await begin({ stallAt: MiB + 1 });
    const stop = new AbortController();
    const ending = failuresIn(engine, urls, { dir, signal: stop.signal }).catch((error) => error);
    await until(() => savedBlocks(`${dir}/f6`) === 1);
    stop.abort();
    await ending;
    expect(await failuresIn(engine, urls, { dir })).toEqual([]);
    expect(offsets.at(-1)).toBeGreaterThanOrEqual(MiB - 64 * KiB);
    expectFile(`${dir}/f6`, FILE);
  });

  test('that is stopped ends only once the drafts are gone of which it has not heard', async () => {
    const { engine, urls, dir, offsets } = await begin({ stallAt: KiB });
    const stop = new AbortController();
    const drafts = () => fs.readdirSync(dir).filter((name) => /^\.\w+-.*blockhaul-tmp$/.test(name));
    const ending = failuresIn(engine, urls, { dir, signal: stop.signal }).catch((error) => error);
    const isWaiting = (name) => fs.statSync(`${dir}/${name}`, { throwIfNoEntry: false })?.size === KiB;
    await until(() => offsets.length > 0 && fs.readdirSync(dir).some(isWaiting));
    stop.abort();
    expect(await ending).toMatchObject({ code: 'CANCELLED' });
    expect(drafts()).toEqual([]);
  });
});
