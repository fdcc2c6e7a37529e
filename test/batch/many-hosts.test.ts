import { expect, onTestFinished, test } from 'vitest';
import { Engine } from '../../src/index.js';
import { tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';

async function silentThenLive(silent: number) {
  const quiet = await Promise.all(Array.from({ length: silent }, () => startOrigin(() => {})));
  const live = await startOrigin(({ send }) => send(Buffer.from('here')));
  const engine = new Engine({ proxy: false });
  onTestFinished(() => engine.close());
  const urls = [...quiet.map(({ base, port }) => `${base}/${port}`), live.url];
  return { engine, urls, asked: () => quiet.filter(({ stats }) => stats.requests > 0).length };
}

test('more silent hosts than there are places do not hold up a live one', async () => {
  const { engine, urls } = await silentThenLive(300);
  const outcomes = engine.downloadAll(urls, { dir: tempDir() });
  expect((await outcomes.next()).value).toMatchObject({ status: 'completed', job: { url: urls.at(-1) } });
  await outcomes.return();
});

test('a set concurrency counts the files that wait too', async () => {
  const { engine, urls, asked } = await silentThenLive(10);
  const outcomes = engine.downloadAll(urls, { dir: tempDir(), concurrency: 4, signal: AbortSignal.timeout(2_000) });
  await expect(outcomes.next()).rejects.toMatchObject({ code: 'CANCELLED' });
  expect(asked()).toBe(4);
});
