// While files wait, a worker reports a long body only once it is whole, broken or slow.
import fs from 'node:fs';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { TRANSPORTS } from '../../src/api/transports.js';
import { WorkerGroup } from '../../src/engine/actors/worker-group.js';
import { DRAFT_MS } from '../../src/plan/growth.js';
import { BODY, newEngine, record, savedBlocks } from '../engine/support.js';
import { until } from '../support/cli.js';
import { expectFile, filesIn, KiB, MiB, tempDir } from '../support/files.js';
import { startOrigin, type Quirks } from '../support/origin.js';
import { failuresIn, startPool } from '../support/pool.js';

const FILE = BODY.subarray(0, 2 * MiB + 5);
const NAMES = Array.from({ length: 12 }, (_, index) => `f${index}`);

afterEach(() => void vi.useRealTimers());

describe('a block worker', () => {
  /** Its timeouts run only when the test says so. */
  async function ask(quirks: Quirks, mayAnswerLate = true) {
    const [{ port }, dir] = [await startOrigin(({ send }) => send(FILE, quirks)), tempDir()];
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const reports = { answered: vi.fn(), streamed: vi.fn(), replied: vi.fn() };
    const group = new WorkerGroup(TRANSPORTS, reports, () => 8);
    onTestFinished(() => group.closeAll());
    const route = { key: 'origin', transport: 'http', host: '127.0.0.1', port };
    group.open(1, { route, settings: { timeoutMs: 60_000 }, isMultiplexed: false });
    const draft = { folder: `${dir}/`, run: '0123456789ab', mayStream: true };
    const order = { gatherBytes: MiB, mayHold: true, mayAnswerLate, draft };
    group.request(2, 1, 'GET / HTTP/1.1\r\nHost: origin\r\n\r\n', order);
    const written = () => fs.readdirSync(dir).reduce((sum, name) => sum + fs.statSync(`${dir}/${name}`).size, 0);
    const answers = () => reports.answered.mock.calls.map(([, answer]) => answer);
    return { answers, streamed: reports.streamed, written };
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
});

describe.each([0, 2])('a batch with %i threads', (threads) => {
  /** `quirks` are for the first request for the file in the middle. */
  async function begin(quirks: Quirks = {}) {
    const offsets: number[] = [];
    const { base } = await startOrigin(({ request, send, offset }) =>
      send(FILE, request.url === '/f6' && offsets.push(offset) === 1 ? quirks : {}),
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
