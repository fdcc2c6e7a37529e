import { stripVTControlCharacters } from 'node:util';
import stringWidth from 'string-width';
import { expect, it, onTestFinished, vi } from 'vitest';
import { batchFacts, shareDone, stoppedLine, Tally, type Expectation } from '../../src/cli/output/batch-tally.js';
import { drawBatch } from '../../src/cli/output/batch-view.js';
import { fitFacts } from '../../src/cli/output/drawing.js';
import { Waits } from '../../src/cli/output/waits.js';
import type { Transfer } from '../../src/index.js';
import { newEngine } from '../engine/support.js';
import { runCli, startCli, until } from '../support/cli.js';
import { MiB, sha256, tempDir } from '../support/files.js';
import { startOrigin, startSplittingOrigin } from '../support/origin.js';
import { bodyOf, numbered, startSite } from '../support/site.js';

/** Seven files of 1 MiB are done, and three large ones have begun. */
function tallyOf(expectation: Expectation) {
  const tally = new Tally(() => expectation);
  for (let index = 0; index < 7; index++) {
    tally.count({ status: 'completed', job: { url: '' }, path: '', size: MiB, skipped: false, resumedBytes: 0 });
  }
  for (let index = 0; index < 3; index++) {
    tally.meter.watch({ state: 'fetching', movedBytes: MiB, progress: { bytes: MiB, size: 31 * MiB } } as Transfer);
  }
  return tally;
}

it.each<[Expectation, number | undefined, string, string]>([
  [{ files: 10, certainty: 'exact' }, 0.1, '10.0 MiB of 100.0 MiB', '3 files left (90.0 MiB)'],
  [{ files: 20, certainty: 'exact' }, 0.05, '10.0 MiB of ~200.0 MiB', '13 files left (~190.0 MiB)'],
  [
    { files: 20, certainty: 'exact', listed: { files: 20, size: 125 * MiB } },
    0.08,
    '10.0 MiB of 125.0 MiB',
    '13 files left (115.0 MiB)',
  ],
  [{ files: 20, certainty: 'atLeast' }, undefined, '3.0 MiB', '13+ files left.'],
])('measures a batch of %j in bytes', (expectation, share, fact, left) => {
  const tally = tallyOf(expectation);
  expect(shareDone(tally)).toBe(share);
  expect(batchFacts(tally)).toContain(fact);
  expect(stoppedLine(tally)).toContain(left);
});

it('says what files were verified by', async () => {
  const { base } = await startSite();
  const cwd = tempDir();
  const sum = `sha256=${sha256(bodyOf('/a'))}`;
  const one = await runCli([`${base}/a`, '--checksum', sum, '--json'], { cwd });
  expect(one.stderr).toMatch(/^Saved a: .*, verified by sha256\.\n$/);
  expect(one.stdout).toContain('"verifiedBy":"sha256"');
  const many = await runCli(['-i', '-'], { cwd, input: `${base}/a\n out=c\n checksum=${sum}\n${base}/b` });
  expect(many.stderr).toMatch(/^2 files downloaded.* Verified 1 by sha256\.\n$/);
});

it('explains a new name while its file is still arriving', async () => {
  const site = await startSite(({ offset }) => offset > 0, startSplittingOrigin);
  const run = startCli(site.urls(['/x/a', `/y/a?size=${3 * MiB}`]), { cwd: tempDir() });
  await until(() => run.output().stderr.includes('\n'));
  expect(run.output().stderr).toMatch(/y\/a.* is saved as a\.\w+, since a belongs/);
});

it('keeps the time left at 40 columns', () => {
  const facts = ['1200 of 40000 files', '100.0 MiB of ~900.0 GiB', '3.0 MiB/s', '59 min 20 s left'];
  expect(fitFacts(facts, 39)).toBe('1200 of 40000 files · 59 min 20 s left');
});

it('says why a file waits and for how long, within any width', async () => {
  const busy = await startOrigin(({ refuse }) => refuse(503, { 'retry-after': '50' }));
  const silent = await startOrigin(() => {});
  const [engine, dir, waits] = [newEngine(), tempDir(), new Waits()];
  const refused = engine.download(busy.url, { dir, out: 'a' });
  refused.on('retry', (retry) => waits.noteRetry(refused, retry));
  await until(() => waits.describe(refused)?.startsWith('retry'));
  const wait = waits.describe(refused);
  expect(wait).toMatch(/^retry in \d+ s: .*503/);
  expect(waits.describe(engine.download(busy.url, { dir, out: 'b' }), busy.url)).toMatch(/^retry in .*503/);

  const unanswered = engine.download(silent.url, { dir, out: 'c' });
  expect(waits.describe(unanswered, silent.url)).toBeUndefined();
  const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 7100);
  onTestFinished(() => clock.mockRestore());
  expect(waits.describe(unanswered, silent.url)).toBe(`waiting 7 s for 127.0.0.1:${silent.port}`);
  clock.mockRestore();

  const files = [{ name: '日本語のとても長い名前.bin', state: refused.state, progress: refused.progress, wait }];
  const draw = (columns: number) => drawBatch({ share: undefined, facts: [''], files }, columns, 24)[1]!;
  expect(stripVTControlCharacters(draw(40))).toMatch(/\.bin retry in \d+ s/);
  for (let columns = 2; columns < 130; columns++) expect(stringWidth(draw(columns))).toBeLessThan(columns);
});

it.each([
  [1, /f0 stopped at 33%, with 2.0 MiB left\./],
  [2, /Stopped with 2 files left \(4.0 MiB\)\./],
])('says what is left when %i files are interrupted', async (count, line) => {
  const site = await startSite(({ offset }) => offset > 0, startSplittingOrigin);
  const run = startCli(['--json', ...site.urls(numbered(count, `?size=${3 * MiB}`))], { cwd: tempDir() });
  await until(() => run.output().stdout.split('\n').at(-2)?.split(`"bytes":${MiB},"size"`).length === count + 1);
  run.child.kill('SIGINT');
  expect((await run.done).stderr).toMatch(line);
});
