import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { BODY, newEngine } from '../engine/support.js';
import { until } from '../support/cli.js';
import { expectFile, filesIn, KiB, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';

const SMALL = BODY.subarray(0, 20 * KiB);

async function outcomesOf(outcomes: AsyncIterable<{ status: string }>) {
  const all = [];
  for await (const outcome of outcomes) all.push(outcome);
  return all;
}

test('whatever the first answer turns out to be, its request is not sent twice', async () => {
  const firstRequests: string[] = [];
  const { base } = await startOrigin(({ request, send, refuse, offset }) => {
    if (offset === 0) firstRequests.push(request.url!);
    if (request.url === '/moved') return refuse(302, { location: '/target' });
    if (request.url === '/missing') return refuse(404);
    if (request.url === '/named')
      return send(SMALL, { headers: { 'content-disposition': 'attachment; filename=offered' } });
    if (request.url === '/slow') return send(SMALL, { bytesPerSecond: 20 * KiB });
    return send(request.url === '/large' ? BODY : SMALL);
  });
  const dir = tempDir();
  const names = ['large', 'missing', 'moved', 'named', 'plain', 'slow'];
  const outcomes = await outcomesOf(
    newEngine().downloadAll(
      names.map((name) => `${base}/${name}`),
      { dir },
    ),
  );
  expect(outcomes.filter(({ status }) => status !== 'completed')).toMatchObject([{ error: { code: 'NOT_FOUND' } }]);
  expect(firstRequests.sort()).toEqual([...names, 'target'].map((name) => `/${name}`));
  expectFile(path.join(dir, 'large'), BODY);
  for (const name of ['moved', 'offered', 'plain', 'slow']) expectFile(path.join(dir, name), SMALL);
});

test('a file that appears while its request is on the way is kept', async () => {
  const dir = tempDir();
  const { url } = await startOrigin(({ send }) => {
    fs.writeFileSync(path.join(dir, 'file.bin'), 'mine');
    return send(SMALL);
  });
  expect(await outcomesOf(newEngine().downloadAll([url], { dir }))).toMatchObject([{ error: { code: 'FILE_EXISTS' } }]);
  expect([filesIn(dir), fs.readFileSync(path.join(dir, 'file.bin'), 'utf8')]).toEqual([['file.bin'], 'mine']);
});

test.each(['signal', 'engine'])('stopping by the %s closes requests that have no answer yet', async (how) => {
  const { base, stats } = await startOrigin(() => {});
  const engine = newEngine();
  const controller = new AbortController();
  const urls = Array.from({ length: 30 }, (_, index) => `${base}/${index}`);
  const ending = outcomesOf(engine.downloadAll(urls, { dir: tempDir(), signal: controller.signal })).catch(
    (error) => error,
  );
  await until(() => stats.open > 0);
  if (how === 'signal') controller.abort();
  else await engine.close();
  expect(await ending).toMatchObject({ code: 'CANCELLED' });
  await until(() => stats.open === 0);
});
